import { ignore } from '../../base/async.js';
import { firstWhere } from '../../base/bisect.js';
import { hasCode } from '../../base/errors.js';
import { Spill, type Spilled } from '../../base/spill.js';
import type { SpillSpace } from '../../base/temp-storage.js';
import { lowerBound, PageIndex, type Span } from '../../formats/ltx/page-index.js';
import type { LtxFile } from '../files/ltx-file.js';
import type { Range, Stretch } from './ranges.js';
import { RequestQueue, type Ticket } from './request-queue.js';

const FRAME_BUFFER_BYTES = 32 * 2 ** 20;
/** What an extent's bookkeeping weighs. */
const EXTENT_OVERHEAD = 400;
/** A reader that only follows would otherwise fill the buffer with pages that were rewritten long ago. */
const STALE_GUESS_MS = 60_000;
const SCAN_EXTENT_BYTES = 64 * 1024;
/** The share of a request that may be bytes we have, to save splitting it. It keeps a statement under 1.1 times. */
const MOST_OVERLAP = 1 / 14;
/** Gaps that are fetched to save requests take up memory. */
const USUAL_WASTE = 6 * 2 ** 20;

/** Whoever asked for pages: what that has cost, and whether they are still wanted. */
export interface Demand {
  /** Requests that have been started for it, and their bytes. */
  requests: number;
  bytes: number;
  /** The same bytes, with those of the requests that are still queued. */
  ordered: number;
  done: boolean;
  /** Its pages are unlikely to be read again soon. */
  scanning: boolean;
  /** If set, what it fetches or reads is kept until `release`, so that it never fetches a byte twice. */
  held?: Set<Extent>;
  /** It goes through one tree once, so what it has read need not be kept. */
  readsOnce?: boolean;
  /** Bytes of pages that have been decoded for it. */
  decoded: number;
  /** The most bytes beside its pages that one prefetch may read, to save requests. */
  readonly mostWaste: number;
  /** Told of each page that is decoded from bytes that it fetched, with the size of its frame. */
  onOwnFrame?(page: number, size: number): void;
}

export function newDemand(): Demand {
  return {
    requests: 0,
    bytes: 0,
    ordered: 0,
    done: false,
    scanning: false,
    decoded: 0,
    mostWaste: USUAL_WASTE,
  };
}

/** Bytes of one file that came, or are coming, in one request. */
export class Extent {
  bytes: Uint8Array | undefined;
  spilled: Spilled | undefined;
  ticket: Ticket | undefined;
  /** Set until the bytes have come, or the request has been dropped. */
  arrival: Promise<void> | undefined;
  unread: number;
  /** Bytes between the frames that it was fetched for. */
  gaps = 0;
  holders = 0;
  isDropped = false;
  readonly born = Date.now();

  constructor(
    readonly file: number,
    readonly offset: number,
    readonly end: number,
    /** Who had it fetched. */
    public demand?: Demand,
  ) {
    this.unread = end - offset;
  }

  get length(): number {
    return this.end - this.offset;
  }

  read(from: number, to: number): Uint8Array | undefined {
    const start = from - this.offset;
    return this.bytes?.subarray(start, to - this.offset) ?? this.spilled?.read(start, to - from);
  }
}

/**
 * Ranges of LTX files, still compressed, until their pages are asked for. They wait here rather than in the page
 * cache so that a wrong guess pushes nothing out of it. The oldest go first: to a temporary file if a running
 * statement holds them, and otherwise for good.
 */
export class FrameBuffer {
  readonly spill: Spill;
  readonly #queue = new RequestQueue();
  /** By file id, in the file's order. They never overlap. */
  readonly #extents = new Map<number, Extent[]>();
  /** Those in memory, oldest first. */
  readonly #resident = new Set<Extent>();
  #weight = 0;

  constructor(space?: SpillSpace) {
    this.spill = new Spill(space);
  }

  /** The extents that hold the frame, or are bringing it. Undefined if any of it would take a request. */
  find(file: LtxFile, { offset, size }: Span): Extent[] | undefined {
    const found = this.within(file.id, offset, offset + size);
    let reached = offset;
    for (const extent of found) if (extent.offset <= reached) reached = extent.end;
    return reached >= offset + size ? found : undefined;
  }

  /** The frame, if it has arrived. It then counts as read. */
  take(file: LtxFile, span: Span, demand: Demand): Uint8Array | undefined {
    const found = this.find(file, span);
    return found && this.read(found, span, demand);
  }

