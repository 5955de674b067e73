// Follows a write-ahead log without locks, by its salts and checksums alone.
//
// SQLite appends frames until a checkpoint has copied them all, and then starts the log again from the top, with new
// salts. Frames that are overwritten or cut off before we have read them are lost to us, and `poll` says so.
import { closeSync, fstatSync, openSync } from 'node:fs';
import { FRAME_HEADER_BYTES, WAL_HEADER_BYTES, WalCursor } from '../../../sqlite/wal.js';
import { readFully } from '../structure/page-reader.js';

const CHUNK_BYTES = 256 * 1024;

export interface WalListener {
  page(page: number, bytes: Uint8Array): void;
  /** The pages since the last call were one transaction. */
  commit(pageCount: number): void;
}

/** The end of a transaction in one run of the log, or that run's start. */
interface Position {
  readonly cursor: WalCursor;
  readonly offset: number;
}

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
    if (start.cursor.salts === reached.cursor.salts) return true;
    // The run that we were reading has ended, perhaps after more transactions. Each new run adds 1 to the first salt.
    const end = this.#advance(fd, reached);
    const isNext = BigInt.asUintN(32, (start.cursor.salts >> 32n) - (reached.cursor.salts >> 32n)) === 1n;
    return end !== undefined && isNext && this.#isIntactAt(fd, end) && this.#follow(fd, start);
  }

  /** Whether what followed `end` is still there. The new run writes in order, so it is if the frame before it is. */
  #isIntactAt(fd: number, end: Position): boolean {
    const wasCutShort = (fstatSync(fd).size - WAL_HEADER_BYTES) % this.#frameBytes !== 0;
    if (end.offset === WAL_HEADER_BYTES || wasCutShort) return false;
    readFully(fd, this.#chunk.subarray(0, FRAME_HEADER_BYTES), end.offset - this.#frameBytes);
    return this.#view.getBigUint64(8) === end.cursor.salts;
  }

  #start(fd: number): Position | undefined {
    readFully(fd, this.#chunk.subarray(0, WAL_HEADER_BYTES), 0);
    const cursor = WalCursor.after(this.#view);
    const fits = typeof cursor !== 'string' && cursor.pageSize === this.#pageSize;
    return fits ? { cursor, offset: WAL_HEADER_BYTES } : undefined;
  }

  /** Finds the last commit first, because frames after it may yet be rolled back. Undefined if they changed meanwhile. */
  #advance(fd: number, from: Position): Position | undefined {
    const end = this.#scan(fd, from, fstatSync(fd).size);
    return this.#scan(fd, from, end.offset, this.#listener).offset === end.offset ? end : undefined;
  }

  /** Goes over valid frames up to `limit`, and gives the last commit among them. */
  #scan(fd: number, from: Position, limit: number, listener?: WalListener): Position {
    const [chunk, view, frameBytes] = [this.#chunk, this.#view, this.#frameBytes];
    const cursor = from.cursor.copy();
    let { offset } = from;
    let committed = from;
    // Most polls find nothing, so the first read is of one frame.
    for (let most = frameBytes; offset + frameBytes <= limit; most = chunk.length) {
      const length = readFully(fd, chunk.subarray(0, Math.min(most, limit - offset)), offset);
      if (length < frameBytes) break;
      for (let at = 0; at + frameBytes <= length; at += frameBytes) {
        const [page, pageCount] = [view.getUint32(at), view.getUint32(at + 4)];
        if (cursor.pass(view, at)) return committed;
        offset += frameBytes;
        listener?.page(page, chunk.subarray(at + FRAME_HEADER_BYTES, at + frameBytes));
        if (pageCount === 0) continue;
        committed = { cursor: cursor.copy(), offset };
        listener?.commit(pageCount);
      }
    }
    return committed;
  }
}
