// SQLite overwrites a large value in place when its size stays the same. Its overflow pages then change while
// the leaf that owns them does not, and nothing points from them back to that leaf.
import { dataView } from '../../base/bytes.js';
import { lowerBound } from '../../formats/ltx/page-index.js';
import type { Cell } from '../../sqlite/btree.js';
import { malformed } from '../../sqlite/bytes.js';
import { isReserved } from '../../sqlite/header.js';
import { sameBytes } from '../../sqlite/stored-values.js';
import type { PageMask } from './changed-pages.js';
import type { Both } from './pairing.js';
import type { DiffSnapshot } from './snapshot.js';

/** How many leaves on either side of an overflow page to search for its owner, round by round. */
const RADII = [4, 64, 1024];

/**
 * Takes out of `changed` the pages that turn out to be equal, and gives the unchanged pages whose rows changed
 * all the same. Undefined if some could not be found, so that any row may have. With `sparesTrees`, the pages of
 * B-trees are not compared, which saves reading the old ones of tables that nobody asks about.
 */
export async function findHiddenChanges(
  snapshots: Both<DiffSnapshot>,
  changed: PageMask,
  roots: readonly number[],
  sparesTrees: boolean,
): Promise<Set<number> | undefined> {
  const snapshot = snapshots.new;
  const suspects = new Set<number>();
  /** The changed pages that may have cells. */
  const owners: number[] = [];
  const candidates = sparesTrees ? [] : changed.list();
  for await (const [page, bytes] of snapshot.stream(sparesTrees ? changed.list() : []))
    if (mayBeOverflow(snapshot, bytes)) candidates.push(page);
    else owners.push(page);
  const olds = snapshots.old.stream(candidates);
  const news = snapshot.stream(candidates);
  for (const page of candidates) {
    const [was, is] = (await Promise.all([olds.next(), news.next()])).map((read) => read.value?.[1]) as [
      Uint8Array,
      Uint8Array,
    ];
    if (sameBytes(was, is)) changed.set(page, false);
    else if (mayBeOverflow(snapshots.old, was) && mayBeOverflow(snapshot, is)) suspects.add(page);
    else owners.push(page);
    snapshot.onPage();
  }
  if (suspects.size === 0) return new Set();

  // Account for those that are free now, or belong to a page that did change.
  const free = await freePages(snapshot);
  const isUnused = (page: number) => free.has(page) || isReserved(page, snapshot.header);
  for (const page of suspects) if (isUnused(page)) suspects.delete(page);
  if (suspects.size === 0) return new Set();
  for (let page = snapshots.old.view.pageCount + 1; page <= snapshot.view.pageCount; page++)
    owners.push(page);
  for await (const [page, bytes] of snapshot.stream(owners.filter((each) => !isUnused(each)))) {
    if (!mayBeOverflow(snapshot, bytes))
      await claim(snapshot, snapshot.nodeOf(bytes, page).cells(), suspects);
    if (suspects.size === 0) break;
  }
  return suspects.size === 0 ? new Set() : searchNearby(snapshot, roots, suspects);
}

/** An overflow page starts with a page number. A B-tree page's first bytes make a much larger one. */
function mayBeOverflow(snapshot: DiffSnapshot, bytes: Uint8Array): boolean {
  return dataView(bytes).getUint32(0) <= snapshot.view.pageCount;
}

/** Takes the overflow pages of `cells` out of `suspects`, and says whether there were any in it. */
async function claim(
  snapshot: DiffSnapshot,
  cells: readonly Cell[],
  suspects: Set<number>,
): Promise<boolean> {
  const before = suspects.size;
  snapshot.expect(cells);
  for (const cell of cells) for await (const [page] of snapshot.chain(cell)) suspects.delete(page);
  return suspects.size < before;
}

/** Pages are handed out in order, so an overflow page is usually close to its leaf and to its chain's start. */
async function searchNearby(snapshot: DiffSnapshot, roots: readonly number[], suspects: Set<number>) {
  const trees = await Promise.all(roots.map((root) => snapshot.slots(root)));
  const holders = Uint32Array.from(new Set(trees.flatMap((slots) => slots.pages))).sort();
  const found = new Set<number>();
  const searched = new Set<number>();
  for (const radius of RADII) {
    const wanted = [...suspects].sort((a, b) => a - b);
    const near: number[] = [];
    let next = 0;
    for (const suspect of wanted) {
      const middle = lowerBound(holders, suspect);
      const end = Math.min(holders.length, middle + radius);
      for (next = Math.max(next, middle - radius); next < end; next++) near.push(holders[next] as number);
    }
    const isLikely = (cell: Cell) => {
      if (cell.overflow === undefined) return false;
      return (
        (wanted[lowerBound(wanted, cell.overflow)] ?? Number.POSITIVE_INFINITY) <=
        cell.overflow + snapshot.chainLength(cell)
      );
    };
    for await (const [page, bytes] of snapshot.stream(near.filter((page) => !searched.has(page)))) {
      searched.add(page);
      if (await claim(snapshot, snapshot.nodeOf(bytes, page).cells().filter(isLikely), suspects))
        found.add(page);
      if (suspects.size === 0) return found;
    }
  }
  return undefined;
}

export async function freePages(snapshot: DiffSnapshot): Promise<Set<number>> {
  const free = new Set<number>();
  for (let trunk = snapshot.header.firstFreeTrunk; trunk !== 0; ) {
    const fields = dataView(await snapshot.read(trunk));
    const count = fields.getUint32(4);
    if (free.has(trunk) || 8 + 4 * count > snapshot.header.usable)
      throw malformed(`page ${trunk} does not fit the free list`);
    free.add(trunk);
    for (let i = 0; i < count; i++) free.add(fields.getUint32(8 + 4 * i));
    trunk = fields.getUint32(0);
  }
  return free;
}
