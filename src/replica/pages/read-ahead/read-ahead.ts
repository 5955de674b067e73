import type { PageFilter } from '../../../base/page-filter.js';
import { isInterior, isLeaf } from '../../../sqlite/btree.js';
import { PageMap } from '../../page-map.js';
import type { View } from '../../view.js';
import { type Demand, type Extent, type FrameBuffer, newDemand } from '../frame-buffer.js';
import { Regions } from '../regions.js';
import { Chains } from './chains.js';
import { Prefetcher, type Surroundings } from './prefetcher.js';
import type { Place } from './tree-map.js';
import { Walk } from './walk.js';

const WALKS_PER_LEVEL = 4;
/** A statement that has read this much is not after hot pages. */
const SCAN_BYTES = 256 * 1024;
/** This many pages in order are a scan, whose next pages are known without running ahead. */
const SCAN_STREAK = 4;
const UNSEEN_STREAK = 12;
/** A round of up to this many requests goes before other statements' read-ahead. */
const SMALL_ROUND = 32;
/** A round is left behind once none of its requests has ended for this long, or for as long as it took till then. */
const LEAST_PATIENCE_MS = 200;

/**
 * Fetches what one statement will read of one view: the pages that a pass has found, the next ones in a scan, and
 * whole regions once they are due. All of that is a hint. SQLite gets each page by number, whatever happens here.
 */
export class ReadAhead {
  readonly demand: Demand = { ...newDemand(), held: new Set() };
  readonly #prefetcher: Prefetcher;
  readonly #frames: FrameBuffer;
  readonly #regions: Regions;
  readonly #chains: Chains;
  readonly #isWarming: boolean;
  /** By root page and depth, the most recently used first. */
  readonly #walks = new Map<number, Walk[]>();
  /** The leaf last read in each tree, by its root. */
  readonly #leaves = new Map<number, number>();
  #pattern: Walk | Chains | undefined;
  #root: number | undefined;
  /** The last page was a tree's, and its walk had not asked for it. */
  #isSurprised = false;
  /** 1 for each page that was given out by `takeUnseen`. */
  #unseen = new PageMap();
  #pagesRead = 0;
  /** The page that SQLite last had to wait for. It is kept, so that a statement that starts again gets further. */
  #missed:
    | { readonly page: number; result: Uint8Array | Promise<Uint8Array>; hasFailed: boolean }
    | undefined;

  /** What a statement that `isWarming` reads is all taken for hot. */
  constructor(surroundings: Surroundings, view: View, isWarming = false) {
    this.#prefetcher = new Prefetcher(surroundings, view, this.demand);
    this.#frames = surroundings.resources.frames;
    this.#regions = new Regions(this.#frames);
    this.#chains = new Chains(this.#prefetcher);
    this.#isWarming = isWarming;
  }

  get view(): View {
    return this.#prefetcher.view;
  }

