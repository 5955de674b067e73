import { type Interior, isInterior } from '../../../sqlite/btree.js';
import type { View } from '../../view.js';
import { type Demand, FRAME_BUFFER_BYTES, type FrameBuffer } from '../frame-buffer.js';
import type { PageReader } from '../page-reader.js';
import type { Place, TreeMap } from './tree-map.js';

/** Up to this many pages, a statement may still be a point query or a `LIMIT 10`. */
const CAUTIOUS_PAGES = 12;
const CAUTIOUS_BYTES = 144 * 1024;
const DEEPEST = 8;

export type Direction = 1 | -1;

export interface Surroundings {
  readonly pages: PageReader;
  readonly trees: TreeMap;
  readonly resources: { readonly scans: Set<object>; readonly frames: FrameBuffer };
}

/** What the walks and chains of one statement share: moving through the trees, and fetching. */
export class Prefetcher {
  /** Nothing is fetched for a statement until it lacks a page, so one that is cached makes no request. */
  isNeeded = false;
  /** Passes find the pages of its look-ups, so two neighbours in a row need not be taken for a scan. */
  hasPasses = false;
  readonly trees: TreeMap;
  readonly pages: PageReader;
  readonly #scans: Set<object>;

  constructor(
    { pages, trees, resources }: Surroundings,
    readonly view: View,
    readonly demand: Demand,
  ) {
    this.pages = pages;
    this.trees = trees;
    this.#scans = resources.scans;
  }

  /** How many pages to fetch ahead of a pattern that has held for `streak` pages; at first, `growth` for each. */
  window(streak: number, growth = 3): number {
    const { pageSize } = this.view;
    if (streak <= CAUTIOUS_PAGES)
      return Math.max(1, Math.min(growth * streak, Math.floor(CAUTIOUS_BYTES / pageSize)));
    if (!this.demand.done) this.#scans.add(this);
    const share = (FRAME_BUFFER_BYTES * 0.4) / Math.max(1, this.#scans.size);
    return Math.max(4, Math.min(24 * streak, 400 + streak, Math.floor(share / (pageSize + 256))));
  }

  finish(): void {
    this.demand.done = true;
    this.#scans.delete(this);
  }

  prefetch(pages: Iterable<number>): void {
    if (this.isNeeded && !this.demand.done) this.pages.prefetch(this.view, pages, this.demand);
  }

  async read(page: number): Promise<Uint8Array | undefined> {
    if (!this.isNeeded) return this.pages.take(this.view, page, this.demand);
    return this.demand.done ? undefined : this.pages.tryRead(this.view, page, this.demand);
  }

  async interior(page: number): Promise<Interior | undefined> {
    const bytes = await this.read(page);
    return bytes && isInterior(bytes, page) ? this.trees.learnInterior(this.view, page, bytes) : undefined;
  }

  /** Up to `count` of the pages that follow `place` under the same parent. */
  siblings({ parent, index }: Place, direction: Direction, count: number): number[] {
    const { children } = parent;
    return direction > 0
      ? Array.from(children.subarray(index + 1, index + 1 + count))
      : Array.from(children.subarray(Math.max(0, index - count), index)).reverse();
  }

  /** Up to `count` of the pages that follow all of `parent`'s children, on their level. */
  async cousins(parent: Interior, direction: Direction, count: number, climbed = 0): Promise<number[]> {
    const place = this.trees.placeOf(parent.page);
    if (!place || climbed === DEEPEST) return [];
    const wanted = Math.min(64, Math.ceil(count / parent.children.length));
    let uncles = this.siblings(place, direction, wanted);
    if (uncles.length === 0) uncles = await this.cousins(place.parent, direction, wanted, climbed + 1);
    this.prefetch(uncles);
    const found: number[] = [];
    for (const uncle of await Promise.all(uncles.map((page) => this.interior(page)))) {
      if (!uncle) break;
      const index = direction > 0 ? -1 : uncle.children.length;
      found.push(...this.siblings({ parent: uncle, index }, direction, count - found.length));
    }
    return found;
  }
}
