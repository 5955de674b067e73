import { lowerBound } from '../../../formats/ltx/page-index.js';
import { type Interior, integerColumns, isLeaf } from '../../../sqlite/btree.js';
import { CAUTIOUS_PAGES, type Direction, type Prefetcher } from './prefetcher.js';
import type { Place } from './tree-map.js';

/** Keys that may lie between two look-ups that we saw, because SQLite had their pages or skipped them. */
const LONGEST_STEP = 64;
const MOST_LEAVES_AHEAD = 96;
const STEEP_GROWTH_PAGES = 256;
const DEEPEST = 8;
const NEIGHBOURHOOD_BYTES = 2 * 2 ** 20;

/** Rowids above `low`, up to `high`. */
interface RowidRange {
  readonly low: number;
  readonly high: number;
}

/** Integers that SQLite may be looking up one after another: a column of a leaf, or the statement's own. */
export interface KeyList {
  readonly keys: Float64Array;
  readonly source?: { readonly leaf: number; readonly column: number };
}

const parsed = new WeakMap<Uint8Array, (Float64Array | undefined)[]>();

export function columnsOf(bytes: Uint8Array | undefined, page: number): (Float64Array | undefined)[] {
  if (!bytes || !isLeaf(bytes, page)) return [];
  const columns = parsed.get(bytes) ?? integerColumns(bytes, page);
  parsed.set(bytes, columns);
  return columns;
}

/** SQLite jumping about in one tree: through an index to its table, or on the inner side of a join. */
export class Lookups {
  readonly #prefetcher: Prefetcher;
  readonly #root: Interior;
  #leaves = 0;
  #previous: Place | undefined;
  /** The last guess: how many pages it was for, and how many leaves had been read by then. */
  #guess = { window: 0, leaves: 0 };
  #misses = 0;
  readonly #missesUnder = new Map<number, number>();

  constructor(prefetcher: Prefetcher, root: Interior) {
    this.#prefetcher = prefetcher;
    this.#root = root;
  }

  sawLeaf(place: Place): void {
    this.#leaves++;
    this.#previous = place;
  }

  /** A page that nothing foresaw. If its keys and the last one's are neighbours in a list, fetch for the rest. */
  missed(place: Place, lists: () => Iterable<KeyList>): void {
    const previous = this.#previous;
    if (!previous) return;
    const [before, now] = [this.#rowidsAt(previous), this.#rowidsAt(place)];
    if (before && now && this.#depthOf(previous) === this.#depthOf(place)) {
      for (const list of lists()) {
        const match = findNeighbours(list.keys, before, now);
        if (match) return void this.#fetchFrom(list, match.position, match.direction, now);
      }
    }
    this.#fetchNeighbourhood(place.parent);
  }

  /** With no pattern to follow: once misses under one parent have cost what all its children would, take them all. */
  #fetchNeighbourhood(parent: Interior): void {
    const here = (this.#missesUnder.get(parent.page) ?? 0) + 1;
    const isDue = ++this.#misses > CAUTIOUS_PAGES && this.#leaves > CAUTIOUS_PAGES;
    const isWorthIt = here >= (this.#misses > 4 * this.#missesUnder.size ? 1 : 3);
    // If they are missed again even so, the tree is too large to hold, and it takes many more misses.
    this.#missesUnder.set(parent.page, isDue && isWorthIt ? -8 : here);
    if (!isDue || !isWorthIt) return;
    const most = Math.min(
      this.#prefetcher.window(1000),
      NEIGHBOURHOOD_BYTES / this.#prefetcher.view.pageSize,
    );
    this.#prefetcher.prefetch(parent.children.subarray(0, most));
  }

  async #fetchFrom(
    { keys, source }: KeyList,
    position: number,
    direction: Direction,
    now: RowidRange,
  ): Promise<void> {
    const prefetcher = this.#prefetcher;
    const window = this.#nextWindow();
    const depth = this.#depthOf(this.#previous as Place);
    // Keys closer together than one leaf's range probably share a page.
    const perPage = Number.isFinite(now.high - now.low) ? Math.max(1, now.high - now.low) : 1;
    const pages = new Set<number>();
    const fetch = (lists: Float64Array[]) => {
      const chosen: number[] = [];
      for (const list of lists) {
        for (const key of direction > 0 ? list : list.toReversed()) {
          if (pages.size >= window) break;
          if (Number.isNaN(key)) continue;
          chosen.push(key);
          pages.add(Math.floor(key / perPage));
        }
      }
      void this.#descend([{ node: this.#root, keys: chosen }], Math.min(depth, DEEPEST), 2 * window);
    };
    fetch([direction > 0 ? keys.subarray(position + 1) : keys.subarray(0, position)]);

    const place = source && prefetcher.trees.placeOf(source.leaf);
    if (!place || pages.size >= window) return;
    const pagesPerLeaf = new Set(keys.map((key) => Math.floor(key / perPage))).size;
    const count = Math.min(MOST_LEAVES_AHEAD, Math.ceil((window - pages.size) / pagesPerLeaf));
    let leaves = prefetcher.siblings(place, direction, count);
    if (leaves.length === 0) leaves = await prefetcher.cousins(place.parent, direction, count);
    prefetcher.prefetch(leaves);
    const columns = await Promise.all(
      leaves.map(async (leaf) => columnsOf(await prefetcher.read(leaf), leaf)[source.column]),
    );
    fetch(columns.filter((column) => column !== undefined));
  }

  /** Grows while guesses are used. In a nested loop each run of keys is short, and the window stays near its length. */
  #nextWindow(): number {
    const { window, leaves } = this.#guess;
    const used = this.#leaves - leaves + 1;
    // Each of these pages may be a request of its own, so past a point the window only doubles.
    const most = Math.min(
      this.#prefetcher.window(this.#leaves + 1),
      Math.max(STEEP_GROWTH_PAGES, 2 * window),
    );
    const wanted = Math.max(8, used * (used >= window / 2 ? 6 : 2));
    this.#guess = { window: Math.min(most, wanted), leaves: this.#leaves };
    return this.#guess.window;
  }