  /** Whether the last page read was one of a run in order, which a pass would not foresee any better. */
  get isScanning(): boolean {
    return (this.#pattern?.streak ?? 0) >= SCAN_STREAK && !this.#isSurprised;
  }

  /** Whether all of the view has been asked for, so that a pass has nothing to find. */
  get hasAll(): boolean {
    return this.#regions.hasAll;
  }

  /** Reads a page for SQLite. */
  read(page: number): Uint8Array | Promise<Uint8Array> {
    if (this.#missed?.page === page && !this.#missed.hasFailed) return this.#missed.result;
    const { pages, view } = this.#prefetcher;
    const isMiss = !pages.has(view, page);
    if (isMiss) this.#prefetcher.isNeeded = true;
    this.#before(page, isMiss);
    const bytes = pages.take(view, page, this.demand);
    if (bytes) return this.#after(page, bytes);

    if (isMiss && !this.demand.readsOnce)
      void pages.request(view, [page], this.demand, {
        regions: this.#regions,
        cost: this.#regions.wait(),
      });
    const arrival = pages.read(view, page, this.demand).then((arrived) => {
      missed.result = arrived;
      return this.#after(page, arrived);
    });
    const missed = { page, result: arrival as Uint8Array | Promise<Uint8Array>, hasFailed: false };
    this.#missed = missed;
    arrival.catch(() => {
      missed.hasFailed = true;
    });
    return arrival;
  }

  /** SQLite has read a page that it was handed in advance. */
  observe(page: number, bytes: Uint8Array): void {
    this.#before(page, false);
    this.#after(page, bytes);
  }

  /** A page if it is at hand. That starts no request, and is no part of a pattern. */
  take(page: number, room?: Uint8Array): Uint8Array | undefined {
    const { pages, view } = this.#prefetcher;
    // The frames of a statement that reads once are let go as they are read, so its pages must be cached.
    return pages.take(view, page, this.demand, this.demand.readsOnce ? undefined : room);
  }

  /** Rules out most pages that `take` would not give. */
  filter(): PageFilter | undefined {
    return this.#prefetcher.pages.filter(this.view);
  }

  /** As `take`, for a page that SQLite will read without our seeing it. */
  takeUnseen(page: number, room?: Uint8Array): Uint8Array | undefined {
    const { trees, view } = this.#prefetcher;
    this.#count();
    const bytes = this.take(page, room);
    if (!bytes) return undefined;
    if (isInterior(bytes, page)) trees.learnInterior(view, page, bytes);
    this.#unseen.set(page, 1);
    return bytes;
  }

  prefetch(pages: readonly number[]): void {
    this.#prefetcher.prefetch(pages);
  }

  forgetUnseen(): void {
    this.#unseen = new PageMap();
  }

  wasTakenUnseen(page: number): boolean {
    return this.#unseen.get(page) !== 0;
  }

  /**
   * One round: fetches `wanted` together, and resolves once the page that SQLite stopped for has come, and the
   * others too unless they stall. It fails only if that page does.
   */
  async fetch(wanted: readonly number[], isCutShort: boolean): Promise<void> {
    const { pages, view } = this.#prefetcher;
    const began = performance.now();
    this.#prefetcher.hasPasses = wanted.length > 0;
    const cost = this.#regions.round(wanted.length, isCutShort);
    const scattered = this.demand.readsOnce ? undefined : { regions: this.#regions, cost };
    const requests = pages.request(view, wanted, this.demand, scattered).then((extents) => {
      const coming = extents.filter((extent) => extent.arrival);
      if (coming.length <= SMALL_ROUND) for (const extent of coming) extent.ticket?.hurry();
      return coming;
    });
    await this.#missed?.result;
    if (wanted.length > 0) await untilDoneOrStalled(requests, began);
  }

  /** The pages most likely to be read after the last one. */
  upcoming(most: number): number[] {
    const pattern = this.#pattern;
    return pattern?.upcoming(pattern instanceof Walk ? Math.min(most, 2 * (pattern.streak - 1)) : most) ?? [];
  }

  finish(): void {
    this.#prefetcher.finish();
    this.#frames.release(this.demand);
  }

  #count(): void {
    this.demand.scanning = ++this.#pagesRead * this.view.pageSize > SCAN_BYTES && !this.#isWarming;
  }

  #before(page: number, isMiss: boolean): void {
    const { trees } = this.#prefetcher;
    this.#count();
    const place = trees.placeOf(page);
    this.#root = undefined;
    this.#isSurprised = false;
    if (!place) {
      this.#chains.follow(page, this.#leaves.values(), isMiss);
      this.#pattern = this.#chains;
      return;
    }
    const { root, depth } = trees.rootOf(place.parent);
    this.#root = root.page;
    this.#isSurprised = isMiss;
    this.#pattern = this.#walk(root.page * 32 + depth, page, place, isMiss);
  }

  #after(page: number, bytes: Uint8Array): Uint8Array {
    const { trees, view } = this.#prefetcher;
    const isInChain = this.#pattern === this.#chains && this.#chains.streak > 1;
    if (!isInChain && isInterior(bytes, page)) trees.learnInterior(view, page, bytes);
    else if (!isInChain && isLeaf(bytes, page)) this.#leaves.set(this.#root ?? page, page);
    else if (this.#pattern === this.#chains) this.#chains.saw(page, bytes);
    return bytes;
  }

  #walk(level: number, page: number, place: Place, isMiss: boolean): Walk {
    const walks = this.#walks.get(level) ?? [];
    const walk = walks.find((candidate) => candidate.follow(page, place, isMiss)) ?? this.#startWalk(place);
    if (walk !== walks[0]) {
      const others = walks.filter((other) => other !== walk).sort((a, b) => b.streak - a.streak);
      this.#walks.set(level, [walk, ...others.slice(0, WALKS_PER_LEVEL - 1)]);
    }
    return walk;
  }

  /** A scan may have come a long way through pages that the worker kept. */
  #startWalk(place: Place): Walk {
    const { children } = place.parent;
    for (const direction of [1, -1] as const) {
      let behind = 0;
      while (
        behind < 4 * UNSEEN_STREAK &&
        this.wasTakenUnseen(children[place.index - direction * (behind + 1)] ?? 0)
      )
        behind++;
      if (behind < UNSEEN_STREAK || this.wasTakenUnseen(children[place.index + direction] ?? 0)) continue;
      this.#isSurprised = false;
      return new Walk(this.#prefetcher, place, direction, behind);
    }
    return new Walk(this.#prefetcher, place, undefined, 1);
  }
}

/** A wrong guess that stalls must not hold a statement up. */
function untilDoneOrStalled(requests: Promise<Extent[]>, began: number): Promise<void> {
  return new Promise((resolve) => {
    let left = Number.POSITIVE_INFINITY;
    let lastNews = performance.now();
    let timer: ReturnType<typeof setTimeout>;
    const check = () => {
      const wait = lastNews + Math.max(LEAST_PATIENCE_MS, lastNews - began) - performance.now();
      if (wait > 0) timer = setTimeout(check, wait);
      else resolve();
    };
    const ended = () => {
      lastNews = performance.now();
      if (--left > 0) return;
      clearTimeout(timer);
      resolve();
    };
    check();
    void requests.then((extents) => {
      left = extents.length + 1;
      for (const { arrival } of extents) Promise.resolve(arrival).then(ended, ended);
      ended();
    });
  });
}
