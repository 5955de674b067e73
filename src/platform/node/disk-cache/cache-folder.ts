import { accessSync, constants, mkdirSync, readdirSync, statSync } from 'node:fs';
import { mkdir, readdir, rm, stat, utimes } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { LRUCache } from 'lru-cache';
import { ignore, mapConcurrently } from '../../../base/async.js';
import { LitetapError, messageOf } from '../../../base/errors.js';
import { FOLDER_NAME, SEGMENT_NAME, writeBlocks } from './segment.js';

/** Eviction frees this much at a time, so that the folder is not counted again after every write. */
const HEADROOM = 0.1;
/** A folder's time is coarse: one that changed this recently may change again without showing it. */
const CLOCK_TICK_MS = 2000;

const folders = new Map<string, WeakRef<CacheFolder>>();

/** A folder of segments, kept under a size by dropping those least recently used. Processes may share it. */
export class CacheFolder {
  readonly path: string;
  readonly limit: number;
  readonly #touched = new LRUCache<string, true>({ max: 1024, ttl: 60_000 });
  /** The segments that this process has filled, until they are seen to have gone. */
  readonly whole = new Set<string>();
  /** The bytes that each hydration in this process means to keep here. */
  readonly #claims = new Map<object, number>();
  #lastListed: number | undefined;
  /** Bytes that may be written before the folder is counted again. */
  #allowance = 0;
  #trimming: Promise<void> | undefined;

  static at(cacheDir: string, limit: number): CacheFolder {
    const path = join(resolve(cacheDir), FOLDER_NAME);
    try {
      mkdirSync(path, { recursive: true, mode: 0o700 });
      accessSync(path, constants.W_OK);
    } catch (cause) {
      throw new LitetapError('LOCAL_IO', `cannot use ${cacheDir} as cacheDir: ${messageOf(cause)}`, {
        cause,
      });
    }
    const known = folders.get(path)?.deref();
    const folder = known?.limit === limit ? known : new CacheFolder(path, limit);
    folders.set(path, new WeakRef(folder));
    return folder;
  }

  private constructor(path: string, limit: number) {
    this.path = path;
    this.limit = limit;
  }

  /** Reserves up to `bytes` of what the folder is sure to keep, in place of `owner`'s last claim, and gives how many. */
  claim(owner: object, bytes: number): number {
    this.#claims.delete(owner);
    let room = this.limit * (1 - 2 * HEADROOM);
    for (const claimed of this.#claims.values()) room -= claimed;
    const granted = Math.max(0, Math.min(bytes, room));
    if (granted > 0) this.#claims.set(owner, granted);
    return granted;
  }

  /** Takes out of `whole` what has been deleted, by anyone. */
  forgetDeleted(): void {
    let names: Set<string> | undefined;
    try {
      const { ctimeMs } = statSync(this.path);
      if (ctimeMs === this.#lastListed) return;
      this.#lastListed = Date.now() - ctimeMs > CLOCK_TICK_MS ? ctimeMs : undefined;
      names = new Set(readdirSync(this.path));
    } catch {
      // A folder that has gone, or cannot be read, holds nothing.
    }
    for (const segment of this.whole) if (!names?.has(basename(segment))) this.whole.delete(segment);
  }

  touch(segment: string): void {
    if (this.#touched.has(segment)) return;
    this.#touched.set(segment, true);
    utimes(segment, new Date(), new Date()).catch(ignore);
  }

  async write(segment: string, firstSlot: number, bytes: Uint8Array): Promise<void> {
    const written = await writeBlocks(segment, firstSlot, bytes).catch(async () => {
      // A cache may be deleted at any time.
      await mkdir(this.path, { recursive: true, mode: 0o700 });
      return writeBlocks(segment, firstSlot, bytes);
    });
    this.#allowance -= Math.ceil(written / 4096) * 4096;
    while (this.#allowance < 0 || this.#trimming) {
      this.#trimming ??= this.#trim().finally(() => {
        this.#trimming = undefined;
      });
      await this.#trimming;
    }
  }

  async #trim(): Promise<void> {
    this.#allowance = this.limit * HEADROOM;
    const names = (await readdir(this.path)).filter((name) => SEGMENT_NAME.test(name));
    const segments = await mapConcurrently(names, 4, async (name) => {
      const path = join(this.path, name);
      const found = await stat(path).catch(ignore);
      return { path, used: found?.mtimeMs ?? 0, size: found ? found.blocks * 512 || found.size : 0 };
    });
    let total = segments.reduce((sum, { size }) => sum + size, 0);
    for (const { path, size } of segments.sort((a, b) => a.used - b.used)) {
      if (total <= this.limit * (1 - HEADROOM)) return;
      this.whole.delete(path);
      await rm(path, { force: true });
      total -= size;
    }
  }
}
