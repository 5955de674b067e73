import { ignore } from '../../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../../base/errors.js';
import { PageSet } from '../../base/page-set.js';
import { formatTxid } from '../../base/txid.js';
import { corrupt, inFile } from '../../formats/ltx/errors.js';
import { decodeFrame } from '../../formats/ltx/frame.js';
import type { Span } from '../../formats/ltx/page-index.js';
import { isInterior } from '../../sqlite/btree.js';
import { lockPage } from '../../sqlite/header.js';
import type { LtxFile } from '../files/ltx-file.js';
import { type IndexReader, WindowedIndex } from '../files/windowed-index.js';
import type { View } from '../view.js';
import { type Demand, type Extent, type FrameBuffer, newDemand } from './frame-buffer.js';
import type { PageCache } from './page-cache.js';
import { planRanges, type Range } from './ranges.js';

const MOST_RECOVERIES = 5;
/** Up to this many reads of a page index go ahead of the queue, since requests for pages wait for them. */
const FEW_INDEX_READS = 32;
/** Going through more cached pages than this would hold up the event loop. */
const MOST_FILTERED_PAGES = 32_768;

/** Ways to a view that holds the same `page` as `view`, whose own file for it has gone. */
export interface Substitutes {
  /** One that takes no request to find. */
  known(view: View, page: number): View | undefined;
  find(view: View, page: number): Promise<View>;
}

const keyOf = (view: View, page: number) => `${view.version(page)}:${page}`;
const pageOf = (key: string) => Number(key.slice(key.indexOf(':') + 1));

/** Gives the pages of any view: from the cache, from frames read ahead, or from the store. */
export class PageReader {
  hits = 0;
  misses = 0;
  /** Bytes that statements fetched for pages that they then read. */
  bytesUsed = 0;
  readonly #cache: PageCache;
  readonly #frames: FrameBuffer;
  readonly #substitutes: Substitutes;
  readonly #signal: AbortSignal;

  constructor(cache: PageCache, frames: FrameBuffer, substitutes: Substitutes, signal: AbortSignal) {
    this.#cache = cache;
    this.#frames = frames;
    this.#substitutes = substitutes;
    this.#signal = signal;
  }

  /** The page if it is cached, without counting that as a use. */
  peek(view: View, page: number): Uint8Array | undefined {
    return this.#cache.peek(keyOf(view, page));
  }

  /** Whether reading the page would start no request. */
  has(view: View, page: number): boolean {
    const holder = this.#holderOf(view, page);
    if (this.peek(holder, page)) return true;
    return this.#extentsOf(holder, page) !== undefined;
  }

