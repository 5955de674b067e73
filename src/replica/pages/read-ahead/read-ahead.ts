import { isIndexLeaf, isInterior, isLeaf } from '../../../sqlite/btree.js';
import type { View } from '../../view.js';
import { type Demand, newDemand } from '../frame-buffer.js';
import { Chains } from './chains.js';
import { columnsOf, type KeyList, Lookups } from './lookups.js';
import { Prefetcher, type Surroundings } from './prefetcher.js';
import type { Place } from './tree-map.js';
import { Walk } from './walk.js';

const WALKS_PER_LEVEL = 4;
/** A statement that has read this much is not after hot pages. */
const SCAN_BYTES = 256 * 1024;

/**
 * Watches the pages that one statement reads, and fetches those that it is likely to read next. It only
 * ever guesses: SQLite gets each page from the reader by number, whatever happens here.
 */
export class ReadAhead {
  readonly demand: Demand = newDemand();
  /** How many pages the statement has read. */
  pagesRead = 0;
  readonly #prefetcher: Prefetcher;
  readonly #chains: Chains;
  readonly #integers: () => number[];
  /** By root page and depth, the most recently used first. */
  readonly #walks = new Map<number, Walk[]>();
  readonly #lookups = new Map<number, Lookups>();
  /** The leaf last read in each tree, by its root. */
  readonly #leaves = new Map<number, number>();
  #pattern: Walk | Chains | undefined;
  #current: { place: Place; root: number } | undefined;
  #ownKeys: KeyList[] | undefined;

  /** `integers` gives those in the statement and its parameters, which may be rowids that it will look up. */
  constructor(surroundings: Surroundings, view: View, integers: () => number[] = () => []) {
    this.#prefetcher = new Prefetcher(surroundings, view, this.demand);
    this.#chains = new Chains(this.#prefetcher);
    this.#integers = integers;
  }

  get view(): View {
    return this.#prefetcher.view;
  }

  /** Reads a page for SQLite. */
  read(page: number): Uint8Array | Promise<Uint8Array> {
    const { pages, view } = this.#prefetcher;
    this.#before(page, !pages.has(view, page));
    const bytes = pages.take(view, page, this.demand);
    if (bytes) return this.#after(page, bytes);
    return pages.read(view, page, this.demand).then((arrived) => this.#after(page, arrived));
  }

  /** SQLite has read a page that it was handed in advance. */
  observe(page: number, bytes: Uint8Array): void {
    this.#before(page, false);
    this.#after(page, bytes);
  }

  /** The pages most likely to be read after the last one. */
  upcoming(most: number): number[] {
    const pattern = this.#pattern;
    return pattern?.upcoming(pattern instanceof Walk ? Math.min(most, 2 * (pattern.streak - 1)) : most) ?? [];
  }

  finish(): void {
    this.#prefetcher.finish();
  }

  #before(page: number, isMiss: boolean): void {
    const { trees, view } = this.#prefetcher;
    this.demand.scanning = ++this.pagesRead * view.pageSize > SCAN_BYTES;
    const place = trees.placeOf(page);
    this.#current = undefined;
    if (!place) {
      this.#pattern = this.#chains.follow(page, this.#leaves.values(), isMiss) ? this.#chains : undefined;
      return;
    }
    const { root, depth } = trees.rootOf(place.parent);
    this.#current = { place, root: root.page };
    const walk = this.#walk(root.page * 32 + depth, page, place, isMiss);
    this.#pattern = walk;
    if (!this.#lookups.has(root.page)) this.#lookups.set(root.page, new Lookups(this.#prefetcher, root));
    if (isMiss && walk.streak < 3)
      this.#lookups.get(root.page)?.missed(place, () => this.#keyLists(root.page));
  }

  #after(page: number, bytes: Uint8Array): Uint8Array {
    const { trees, view } = this.#prefetcher;
    if (this.#pattern === this.#chains) {
      this.#chains.saw(page, bytes);
    } else if (isInterior(bytes, page)) {
      trees.learnInterior(view, page, bytes);
    } else if (isLeaf(bytes, page)) {
      const current = this.#current;
      this.#leaves.set(current?.root ?? page, page);
      if (current) this.#lookups.get(current.root)?.sawLeaf(current.place);
      if (isIndexLeaf(bytes, page)) trees.learnIndexLeaf(page);
    }
    return bytes;
  }

  #walk(level: number, page: number, place: Place, isMiss: boolean): Walk {
    const walks = this.#walks.get(level) ?? [];
    const walk =
      walks.find((candidate) => candidate.follow(page, place, isMiss)) ??
      new Walk(this.#prefetcher, place, walks.length === 0);
    if (walk !== walks[0]) {
      const others = walks.filter((other) => other !== walk).sort((a, b) => b.streak - a.streak);
      this.#walks.set(level, [walk, ...others.slice(0, WALKS_PER_LEVEL - 1)]);
    }
    return walk;
  }

  /** Lists of keys that may be driving look-ups in the table at `root`, the likeliest first. */
  *#keyLists(root: number): Generator<KeyList> {
    const { pages, trees, view } = this.#prefetcher;
    const columns = (leaf: number) => columnsOf(pages.peek(view, leaf), leaf);
    for (const [tree, leaf] of this.#leaves) {
      if (tree === root) continue;
      for (const [column, keys] of columns(leaf).entries())
        if (keys) yield { keys, source: { leaf, column } };
    }
    if (!this.#ownKeys) {
      const keys = Float64Array.from(this.#integers());
      this.#ownKeys = [{ keys: keys.toSorted() }, { keys }];
    }
    yield* this.#ownKeys;
    for (const leaf of [...trees.indexLeaves].reverse()) {
      const [keys] = columns(leaf);
      if (keys) yield { keys, source: { leaf, column: 0 } };
    }
  }
}
