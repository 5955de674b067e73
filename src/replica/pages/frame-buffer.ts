import { ignore } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import { lowerBound, PageIndex, type Span } from '../../formats/ltx/page-index.js';
import type { LtxFile } from '../files/ltx-file.js';
import type { Range } from './ranges.js';
import { RequestQueue, type Ticket } from './request-queue.js';

export const FRAME_BUFFER_BYTES = 32 * 2 ** 20;
/** What a frame's bookkeeping weighs, which matters for pages that compress to nothing. */
const FRAME_OVERHEAD = 160;
/** A reader that only follows would otherwise fill the buffer with pages that were rewritten long ago. */
const STALE_GUESS_MS = 60_000;

/** Whoever asked for pages: what that has cost, and whether they are still wanted. */
export interface Demand {
  requests: number;
  bytes: number;
  done: boolean;
  /** Its pages are unlikely to be read again soon. */
  scanning: boolean;
}

export function newDemand(): Demand {
  return { requests: 0, bytes: 0, done: false, scanning: false };
}

/** Frames that came, or are coming, in one request. */
class Batch {
  bytes: Uint8Array | undefined;
  ticket: Ticket | undefined;
  /** Resolves when `bytes` is set, or the request was dropped. */
  arrival: Promise<void> | undefined;
  frames: Frame[] = [];
  unread = 0;
  weight = 0;
  readonly born = Date.now();
}

export class Frame {
  constructor(
    readonly key: string,
    readonly batch: Batch,
    /** Within the batch's bytes. */
    public start: number,
    readonly size: number,
  ) {}

  get bytes(): Uint8Array | undefined {
    return this.batch.bytes?.subarray(this.start, this.start + this.size);
  }

  /** Undefined if its request was dropped before it started. */
  async wait(urgent: boolean): Promise<Uint8Array | undefined> {
    if (urgent) this.batch.ticket?.hurry();
    await this.batch.arrival;
    return this.bytes;
  }
}

const keyOf = (file: LtxFile, page: number) => `${file.id}:${page}`;

/**
 * Frames read ahead, still compressed, until they are asked for. They wait here rather than in the page
 * cache so that a wrong guess pushes nothing out of it. The oldest go first.
 */
export class FrameBuffer {
  readonly #queue = new RequestQueue();
  readonly #frames = new Map<string, Frame>();
  readonly #batches = new Set<Batch>();
  #weight = 0;

  find(file: LtxFile, page: number): Frame | undefined {
    return this.#frames.get(keyOf(file, page));
  }

  /** The frame has been read. */
  release(frame: Frame): void {
    if (this.#frames.get(frame.key) !== frame) return;
    this.#frames.delete(frame.key);
    if (--frame.batch.unread === 0) this.#drop(frame.batch);
  }

  /** Keeps the frames that happen to lie in bytes read from `offset` for another reason. */
  keep(file: LtxFile, bytes: Uint8Array, offset: number): void {
    const { index } = file;
    if (!(index instanceof PageIndex)) return;
    const spans: Span[] = [];
    const end = lowerBound(index.offsets, offset + bytes.length + 1) - 1;
    for (let i = lowerBound(index.offsets, offset); i < end; i++) spans.push(index.span(i));
    if (spans.length > 0) this.#add(file, spans, offset, bytes.length).bytes = bytes;
  }

  /** Requests `range`, and gives its frames. `signal` is the replica's: a shared read outlives any one query. */
  fetch(file: LtxFile, range: Range, demand: Demand, signal: AbortSignal): readonly Frame[] {
    const { offset, length, spans } = range;
    const wanted = spans.reduce((sum, span) => sum + span.size, 0);
    const isSparse = wanted < length * 0.75;
    const batch = this.#add(file, spans, offset, isSparse ? wanted : length);
    const { frames } = batch;
    batch.ticket = this.#queue.add({
      length,
      signal,
      isAbandoned: () => demand.done,
      fetch: (attempt) => {
        demand.requests++;
        demand.bytes += length;
        return file.source.read(file.object, { offset, length, signal: attempt });
      },
    });
    batch.arrival = batch.ticket.result.then(
      (bytes) => {
        batch.ticket = undefined;
        if (bytes) file.isGone = false;
        if (bytes) batch.bytes = isSparse ? pack(bytes, frames, wanted) : bytes;
        else this.#drop(batch);
      },
      (error: unknown) => {
        if (hasCode(error, 'FILE_MISSING', 'FILE_CHANGED')) file.isGone = true;
        this.#drop(batch);
        throw error;
      },
    );
    batch.arrival.catch(ignore);
    return frames;
  }

  #add(file: LtxFile, spans: readonly Span[], offset: number, length: number): Batch {
    const batch = new Batch();
    batch.frames = spans.map(
      (span) => new Frame(keyOf(file, span.page), batch, span.offset - offset, span.size),
    );
    batch.unread = spans.length;
    batch.weight = length + spans.length * FRAME_OVERHEAD;
    this.#weight += batch.weight;
    for (const oldest of this.#batches) {
      if (this.#weight <= FRAME_BUFFER_BYTES && batch.born - oldest.born < STALE_GUESS_MS) break;
      this.#drop(oldest);
    }
    for (const frame of batch.frames) this.#frames.set(frame.key, frame);
    this.#batches.add(batch);
    return batch;
  }

  #drop(batch: Batch): void {
    if (!this.#batches.delete(batch)) return;
    this.#weight -= batch.weight;
    if (batch.unread === 0) return;
    for (const frame of batch.frames)
      if (this.#frames.get(frame.key) === frame) this.#frames.delete(frame.key);
  }
}

/** Leaves out the gaps that were fetched only to save requests. */
function pack(bytes: Uint8Array, frames: readonly Frame[], wanted: number): Uint8Array {
  const packed = new Uint8Array(wanted);
  let at = 0;
  for (const frame of frames) {
    packed.set(bytes.subarray(frame.start, frame.start + frame.size), at);
    frame.start = at;
    at += frame.size;
  }
  return packed;
}