  /** The frame in `extents`, which `find` or `fetch` gave, even if they have left the buffer since. */
  read(extents: readonly Extent[], { page, offset, size }: Span, demand: Demand): Uint8Array | undefined {
    for (const extent of extents) if (extent.arrival) return undefined;
    let frame: Uint8Array | undefined;
    for (const extent of extents) {
      const from = Math.max(offset, extent.offset);
      const part = extent.read(from, Math.min(offset + size, extent.end));
      if (!part) return void this.#drop(extent);
      if (part.length === size) frame = part;
      else {
        frame ??= new Uint8Array(size);
        frame.set(part, from - offset);
      }
      this.#hold(extent, demand);
      extent.unread -= part.length;
      if (extent.demand === demand) demand.onOwnFrame?.(page, size);
      // A scan is through with it once it has read all but the gaps, and has come to one of its ends.
      const isAtEnd = offset <= extent.offset || offset + size >= extent.end;
      const isOfScan = extent.length >= SCAN_EXTENT_BYTES || demand.bytes > FRAME_BUFFER_BYTES;
      const isPassed = demand.readsOnce && extent.holders === 1 && isOfScan;
      const isRead = extent.unread <= (isPassed && isAtEnd ? extent.gaps : 0);
      if (isRead && (extent.holders === 0 || isPassed)) this.#drop(extent);
      if (isRead && isPassed) demand.held?.delete(extent);
    }
    return frame;
  }

  /** Forgets a frame that is damaged, so that the next read asks the store again. */
  discard(file: LtxFile, { offset, size }: Span): void {
    for (const extent of this.within(file.id, offset, offset + size)) this.#drop(extent);
  }

  /** Keeps the frames that happen to lie in bytes read from `offset` for another reason. */
  keep(file: LtxFile, bytes: Uint8Array, offset: number): void {
    const { index } = file;
    // Without the whole index it is not known where the frames start and end.
    const bounds = index instanceof PageIndex ? index.offsets : [offset, offset + bytes.length];
    const start = bounds[lowerBound(bounds, offset)] ?? 0;
    const end = bounds[lowerBound(bounds, offset + bytes.length + 1) - 1] ?? 0;
    if (start < offset || end <= start || this.within(file.id, start, end).length > 0) return;
    const extent = this.#insert(new Extent(file.id, start, end));
    // A view of a few frames would keep a large index alive.
    const frames = bytes.subarray(start - offset, end - offset);
    this.#fill(extent, 2 * frames.length < bytes.length ? new Uint8Array(frames) : frames);
  }

  /** How many of the bytes from `start` to `end` would take a request. */
  missing(file: LtxFile, start: number, end: number): number {
    let bytes = end - start;
    for (const extent of this.within(file.id, start, end))
      bytes -= Math.min(end, extent.end) - Math.max(start, extent.offset);
    return bytes;
  }

  /** Requests what is missing of `range`. */
  fetch(file: LtxFile, range: Range, demand: Demand): void {
    const last = range.offset + range.length;
    const present = this.within(file.id, range.offset, last);
    let start = range.offset;
    let overlap = 0;
    const request = (end: number) => {
      if (end <= start) return;
      const wanted = range.spans.length === 0 ? end - start : bytesWithin(range.spans, start, end);
      if (wanted === 0) return;
      const extent = new Extent(file.id, start, end, demand);
      extent.gaps = extent.length - wanted;
      for (const covered of this.within(file.id, start, end)) this.#drop(covered);
      this.#request(file, this.#insert(extent), demand);
    };
    present.forEach((extent, index) => {
      const next = present[index + 1]?.offset ?? last;
      const isIsland = extent.offset > start && next > extent.end && !extent.arrival;
      const isOnlyOurs = extent.holders === (demand.held?.has(extent) ? 1 : 0);
      if (isIsland && isOnlyOurs && overlap + extent.length <= (next - start) * MOST_OVERLAP) {
        overlap += extent.length;
        return;
      }
      request(extent.offset);
      this.#hold(extent, demand);
      [start, overlap] = [extent.end, 0];
    });
    request(last);
  }

