// What SQLite's `rtreecheck()` checks, in its words.
import { DEEPEST_RTREE, ROOT_NODE, RtreeNode } from '../../../sqlite/storage/rtree.js';
import type { Entry, Tree } from './tree.js';

const MOST_COMPLAINTS = 100;

export function checkTree(tree: Tree): string | undefined {
  const { context, shape } = tree;
  const complaints: string[] = [];
  const complain = (text: string) => void complaints.push(text);
  const counts = { rowid: 0, parent: 0 };
  const lookUps = {
    rowid: `select nodeno from ${context.shadowTable('rowid')} where rowid = ?`,
    parent: `select parentnode from ${context.shadowTable('parent')} where nodeno = ?`,
  };

  const read = (number: bigint) => {
    const blob = tree.blob(number);
    const node = RtreeNode.parse(blob, shape);
    if (node) return node;
    if (!(blob instanceof Uint8Array)) return complain(`Node ${number} missing from database`);
    const count = blob.length < 4 ? '' : ` for cell count of ${256 * (blob[2] ?? 0) + (blob[3] ?? 0)}`;
    return complain(`Node ${number} is too small${count} (${blob.length} bytes)`);
  };
  const checkBox = ({ node, cell }: Entry, number: bigint, parent: Entry | undefined) => {
    for (let index = 0; index < shape.coordinates; index += 2) {
      const [least, greatest] = [node.coordinate(cell, index), node.coordinate(cell, index + 1)];
      const corrupt = () => `Dimension ${index / 2} of cell ${cell} on node ${number} is corrupt`;
      if (least > greatest) complain(corrupt());
      const outer = (end: number) => parent?.node.coordinate(parent.cell, index + end) ?? Number.NaN;
      if (least < outer(0) || greatest > outer(1)) complain(`${corrupt()} relative to parent`);
    }
  };
  const checkMapping = (table: keyof typeof counts, id: bigint, number: bigint) => {
    counts[table]++;
    const [found] = context.first(lookUps[table], [id]) ?? [];
    if (found === undefined) complain(`Mapping (${id} -> ${number}) missing from %_${table} table`);
    else if (found !== number)
      complain(`Found (${id} -> ${found}) in %_${table} table, expected (${id} -> ${number})`);
  };
  const visit = (number: bigint, depthBelow?: number, parent?: Entry) => {
    const node = read(number);
    if (!node) return;
    const depth = depthBelow ?? node.depth;
    if (depth > DEEPEST_RTREE) return complain(`Rtree depth out of range (${depth})`);
    for (let cell = 0; cell < node.cellCount && complaints.length < MOST_COMPLAINTS; cell++) {
      const id = BigInt(node.id(cell));
      checkBox({ node, cell }, number, parent);
      checkMapping(depth > 0 ? 'parent' : 'rowid', id, number);
      if (depth > 0) visit(id, depth - 1, { node, cell });
    }
  };

  visit(BigInt(ROOT_NODE));
  for (const [table, expected] of Object.entries(counts)) {
    const [actual] = context.first(`select count(*) from ${context.shadowTable(table)}`) ?? [];
    if (Number(actual) !== expected)
      complain(`Wrong number of entries in %_${table} table - expected ${expected}, actual ${actual}`);
  }
  if (complaints.length === 0) return undefined;
  return [`In RTree ${context.schema}.${context.name}:`, ...complaints.slice(0, MOST_COMPLAINTS)].join('\n');
}
