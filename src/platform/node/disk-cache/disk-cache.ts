import { join } from 'node:path';
import { messageOf } from '../../../base/errors.js';
import type { Logger } from '../../../base/log.js';
import type { ByteSource } from '../../../replica/files/ltx-file.js';
import { Link } from '../../../store/link.js';
import type { ReadOptions, StoreObject } from '../../../store/store.js';
import type { CacheFolder } from './cache-folder.js';
import { BLOCK_SIZE, objectName, readBlocks, SEGMENT_BLOCKS } from './segment.js';

/** Past this, a slow disk goes without, rather than hold up reads or memory. */
const MOST_UNWRITTEN_BYTES = 32 * 2 ** 20;
/** A local disk, for the sake of planning reads from it. */
const DISK = new Link(10, 200_000);
const SEGMENT_SIZE = SEGMENT_BLOCKS * BLOCK_SIZE;

/** The range of an object that one file of the cache holds. */
export interface Segment {
  readonly path: string;
  readonly object: StoreObject;
  readonly offset: number;
  readonly length: number;
}

/** The blocks of one segment that a read touches. */
interface Part {
  readonly path: string;
  readonly firstSlot: number;
  readonly bytes: Uint8Array;
}

/** Keeps the bytes of LTX files on disk, still compressed, in front of the store. */
export class DiskCache implements ByteSource {
  readonly folder: CacheFolder;
  /** Whether it holds all that is likely to be read. */
  isComplete = false;
  readonly #store: ByteSource;
  readonly #log: Logger;
  readonly #writes = new Set<Promise<void>>();
  #unwritten = 0;
  #hasWarned = false;

  constructor(store: ByteSource, folder: CacheFolder, log: Logger) {
    this.#store = store;
    this.folder = folder;
    this.#log = log;
  }

  get url(): string {
    return this.#store.url;
  }

  get link(): Link {
    return this.isComplete ? DISK : this.#store.link;
  }

  async read(object: StoreObject, range: ReadOptions): Promise<Uint8Array> {
    const { bytes, unsaved } = await this.#load(object, range);
    if (unsaved.length > 0 && this.#unwritten < MOST_UNWRITTEN_BYTES) {
      this.#unwritten += range.length;
      const write: Promise<void> = this.#save(unsaved)
        .catch((error: unknown) => this.#warn(error))
        .then(() => {
          this.#unwritten -= range.length;
          this.#writes.delete(write);
        });
      this.#writes.add(write);
    }
    // The caller keeps what it is given, so it gets none of the blocks' other bytes.
    return bytes.slice();
  }

  segmentsOf(object: StoreObject): Segment[] {
    const name = objectName(this.url, object);
    return Array.from({ length: Math.ceil(object.size / SEGMENT_SIZE) }, (_, index) => {
      const offset = index * SEGMENT_SIZE;
      return {
        path: this.#pathOf(name, index),
        object,
        offset,
        length: Math.min(SEGMENT_SIZE, object.size - offset),
      };
    });
  }

  /** Resolves once all of it is on disk. */
  async fill({ path, object, offset, length }: Segment, signal: AbortSignal): Promise<void> {
    await this.#save((await this.#load(object, { offset, length, signal })).unsaved);
    this.folder.whole.add(path);
  }

  async flush(): Promise<void> {
    await Promise.all(this.#writes);
  }

  async #load(object: StoreObject, { offset, length, signal }: ReadOptions) {
    const start = offset - (offset % BLOCK_SIZE);
    const bytes = new Uint8Array(
      Math.min(object.size, Math.ceil((offset + length) / BLOCK_SIZE) * BLOCK_SIZE) - start,
    );
    const name = objectName(this.url, object);
    const parts = this.#split(name, start, bytes);
    const read = async ({ path, firstSlot, bytes }: Part) => {
      const wasWhole = this.folder.whole.has(path);
      const blocks = await readBlocks(path, firstSlot, bytes);
      if (wasWhole && blocks.includes(false)) this.folder.whole.delete(path);
      return blocks;
    };
    const found = (await Promise.all(parts.map(read))).flat();
    if (found.includes(true)) for (const { path } of parts) this.folder.touch(path);

    let unsaved: Part[] = [];
    if (found.includes(false)) {
      const from = found.indexOf(false) * BLOCK_SIZE;
      const missing = bytes.subarray(from, (found.lastIndexOf(false) + 1) * BLOCK_SIZE);
      missing.set(await this.#store.read(object, { offset: start + from, length: missing.length, signal }));
      unsaved = this.#split(name, start + from, missing);
    }
    return { bytes: bytes.subarray(offset - start, offset - start + length), unsaved };
  }

  /** `bytes` are whole blocks of the object, from `offset`. */
  #split(name: string, offset: number, bytes: Uint8Array): Part[] {
    const parts: Part[] = [];
    for (let at = 0; at < bytes.length; ) {
      const block = (offset + at) / BLOCK_SIZE;
      const firstSlot = block % SEGMENT_BLOCKS;
      const part = bytes.subarray(at, at + (SEGMENT_BLOCKS - firstSlot) * BLOCK_SIZE);
      parts.push({
        path: this.#pathOf(name, Math.floor(block / SEGMENT_BLOCKS)),
        firstSlot,
        bytes: part,
      });
      at += part.length;
    }
    return parts;
  }

  #pathOf(name: string, segment: number): string {
    return join(this.folder.path, `${name}-${segment}`);
  }

  async #save(parts: readonly Part[]): Promise<void> {
    for (const { path, firstSlot, bytes } of parts) await this.folder.write(path, firstSlot, bytes);
  }

  #warn(error: unknown): void {
    if (!this.#hasWarned) this.#log.warn('cannot write to the disk cache', { error: messageOf(error) });
    this.#hasWarned = true;
  }
}