  /** Has the pages that are at hand or coming, and maybe others. Undefined if there are too many to go through. */
  filter(view: View): PageSet | undefined {
    if (this.#cache.count > MOST_FILTERED_PAGES) return undefined;
    const filter = new PageSet();
    for (const key of this.#cache.keys()) filter.add(pageOf(key));
    for (const file of view.layout.files)
      for (const { offset, end } of this.#frames.within(file.id, 0, file.object.size))
        for (const page of file.index.pagesWithin(offset, end)) filter.add(page);
    return filter;
  }

  /**
   * The page if it can be had without waiting. Damage is left for `read` to report. A page that is not worth caching
   * is written to `room`, if that is given.
   */
  take(view: View, page: number, demand: Demand, room?: Uint8Array): Uint8Array | undefined {
    const holder = this.#holderOf(view, page);
    const cached = this.#cache.get(keyOf(holder, page), !demand.scanning);
    if (cached) {
      this.hits++;
      return cached;
    }
    const file = fileOf(holder, page);
    const span = file?.knownSpan(page);
    const frame = file && span && this.#frames.take(file, span, demand);
    try {
      return frame && this.#decode(holder, file, span, frame, demand, room);
    } catch {
      return undefined;
    }
  }

  /** The true bytes of a page, which the caller must not change. */
  async read(view: View, page: number, demand = newDemand()): Promise<Uint8Array> {
    const ready = this.take(view, page, demand);
    if (ready) return ready;
    if (page === lockPage(view.pageSize)) return new Uint8Array(view.pageSize);
    for (let holder = this.#holderOf(view, page), recoveries = 0; ; recoveries++) {
      const file = fileOf(holder, page);
      if (!file) throw missingPage(view, page);
      try {
        return await this.#readFrom(file, holder, page, demand, true);
      } catch (error) {
        if (!hasCode(error, 'FILE_MISSING', 'FILE_CHANGED') || recoveries === MOST_RECOVERIES) throw error;
        file.isGone = true;
        holder = await this.#substitutes.find(holder, page);
      }
    }
  }

  /** Reads a page for read-ahead's own use: behind waiting reads, and giving up at any trouble. */
  async tryRead(view: View, page: number, demand: Demand): Promise<Uint8Array | undefined> {
    const holder = this.#holderOf(view, page);
    const file = fileOf(holder, page);
    const cached = this.peek(holder, page);
    if (cached || !file || file.isGone) return cached;
    return this.#readFrom(file, holder, page, demand, false).catch(() => undefined);
  }

  /** Starts fetching those of `pages` that are not at hand, nearby frames together. Never fails. */
  prefetch(view: View, pages: Iterable<number>, demand: Demand): void {
    void this.request(view, pages, demand);
  }

  /**
   * As `prefetch`, and gives the requests that bring the pages. It takes them in order for as long as `room` has bytes,
   * and shows `beforeFetch` what it is about to request.
   */
  async request(
    view: View,
    pages: Iterable<number>,
    demand: Demand,
    room = () => Number.POSITIVE_INFINITY,
    beforeFetch?: (file: LtxFile, ranges: readonly Range[]) => void,
  ): Promise<Extent[]> {
    const wanted = new Map<LtxFile, Span[]>();
    const unindexed = new Map<LtxFile, number[]>();
    const coming = new Set<Extent>();
    let left = room();
    for (const page of new Set(pages)) {
      const holder = this.#holderOf(view, page);
      const file = fileOf(holder, page);
      if (!file || file.isGone || this.peek(holder, page)) continue;
      const span = file.knownSpan(page);
      const found = span && this.#frames.find(file, span);
      for (const extent of found ?? []) coming.add(extent);
      if (found) continue;
      left -= span?.size ?? view.pageSize;
      if (left < 0) break;
      if (span) listFor(wanted, file).push(span);
      else if (!file.isIndexed(page)) listFor(unindexed, file).push(page);
    }
    this.#frames.hold([...coming], demand);
    for (const [file, spans] of wanted) {
      const mostWaste = whileOrdered(
        demand,
        spans,
        ({ size }) => size,
        () => Math.min(left, demand.mostWaste),
      );
      const ranges = planRanges(spans, file.source.link, mostWaste);
      whileOrdered(
        demand,
        ranges,
        ({ length }) => length,
        () => beforeFetch?.(file, ranges),
      );
      for (const range of ranges) this.#frames.fetch(file, range, demand);
      for (const range of ranges)
        for (const extent of this.#frames.within(file.id, range.offset, range.offset + range.length))
          coming.add(extent);
    }
    if (unindexed.size === 0) return [...coming];

    await Promise.all(
      [...unindexed].map(([file, own]) => file.loadIndex(own, this.#indexReader(file, demand)).catch(ignore)),
    );
    const found = demand.done
      ? []
      : [...unindexed].flatMap(([file, own]) => own.filter((page) => file.isIndexed(page)));
    return [...coming, ...(await this.request(view, found, demand, room, beforeFetch))];
  }

  /** Whether finding where the page lies takes no request. */
  isIndexed(view: View, page: number): boolean {
    return fileOf(view, page)?.isIndexed(page) ?? true;
  }

  /** Reads about `bytes` more of the view's page index, if only part of that is known. */
  async extendIndex(view: View, bytes: number): Promise<void> {
    const [file] = view.layout.files;
    if (file?.index instanceof WindowedIndex && !file.isGone)
      await file.index.extend(bytes, this.#indexReader(file, newDemand())).catch(ignore);
  }

  /** Every page of `view` that was ever read, or undefined if the cache has let any go. */
  pagesEverRead(view: View): number[] | undefined {
    return this.#cache.isComplete ? this.cachedPages(view) : undefined;
  }

  cachedPages(view: View): number[] {
    return this.#cache.keys().flatMap((key) => {
      const page = pageOf(key);
      return key === keyOf(view, page) ? [page] : [];
    });
  }

  /** The view itself, unless the page is not at hand, its file has gone, and another view is known to have it. */
  #holderOf(view: View, page: number): View {
    const file = fileOf(view, page);
    if (!file?.isGone || this.peek(view, page)) return view;
    if (this.#extentsOf(view, page)?.every((extent) => !extent.arrival)) return view;
    const substitute = this.#substitutes.known(view, page);
    return substitute ? this.#holderOf(substitute, page) : view;
  }

  #extentsOf(view: View, page: number): Extent[] | undefined {
    const file = fileOf(view, page);
    const span = file?.knownSpan(page);
    return file && span && this.#frames.find(file, span);
  }

  #indexReader(file: LtxFile, demand: Demand, isUrgent = false): IndexReader {
    const read: IndexReader['read'] = (offset, length, among) => {
      const ticket = this.#frames.order(file, offset, length, demand, () => demand.done && !isUrgent);
      if (among <= FEW_INDEX_READS) ticket.hurry();
      return ticket.result;
    };
    return { prices: file.source.link, mostWaste: demand.mostWaste, read };
  }

  async #readFrom(
    file: LtxFile,
    view: View,
    page: number,
    demand: Demand,
    urgent: boolean,
  ): Promise<Uint8Array> {
    while (!file.isIndexed(page) && (urgent || !demand.done))
      await file.loadIndex([page], this.#indexReader(file, demand, urgent));
    const span = file.knownSpan(page);
    if (!span) throw missingPage(view, page);
    for (;;) {
      throwIfAborted(this.#signal);
      this.#frames.fetch(file, { offset: span.offset, length: span.size, spans: [span] }, demand);
      const extents = this.#frames.find(file, span) ?? [];
      if (urgent) for (const extent of extents) extent.ticket?.hurry();
      await Promise.all(extents.map((extent) => extent.arrival));
      const cached = this.peek(view, page);
      if (cached) return cached;
      const frame = this.#frames.read(extents, span, demand);
      if (frame) return this.#decode(view, file, span, frame, demand);
      if (!urgent || demand.done) throw new LitetapError('ABORTED', 'the page is no longer wanted');
    }
  }

  #decode(
    view: View,
    file: LtxFile,
    span: Span,
    frame: Uint8Array,
    demand: Demand,
    room?: Uint8Array,
  ): Uint8Array {
    const { page } = span;
    const cache = this.#cache;
    // Once a statement has filled the cache, each of its leaves would only push out an earlier one.
    const into = demand.scanning && demand.decoded > cache.size && !cache.isComplete ? room : undefined;
    try {
      const decoded = inFile(file.name, () => decodeFrame(frame, page, view.pageSize, into));
      const isHot = !demand.scanning || isInterior(decoded, page);
      this.misses++;
      demand.decoded += decoded.length;
      if (!into || isHot) cache.set(keyOf(view, page), into ? new Uint8Array(into) : decoded, isHot);
      return decoded;
    } catch (error) {
      this.#frames.discard(file, span);
      throw error;
    }
  }
}

function fileOf(view: View, page: number): LtxFile | undefined {
  return view.version(page) === 0 || page < 1 ? undefined : view.layout.fileOf(page);
}

function listFor<T>(lists: Map<LtxFile, T[]>, file: LtxFile): T[] {
  if (!lists.has(file)) lists.set(file, []);
  return lists.get(file) as T[];
}

/** Does `work` as if `parts` had been ordered already, so that it does not count on the same room. */
function whileOrdered<Part, T>(
  demand: Demand,
  parts: readonly Part[],
  sizeOf: (part: Part) => number,
  work: () => T,
): T {
  const bytes = parts.reduce((sum, part) => sum + sizeOf(part), 0);
  demand.ordered += bytes;
  const result = work();
  demand.ordered -= bytes;
  return result;
}

function missingPage(view: View, page: number): Error {
  return corrupt(`no file holds page ${page} of the database at TXID ${formatTxid(view.txid)}`);
}
