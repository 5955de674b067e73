// Checks a B-tree's interior pages, and cuts its leaves into runs that can be checked apart from each other.
import { BtreePage } from '../../../sqlite/btree.js';
import { layoutProblem } from './layout.js';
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
  const load = async (page: number) => new BtreePage(await source.read(page), page, header.usable);
  const top = await load(root);
  const problem = layoutProblem(top);
  if (problem) return found.pageFault(label, root, problem);
  const isTable = tree.isTable ?? top.isTable;
  let run: Run = { isTable, after: undefined, leaves: [] };

  /** `page` is `height` levels above the leaves. */
  async function* descend(page: BtreePage, height: number): AsyncGenerator<Run, void> {
    const { number, cellCount } = page;
    const wrong = misplacement(page, isTable, false, number === root);
    if (wrong) return found.pageFault(label, number, wrong);
    const children = [...page.children()];
    if (height > 1) await source.expect?.(children);
    for (const [cell, child] of children.entries()) {
      if (found.isFull) return;
      if (height === 1) {
        if (use.claim(label, child, number)) run.leaves.push({ page: child, parent: number });
      } else if (await claimMapped(use, source, label, child, CHILD, number)) {
        const below = await load(child);
        const problem = layoutProblem(below);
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
  else yield* descend(top, await heightOf(top, header.pageCount, load));
  if (run.leaves.length > 0) yield run;
}

/** By the leftmost path that is sound, so that one bad page does not put all others at the wrong depth. */
async function heightOf(root: BtreePage, pageCount: number, load: (page: number) => Promise<BtreePage>) {
  const ifSound = async (number: number) => {
    const page = number >= 1 && number <= pageCount ? await load(number) : undefined;
    return page && !layoutProblem(page) ? page : undefined;
  };
  let height = 1;
  for (let above = root; height < MOST_DEPTH; height++) {
    const below = (await ifSound(above.child(0))) ?? (await ifSound(above.child(1)));
    if (!below?.isInterior) break;
    above = below;
  }
  return height;
}