  /** Fetches the pages that hold the keys, a whole level at a time. */
  async #descend(
    level: { node: Interior; keys: number[] }[],
    levelsLeft: number,
    most: number,
  ): Promise<void> {
    const keysUnder = new Map<number, number[]>();
    for (const { node, keys } of level) {
      for (const key of keys) {
        const child = node.children[lowerBound(node.rowids ?? [], key)] as number;
        if (keysUnder.has(child)) keysUnder.get(child)?.push(key);
        else if (keysUnder.size < most) keysUnder.set(child, [key]);
      }
    }
    this.#prefetcher.prefetch(keysUnder.keys());
    if (levelsLeft === 0) return;
    const below = await Promise.all(
      [...keysUnder].map(async ([page, keys]) => ({ node: await this.#prefetcher.interior(page), keys })),
    );
    const interiors = below.flatMap(({ node, keys }) => (node ? { node, keys } : []));
    if (interiors.length > 0) await this.#descend(interiors, levelsLeft - 1, most);
  }

  #depthOf(place: Place): number {
    return this.#prefetcher.trees.rootOf(place.parent).depth;
  }

  #rowidsAt({ parent, index }: Place, climbed = 0): RowidRange | undefined {
    if (!parent.rowids) return undefined;
    const [low, high] = [parent.rowids[index - 1], parent.rowids[index]];
    const above =
      (low === undefined || high === undefined) &&
      climbed < DEEPEST &&
      this.#prefetcher.trees.placeOf(parent.page);
    const outer = above ? this.#rowidsAt(above, climbed + 1) : undefined;
    return { low: low ?? outer?.low ?? -Infinity, high: high ?? outer?.high ?? Infinity };
  }
}

/** Where in `keys` one in `now` comes soonest after one in `before`, reading either way. */
function findNeighbours(keys: Float64Array, before: RowidRange, now: RowidRange) {
  const holds = ({ low, high }: RowidRange, position: number) => {
    const key = keys[position] ?? Number.NaN;
    return key > low && key <= high;
  };
  let best: { position: number; direction: Direction } | undefined;
  let nearest = LONGEST_STEP + 1;
  for (let position = 0; position < keys.length; position++) {
    if (!holds(now, position)) continue;
    for (let step = 1; step < nearest; step++) {
      const direction = holds(before, position - step) ? 1 : holds(before, position + step) ? -1 : 0;
      if (direction) [best, nearest] = [{ position, direction }, step];
    }
  }
  return best;
}
