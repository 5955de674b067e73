// Checks a B-tree's interior pages, and cuts its leaves into runs that can be checked apart from each other.
import { BtreePage } from '../../../sqlite/page.js';
import { CHILD, claimMapped, type PageSource, type PageUse, ROOT } from './page-use.js';

/** SQLite refuses a deeper tree. */
const MOST_DEPTH = 20;

export interface Tree {
  /** For messages, such as `index "i"`. */
  readonly label: string;
  readonly root: number;
  /** Whether it is keyed by rowid. Undefined if its definition could not be read. */
  readonly isTable: boolean | undefined;
}

export const SCHEMA: Tree = { label: 'the schema', root: 1, isTable: true };

/** A cell of an interior page, which comes between two leaves in key order. */
export interface Divider {
  readonly page: number;
  readonly cell: number;
}

export interface Leaf {
  readonly page: number;
  /** 0 for a root. */
  readonly parent: number;
  /** What follows it, unless it is the last. */
  divider?: Divider;
}

/** Neighbouring leaves, which have been claimed but not read. */
export interface Run {
  readonly isTable: boolean;
  /** What comes before the first. It belongs to the run before. */
  readonly after: Divider | undefined;
  readonly leaves: Leaf[];
}

/** What is wrong with a page that was loaded without complaint, for its place in a tree. */
export function misplacement(page: BtreePage, isTable: boolean, isLeaf: boolean, isRoot: boolean) {
  if (page.isTable !== isTable) return `it is a page of ${page.isTable ? 'a table' : 'an index'}`;
  if (page.isLeaf !== isLeaf) return 'its depth differs from that of its neighbours';
  const mayBeEmpty = isRoot && (isLeaf || page.number === 1);
  return page.cellCount === 0 && !mayBeEmpty ? 'it has no cells' : undefined;
}

/** The tree's leaves in key order, at most `runLength` at a time. What lies under a bad page is left out. */
export async function* runsOf(
  tree: Tree,
  use: PageUse,
  source: PageSource,
  runLength: number,
): AsyncGenerator<Run, void> {
  const { label, root } = tree;
  const { found, header } = use;
  if (!(await claimMapped(use, source, label, root, ROOT, 0))) return;
  const top = new BtreePage(header.usable);
  const problem = top.load(await source.read(root), root);
  if (problem) return found.pageFault(label, root, problem);
  const isTable = tree.isTable ?? top.isTable;
  let run: Run = { isTable, after: undefined, leaves: [] };

  /** `page` is `height` levels above the leaves. */
  async function* descend(page: BtreePage, height: number): AsyncGenerator<Run, void> {
    const { number, cellCount } = page;
    const wrong = misplacement(page, isTable, false, number === root);
    if (wrong) return found.pageFault(label, number, wrong);
    const children = Array.from({ length: cellCount + 1 }, (_, index) => page.child(index));
    const below = height > 1 ? new BtreePage(header.usable) : undefined;
    if (below) await source.expect?.(children);
    for (const [cell, child] of children.entries()) {
      if (found.isFull) return;
      if (!below) {
        if (use.claim(label, child, number)) run.leaves.push({ page: child, parent: number });
      } else if (await claimMapped(use, source, label, child, CHILD, number)) {
        const problem = below.load(await source.read(child), child);
        if (problem) found.pageFault(label, child, problem);
        else yield* descend(below, height - 1);
      }
      const last = run.leaves.at(-1);
      if (cell === cellCount || !last) continue;
      last.divider ??= { page: number, cell };
      if (run.leaves.length < runLength) continue;
      yield run;
      run = { isTable, after: last.divider, leaves: [] };
    }
  }

  if (top.isLeaf) run.leaves.push({ page: root, parent: 0 });
  else yield* descend(top, await heightOf(top, use, source));
  if (run.leaves.length > 0) yield run;
}

/** By the leftmost path that is sound, so that one bad page does not put all others at the wrong depth. */
async function heightOf(root: BtreePage, { header }: PageUse, source: PageSource): Promise<number> {
  const probe = new BtreePage(header.usable);
  const load = async (page: number) =>
    page >= 1 && page <= header.pageCount && probe.load(await source.read(page), page) === undefined;
  let height = 1;
  for (let above = root; height < MOST_DEPTH; above = probe, height++) {
    const [first, second] = [above.child(0), above.child(1)];
    if (!((await load(first)) || (await load(second))) || probe.isLeaf) break;
  }
  return height;
}
