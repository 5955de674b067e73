import { dataView } from '../../base/bytes.js';
import { lockPage } from '../../sqlite/header.js';
import { FRAME_HEADER_BYTES, WAL_HEADER_BYTES, WalCursor } from '../../sqlite/wal.js';
import { corrupt } from '../ltx/errors.js';
import { checkPageCount, checkPageSize } from '../ltx/header.js';
import { type Fault, type GenerationFile, missingSegment } from './generations.js';
import type { ByteReader } from './lz4-stream.js';

/** `commit` is the database's size in pages if this frame ends a transaction, else 0. `data` is only lent. */
export type OnFrame = (page: number, data: Uint8Array, commit: number) => Promise<void> | undefined;

/**
 * The first transaction of an index. Nothing records where the index before should have ended, but if the
 * database now has pages that nobody wrote, it has lost its last segment.
 */
class IndexStart {
  readonly #gap: Fault;
  readonly #pageCount: number;
  readonly #added: number[] = [];

  constructor(gap: Fault, pageCount: number) {
    this.#gap = gap;
    this.#pageCount = pageCount;
  }

  add(page: number): void {
    if (page > this.#pageCount) this.#added.push(page);
  }

  check(commit: number, pageSize: number): void {
    const added = Uint32Array.from([...this.#added, lockPage(pageSize)]).sort();
    let reached = this.#pageCount;
    for (const page of added) if (page === reached + 1) reached = page;
    if (reached < commit) throw this.#gap;
  }
}

/** Follows a generation's segments, which joined are one SQLite WAL file for each index. */
export class WalReader {
  pageSize: number | undefined;
  /** The size in pages after the last transaction read. */
  pageCount: number | undefined;
  #index: number;
  #offset = 0;
  #frames = 0;
  #committedFrames = 0;
  #cursor: WalCursor | undefined;
  #frame = new Uint8Array(0);
  #indexStart: IndexStart | undefined;

  /** It starts at the beginning of WAL `index`. */
  constructor(index: number, pageSize?: number) {
    this.#index = index;
    this.pageSize = pageSize;
  }

  /** Stands in for a TXID: the index, then one more than the frames up to its last commit. */
  get txid(): bigint {
    return (BigInt(this.#index) << 32n) + BigInt(this.#committedFrames + 1);
  }

  /** What is missing between the segments read and `segment`, if anything. */
  gapBefore(segment: GenerationFile): Fault | undefined {
    const { index, offset } = segment;
    // Litestream ends each index with a commit, so one that stops elsewhere has lost its end.
    const mayEnd = this.#offset > 0 && this.#frames === this.#committedFrames;
    if (index > this.#index && mayEnd) {
      const adjoins = index === this.#index + 1 && offset === 0;
      return adjoins ? undefined : missingSegment(segment, this.#index + 1, 0);
    }
    return index > this.#index || offset > this.#offset
      ? missingSegment(segment, this.#index, this.#offset)
      : undefined;
  }

  async read(segment: GenerationFile, reader: ByteReader, onFrame?: OnFrame): Promise<void> {
    const gap = this.gapBefore(segment);
    if (gap) throw gap;
    if (segment.index > this.#index) {
      this.#indexStart =
        this.pageCount === undefined
          ? undefined
          : new IndexStart(missingSegment(segment, this.#index, this.#offset), this.pageCount);
      this.#index = segment.index;
      this.#offset = this.#frames = this.#committedFrames = 0;
    }
    if (segment.offset < this.#offset) {
      throw corrupt(
        `it starts at byte ${segment.offset} of the WAL, but the segment before it ends at ${this.#offset}`,
      );
    }
    if (this.#offset === 0) await this.#readHeader(reader);

    const frame = this.#frame;
    const view = dataView(frame);
    const data = frame.subarray(FRAME_HEADER_BYTES);
    for (let length = await reader.fill(frame); length > 0; length = await reader.fill(frame)) {
      const name = `WAL frame ${++this.#frames}`;
      if (length < frame.length) throw corrupt(`it ends in the middle of ${name}`);
      const problem = this.#cursor?.pass(view, 0);
      if (problem) throw corrupt(`${name} ${problem}`);
      const page = checkPageCount(view.getUint32(0));
      const commit = checkPageCount(view.getUint32(4));
      this.#indexStart?.add(page);
      if (commit > 0) {
        this.#indexStart?.check(commit, data.length);
        [this.pageCount, this.#committedFrames, this.#indexStart] = [commit, this.#frames, undefined];
      }
      const writing = onFrame?.(page, data, commit);
      if (writing) await writing;
    }
    this.#offset += reader.position;
  }

  async #readHeader(reader: ByteReader): Promise<void> {
    const header = new Uint8Array(WAL_HEADER_BYTES);
    const isWhole = (await reader.fill(header)) === header.length;
    const cursor = WalCursor.after(dataView(isWhole ? header : header.fill(0)));
    if (typeof cursor === 'string') throw corrupt(cursor);
    const pageSize = checkPageSize(cursor.pageSize);
    this.pageSize ??= pageSize;
    if (pageSize !== this.pageSize) {
      throw corrupt(`its page size is ${pageSize}, but the database's is ${this.pageSize}`);
    }
    this.#cursor = cursor;
    this.#frame = new Uint8Array(FRAME_HEADER_BYTES + pageSize);
  }
}
