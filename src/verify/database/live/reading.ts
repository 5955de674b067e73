// Reads a database that is being written, at one consistent state, without taking a lock.
//
// Only a checkpoint writes to the database file, and only pages that are in the log. So the file, read at any pace,
// with every transaction since the start laid over it, is the database as of the last of them.
import { closeSync, fstatSync, ftruncateSync, openSync, statSync, writeSync } from 'node:fs';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { LitetapError, messageOf } from '../../../base/errors.js';
import { pageSizeIn } from '../../../sqlite/header.js';
import { readFully } from '../structure/page-reader.js';
import { Fingerprint } from './fingerprint.js';
import { WalFollower } from './wal.js';

const CHUNK_BYTES = 2 ** 19;
/** A file's time is coarse, so a write just after another may leave it as it was. */
const CLOCK_TICK_MS = 20;

/** One attempt. It is good for as long as no transaction is missed. */
export class LiveReading {
  readonly pageSize: number;
  pageCount = 0;
  readonly #path: string;
  readonly #fd: number;
  readonly #fingerprint: Fingerprint;
  readonly #wal: WalFollower;
  readonly #onState: (fingerprint: number) => void;
  /** Until the file has been read: the pages that the log has given, and where the state is copied to. */
  #fromLog: Set<number> | undefined = new Set();
  #copy: number | undefined;
  #stamp = '';

  /** `onState` is told of the state that `read` arrives at, and of each after it. */
  constructor(path: string, copy: number | undefined, onState: (fingerprint: number) => void) {
    this.#path = path;
    this.#fd = openSync(path, 'r');
    this.#copy = copy;
    this.#onState = onState;
    const header = new Uint8Array(100);
    readFully(this.#fd, header, 0);
    this.pageSize = pageSizeIn(header) ?? 0;
    if (!this.pageSize) throw new LitetapError('INVALID_ARGUMENT', `${path} is not a SQLite database`);
    this.#fingerprint = new Fingerprint(this.pageSize);
    this.#wal = new WalFollower(`${path}-wal`, this.pageSize, {
      page: (page, bytes) => {
        this.#fromLog?.add(page);
        this.#fingerprint.set(page, bytes);
        this.#write(page, bytes);
      },
      commit: (pageCount) => {
        this.pageCount = pageCount;
        if (!this.#fromLog) onState(this.#fingerprint.at(pageCount));
      },
    });
  }

  /** False if the writer got ahead of us. */
  async read(): Promise<boolean> {
    if (this.#copy !== undefined) ftruncateSync(this.#copy, 0);
    this.#stamp = this.#currentStamp();
    if (!this.poll()) return false;
    if (!this.#wal.hasLog) await setTimeout(CLOCK_TICK_MS);
    const filePages = Math.floor(fstatSync(this.#fd).size / this.pageSize);
    this.pageCount ||= filePages;
    const chunk = new Uint8Array(CHUNK_BYTES);
    for (let first = 1, nextPoll = 0; first <= filePages; first += CHUNK_BYTES / this.pageSize) {
      this.#readFrom(first, chunk.subarray(0, (filePages - first + 1) * this.pageSize));
      await setImmediate();
      const now = performance.now();
      if (now < nextPoll) continue;
      if (!this.poll()) return false;
      // Each poll goes over a long transaction that is still open, so polls get at most half of the time.
      nextPoll = 2 * performance.now() - now;
    }
    if (!this.poll()) return false;
    this.#fromLog = undefined;
    this.#copy = undefined;
    this.#onState(this.#fingerprint.at(this.pageCount));
    return true;
  }

  /** Takes in what has been committed since the last call. False if any of it may have been missed. */
  poll(): boolean {
    if (!this.#wal.poll()) return false;
    // Without a log, nothing may have touched the file, and no journal may hold what it should be rolled back to.
    return this.#wal.hasLog || (!this.#hasJournal() && this.#currentStamp() === this.#stamp);
  }

  close(): void {
    closeSync(this.#fd);
  }

  #readFrom(first: number, chunk: Uint8Array): void {
    const { pageSize } = this;
    readFully(this.#fd, chunk, (first - 1) * pageSize);
    const count = chunk.length / pageSize;
    for (let i = 0, start = 0; i <= count; i++) {
      if (i < count && !this.#fromLog?.has(first + i)) {
        this.#fingerprint.set(first + i, chunk.subarray(i * pageSize, (i + 1) * pageSize));
        continue;
      }
      this.#write(first + start, chunk.subarray(start * pageSize, i * pageSize));
      start = i + 1;
    }
  }

  #write(page: number, bytes: Uint8Array): void {
    try {
      for (let done = 0; this.#copy !== undefined && done < bytes.length; )
        done += writeSync(this.#copy, bytes, done, bytes.length - done, (page - 1) * this.pageSize + done);
    } catch (cause) {
      throw new LitetapError(
        'LOCAL_IO',
        `cannot write a temporary copy of the live database: ${messageOf(cause)}`,
      );
    }
  }

  #currentStamp(): string {
    const { ino, size, mtimeNs } = statSync(this.#path, { bigint: true });
    return `${ino} ${size} ${mtimeNs}`;
  }

  /** A journal that is done with is gone, empty, or starts with zeros. */
  #hasJournal(): boolean {
    let fd: number;
    try {
      fd = openSync(`${this.#path}-journal`, 'r');
    } catch {
      return false;
    }
    const start = new Uint8Array(1);
    readFully(fd, start, 0);
    closeSync(fd);
    return start[0] !== 0;
  }
}
