import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PageCache } from '../../replica/pages/page-cache.js';
import { Resources } from '../../replica/resources.js';

/** Of index pages, and by default as much again of others. SQLite's own cache makes better use of memory. */
const MEMORY_BYTES = 4 * 2 ** 20;
const INDEX_INTERIOR = 2;
const INDEX_LEAF = 10;

/**
 * `integrity_check` looks each row up in each index, in no useful order, and a request for every look-up would
 * take days. So this cache never lets go of an index's page: past a few megabytes they go to a nameless
 * temporary file. Tables are read in order, and stream through as in any query.
 */
export class IndexCache extends PageCache {
  /** Why pages could not be kept, if they could not. The check is then slow, but still right. */
  failure: unknown;
  readonly #inMemory = new Map<string, Uint8Array>();
  readonly #offsets = new Map<string, number>();
  #pageSize = 0;
  #file: number | undefined;

  override peek(key: string): Uint8Array | undefined {
    return super.peek(key) ?? this.#find(key);
  }

  override get(key: string, hot: boolean): Uint8Array | undefined {
    return super.get(key, hot) ?? this.#find(key);
  }

  override set(key: string, page: Uint8Array, hot: boolean): void {
    if (!this.keep(key, page)) super.set(key, page, hot);
  }

  /** Keeps the page if it is an index's, and says whether it did. */
  keep(key: string, page: Uint8Array): boolean {
    if (page[0] !== INDEX_LEAF && page[0] !== INDEX_INTERIOR) return false;
    this.#pageSize ||= page.length;
    if (page.length !== this.#pageSize || this.failure) return false;
    // `keys()` does not list these.
    this.isComplete = false;
    if (this.#inMemory.has(key) || this.#offsets.has(key)) return true;
    if (this.#inMemory.size * page.length < MEMORY_BYTES) {
      this.#inMemory.set(key, page);
      return true;
    }
    try {
      this.#file ??= openNameless();
      const offset = this.#offsets.size * page.length;
      if (writeSync(this.#file, page, 0, page.length, offset) < page.length)
        throw new Error('the disk is full');
      this.#offsets.set(key, offset);
      return true;
    } catch (error) {
      this.failure = error;
      return false;
    }
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
    this.failure ??= new Error('the cache is closed');
  }

  #find(key: string): Uint8Array | undefined {
    const offset = this.#offsets.get(key);
    if (offset === undefined || this.#file === undefined) return this.#inMemory.get(key);
    const page = new Uint8Array(this.#pageSize);
    return readSync(this.#file, page, 0, page.length, offset) === page.length ? page : undefined;
  }
}

export class VerifyResources extends Resources {
  override readonly cache: IndexCache;

  constructor(options: { cacheSize?: number }) {
    super(options);
    this.cache = new IndexCache(new Resources({ cacheSize: options.cacheSize ?? MEMORY_BYTES }).cache.size);
  }
}

function openNameless(): number {
  const path = join(tmpdir(), `litetap-${randomBytes(8).toString('hex')}`);
  const file = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return file;
}
