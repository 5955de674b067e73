import { createHash } from 'node:crypto';
import { mkdir, readdir, readFile, stat, utimes, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { untilAborted } from '../../src/base/async.js';
import { type ErrorCode, LitetapError } from '../../src/base/errors.js';
import type {
  ListOptions,
  Probed,
  ProbeOptions,
  ReadOptions,
  Store,
  StoreObject,
} from '../../src/store/store.js';

export interface StoreRequest {
  readonly operation: 'list' | 'read';
  /** The object's key, or the prefix listed. */
  readonly key: string;
  readonly offset?: number;
  readonly length?: number;
  /** Bytes handed over so far. */
  bytes: number;
}

/** An error code, a connection reset, a read cut half way, or no answer until the request is aborted. */
export type Fault = ErrorCode | 'reset' | 'cut' | 'stall';

/** A `Store` in memory that logs each request and fails on demand. */
export class MemoryStore implements Store {
  url = 'memory://replica';
  /** Objects in one page of a listing. */
  listPageSize = 1000;
  /** The order in which keys are listed, and compared with `startAfter`. */
  rank = (key: string) => key;
  /** Set by `allowProbes`. */
  probe: Store['probe'];
  /** Runs before each request is answered. It may wait, change the store, or name a fault. */
  intercept: ((request: StoreRequest) => Fault | undefined | Promise<Fault | undefined>) | undefined;
  /** Alters what a listing shows. */
  editListing: ((objects: StoreObject[]) => StoreObject[]) | undefined;
  requests: StoreRequest[] = [];
  /** The most requests that were being answered at once. */
  peakConcurrency = 0;
  #active = 0;
  readonly #objects = new Map<string, { object: StoreObject; bytes: Uint8Array }>();

  /** A copy of a folder, such as a fixture's. */
  static async fromFolder(path: string): Promise<MemoryStore> {
    const store = new MemoryStore();
    for (const key of await readdir(path, { recursive: true })) {
      if ((await stat(join(path, key))).isFile()) store.put(key, await readFile(join(path, key)));
    }
    return store;
  }

  put(key: string, bytes: Uint8Array, modified = Date.now()): void {
    const version = createHash('md5').update(bytes).digest('hex');
    this.#objects.set(key, { object: { key, size: bytes.length, version, modified }, bytes });
  }

  /** A copy of an object's bytes. */
  get(key: string): Buffer {
    const entry = this.#objects.get(key);
    if (!entry) throw new Error(`the store has no ${key}`);
    return Buffer.from(entry.bytes);
  }

  delete(key: string): void {
    this.#objects.delete(key);
  }

  clear(): void {
    this.#objects.clear();
  }

  keys(): string[] {
    return [...this.#objects.keys()].sort();
  }

  /** Writes every object below `path`, with its time, which is all that orders Litestream 0.3's files. */
  async writeTo(path: string): Promise<void> {
    for (const [key, { object, bytes }] of this.#objects) {
      await mkdir(dirname(join(path, key)), { recursive: true });
      await writeFile(join(path, key), bytes);
      // Half a millisecond on, so that rounding cannot make it an earlier one.
      const seconds = ((object.modified as number) + 0.5) / 1000;
      await utimes(join(path, key), seconds, seconds);
    }
  }

  /** What the requests since the last call cost. */
  takeCost(): { lists: number; reads: number; bytes: number } {
    const requests = this.requests.splice(0);
    const lists = requests.filter((request) => request.operation === 'list').length;
    return { lists, reads: requests.length - lists, bytes: requests.reduce((sum, r) => sum + r.bytes, 0) };
  }

  async *list(prefix: string, options: ListOptions = {}): AsyncGenerator<StoreObject[]> {
    // As in S3, each page shows the store as it is by then.
    for (let after = options.startAfter ?? ''; ; ) {
      await this.#admit({ operation: 'list', key: prefix, bytes: 0 }, options.signal);
      const rest = [...this.#objects.values()]
        .map((entry) => entry.object)
        .filter(({ key }) => key.startsWith(prefix) && (!after || this.rank(key) > this.rank(after)))
        .sort((a, b) => (this.rank(a.key) < this.rank(b.key) ? -1 : 1));
      const page = rest.slice(0, this.listPageSize);
      after = page.at(-1)?.key ?? after;
      yield this.editListing?.(page) ?? page;
      if (rest.length <= this.listPageSize) return;
    }
  }

  async *read(object: StoreObject, { offset, length, signal }: ReadOptions): AsyncGenerator<Uint8Array> {
    const { key } = object;
    const request: StoreRequest = { operation: 'read', key, offset, length, bytes: 0 };
    const cut = await this.#admit(request, signal);
    const entry = this.#objects.get(key);
    if (!entry) throw new LitetapError('FILE_MISSING', `${key} is gone`);
    if (entry.object.version !== object.version) throw new LitetapError('FILE_CHANGED', `${key} has changed`);
    if (!(offset >= 0 && length >= 1 && offset + length <= object.size)) {
      throw new LitetapError('STORE_MISCONFIGURED', `${length} bytes at ${offset} are outside ${key}`);
    }
    request.bytes = cut ? length >> 1 : length;
    yield Uint8Array.prototype.slice.call(entry.bytes, offset, offset + request.bytes);
    if (cut) throw new Error('socket hang up');
  }

  /** Lets a reader ask for a key that it has not listed, as S3 does. */
  allowProbes(): this {
    this.probe = async (key: string, { length, signal }: ProbeOptions): Promise<Probed> => {
      const request: StoreRequest = { operation: 'read', key, offset: 0, length, bytes: 0 };
      if (await this.#admit(request, signal)) throw new Error('socket hang up');
      const entry = this.#objects.get(key);
      if (!entry?.bytes.length) return entry ? 'unknown' : 'missing';
      request.bytes = Math.min(length, entry.bytes.length);
      return { object: entry.object, bytes: Uint8Array.prototype.slice.call(entry.bytes, 0, length) };
    };
    return this;
  }

  /** Logs a request and raises its fault. True if it is a read to cut. */
  async #admit(request: StoreRequest, signal: AbortSignal | undefined): Promise<boolean> {
    this.requests.push(request);
    this.peakConcurrency = Math.max(this.peakConcurrency, ++this.#active);
    try {
      const fault = await untilAborted(Promise.resolve(this.intercept?.(request)), signal);
      if (fault === undefined) return false;
      if (fault === 'cut' && request.operation === 'read') return true;
      if (fault === 'stall') return await untilAborted(new Promise<never>(() => {}), signal);
      if (fault === 'cut' || fault === 'reset') throw new Error('read ECONNRESET');
      throw new LitetapError(fault, `injected ${fault} for ${request.key}`);
    } finally {
      this.#active--;
    }
  }
}
