// Follows a write-ahead log without locks, by its salts and checksums alone.
//
// SQLite appends frames until a checkpoint has copied them all, and then starts the log again from the top, with new
// salts. Frames that are overwritten or cut off before we have read them are lost to us, and `poll` says so.
import { closeSync, fstatSync, openSync } from 'node:fs';
import { readFully } from '../structure/page-reader.js';

const HEADER_BYTES = 32;
const FRAME_HEADER_BYTES = 24;
/** Its lowest bit says whether checksums read big-endian words. */
const MAGIC = 0x377f0682;
const CHUNK_BYTES = 256 * 1024;

export interface WalListener {
  page(page: number, bytes: Uint8Array): void;
  /** The pages since the last call were one transaction. */
  commit(pageCount: number): void;
}

type Checksum = readonly [number, number];

/** The end of a transaction in one run of the log, or that run's start. */
interface Position {
  readonly salts: readonly [number, number];
  readonly isBigEndian: boolean;
  readonly offset: number;
  readonly checksum: Checksum;
}

function addChecksum(
  from: Checksum,
  view: DataView,
  start: number,
  end: number,
  isBigEndian: boolean,
): Checksum {
  let [a, b] = from;
  for (let at = start; at < end; at += 8) {
    a = (a + view.getInt32(at, !isBigEndian) + b) | 0;
    b = (b + view.getInt32(at + 4, !isBigEndian) + a) | 0;
  }
  return [a, b];
}

const holds = (view: DataView, at: number, [a, b]: Checksum) =>
  view.getInt32(at) === a && view.getInt32(at + 4) === b;
const isSameRun = (a: Position, b: Position) => a.salts[0] === b.salts[0] && a.salts[1] === b.salts[1];

export class WalFollower {
  readonly #path: string;
  readonly #pageSize: number;
  readonly #frameBytes: number;
  readonly #listener: WalListener;
  readonly #chunk: Uint8Array;
  readonly #view: DataView;
  #position: Position | undefined;
  #hasPolled = false;

  constructor(path: string, pageSize: number, listener: WalListener) {
    this.#path = path;
    this.#pageSize = pageSize;
    this.#frameBytes = FRAME_HEADER_BYTES + pageSize;
    this.#listener = listener;
    this.#chunk = new Uint8Array(Math.floor(CHUNK_BYTES / this.#frameBytes) * this.#frameBytes);
    this.#view = new DataView(this.#chunk.buffer);
  }

  /** False while there is no log, or an empty one. */
  get hasLog(): boolean {
    return this.#position !== undefined;
  }

  /** Passes on the transactions since the last call, or all in the log. False if any may have been missed. */
  poll(): boolean {
    const isFirst = !this.#hasPolled;
    this.#hasPolled = true;
    let fd: number;
    try {
      fd = openSync(this.#path, 'r');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      return !this.#position;
    }
    try {
      if (isFirst) this.#position = this.#start(fd);
      return this.#position ? this.#follow(fd, this.#position) : !this.#start(fd);
    } finally {
      closeSync(fd);
    }
  }

  #follow(fd: number, from: Position): boolean {
    const reached = this.#advance(fd, from);
    const start = reached && this.#start(fd);
    if (!start) return false;
    this.#position = reached;
    if (isSameRun(start, reached)) return true;
    // The run that we were reading has ended, perhaps after more transactions. Each new run adds 1 to the first salt.
    const end = this.#advance(fd, reached);
    const isNext = start.salts[0] === ((reached.salts[0] + 1) | 0);
    return end !== undefined && isNext && this.#isIntactAt(fd, end) && this.#follow(fd, start);
  }

  /** Whether what followed `end` is still there. The new run writes in order, so it is if the frame before it is. */
  #isIntactAt(fd: number, end: Position): boolean {
    const wasCutShort = (fstatSync(fd).size - HEADER_BYTES) % this.#frameBytes !== 0;
    if (end.offset === HEADER_BYTES || wasCutShort) return false;
    readFully(fd, this.#chunk.subarray(0, FRAME_HEADER_BYTES), end.offset - this.#frameBytes);
    return holds(this.#view, 8, end.salts);
  }

  #start(fd: number): Position | undefined {
    const view = this.#view;
    readFully(fd, this.#chunk.subarray(0, HEADER_BYTES), 0);
    if ((view.getInt32(0) & ~1) !== MAGIC || view.getInt32(8) !== this.#pageSize) return undefined;
    const isBigEndian = (view.getInt32(0) & 1) === 1;
    const checksum = addChecksum([0, 0], view, 0, 24, isBigEndian);
    if (!holds(view, 24, checksum)) return undefined;
    return { salts: [view.getInt32(16), view.getInt32(20)], isBigEndian, offset: HEADER_BYTES, checksum };
  }

  /** Finds the last commit first, because frames after it may yet be rolled back. Undefined if they changed meanwhile. */
  #advance(fd: number, from: Position): Position | undefined {
    const end = this.#scan(fd, from, fstatSync(fd).size);
    return this.#scan(fd, from, end.offset, this.#listener).offset === end.offset ? end : undefined;
  }

  /** Goes over valid frames up to `limit`, and gives the last commit among them. */
  #scan(fd: number, from: Position, limit: number, listener?: WalListener): Position {
    const [chunk, view, frameBytes] = [this.#chunk, this.#view, this.#frameBytes];
    let { offset, checksum } = from;
    let committed = from;
    // Most polls find nothing, so the first read is of one frame.
    for (let most = frameBytes; offset + frameBytes <= limit; most = chunk.length) {
      const length = readFully(fd, chunk.subarray(0, Math.min(most, limit - offset)), offset);
      if (length < frameBytes) break;
      for (let at = 0; at + frameBytes <= length; at += frameBytes) {
        const [page, pageCount] = [view.getUint32(at), view.getUint32(at + 4)];
        if (page === 0 || !holds(view, at + 8, from.salts)) return committed;
        checksum = addChecksum(checksum, view, at, at + 8, from.isBigEndian);
        checksum = addChecksum(checksum, view, at + FRAME_HEADER_BYTES, at + frameBytes, from.isBigEndian);
        if (!holds(view, at + 16, checksum)) return committed;
        offset += frameBytes;
        listener?.page(page, chunk.subarray(at + FRAME_HEADER_BYTES, at + frameBytes));
        if (pageCount === 0) continue;
        committed = { ...from, offset, checksum };
        listener?.commit(pageCount);
      }
    }
    return committed;
  }
}