  /** Queues a request at the cost of `demand`. What it brings is not kept here. */
  order(
    file: LtxFile,
    offset: number,
    length: number,
    demand: Demand,
    isAbandoned = () => demand.done,
  ): Ticket {
    demand.ordered += length;
    const fetch = (signal: AbortSignal) => {
      demand.requests++;
      demand.bytes += length;
      return file.source.read(file.object, { offset, length, signal });
    };
    return this.#queue.add({ length, link: file.source.link, isAbandoned, fetch });
  }

  /** Keeps for `demand` what another's request brings. */
  hold(extents: readonly Extent[], demand: Demand): void {
    for (const extent of extents) this.#hold(extent, demand);
  }

  /** Lets go of what `demand` holds, and cancels what is still coming for nobody else. */
  release(demand: Demand): void {
    for (const extent of demand.held ?? []) {
      // The buffer outlives the statement, and must not keep it alive.
      if (extent.demand === demand && !extent.arrival) extent.demand = undefined;
      if (--extent.holders > 0) continue;
      if (extent.demand?.done) extent.ticket?.cancel();
      if (extent.spilled || extent.unread <= 0) this.#drop(extent);
    }
    demand.held = undefined;
  }

  #hold(extent: Extent, { held }: Demand): void {
    if (!held || extent.isDropped || held.has(extent)) return;
    held.add(extent);
    extent.holders++;
  }

  #request(file: LtxFile, extent: Extent, demand: Demand): void {
    const { offset, length } = extent;
    this.#hold(extent, demand);
    extent.ticket = this.order(file, offset, length, demand, () => demand.done && extent.holders === 0);
    extent.arrival = extent.ticket.result.then(
      (bytes) => {
        extent.ticket = extent.arrival = undefined;
        if (!bytes) return this.#drop(extent);
        file.isGone = false;
        this.#fill(extent, bytes);
      },
      (error: unknown) => {
        extent.ticket = extent.arrival = undefined;
        if (hasCode(error, 'FILE_MISSING', 'FILE_CHANGED')) file.isGone = true;
        this.#drop(extent);
        throw error;
      },
    );
    extent.arrival.catch(ignore);
  }

  #fill(extent: Extent, bytes: Uint8Array): void {
    extent.bytes = bytes;
    if (extent.isDropped) return;
    this.#weight += extent.length + EXTENT_OVERHEAD;
    for (const oldest of this.#resident) {
      const isStale = oldest.holders === 0 && extent.born - oldest.born >= STALE_GUESS_MS;
      if (this.#weight <= FRAME_BUFFER_BYTES && !isStale) break;
      if (oldest.holders > 0) oldest.spilled = this.spill.write(oldest.bytes as Uint8Array);
      if (oldest.spilled) this.#unload(oldest);
      else this.#drop(oldest);
      oldest.bytes = undefined;
    }
    this.#resident.add(extent);
  }

  #unload(extent: Extent): void {
    if (this.#resident.delete(extent)) this.#weight -= extent.length + EXTENT_OVERHEAD;
  }

  #insert(extent: Extent): Extent {
    const extents = this.#extents.get(extent.file) ?? [];
    extents.splice(firstEndingAfter(extents, extent.offset), 0, extent);
    this.#extents.set(extent.file, extents);
    return extent;
  }

  #drop(extent: Extent): void {
    if (extent.isDropped) return;
    extent.isDropped = true;
    this.#unload(extent);
    extent.spilled?.free();
    extent.spilled = undefined;
    // Its holders still name it, and must not keep its bytes alive.
    if (extent.holders > 0) extent.bytes = undefined;
    const extents = this.#extents.get(extent.file) as Extent[];
    extents.splice(firstEndingAfter(extents, extent.offset), 1);
    if (extents.length === 0) this.#extents.delete(extent.file);
  }

  /** All that is here or coming of the bytes from `start` to `end`. */
  within(file: number, start: number, end: number): Extent[] {
    const extents = this.#extents.get(file) ?? [];
    const first = firstEndingAfter(extents, start);
    let last = first;
    while (last < extents.length && (extents[last] as Extent).offset < end) last++;
    return extents.slice(first, last);
  }
}

function firstEndingAfter(extents: readonly Extent[], offset: number): number {
  return firstWhere(extents.length, (index) => (extents[index] as Extent).end > offset);
}

function bytesWithin(spans: readonly Stretch[], start: number, end: number): number {
  let bytes = 0;
  for (const { offset, size } of spans)
    bytes += Math.max(0, Math.min(end, offset + size) - Math.max(start, offset));
  return bytes;
}
