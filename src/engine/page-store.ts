import type { SpillSpace, TempStorage } from '../base/temp-storage.js';

const MEMORY_BYTES = 48 * 2 ** 20;
/** A statement that keeps less than this opens no file, however many others have filled the memory. */
const LEAST_FOR_A_FILE = 2 ** 20;
/** Pages are cut from blocks that are used again, since a buffer for each leaves the allocator's memory in pieces. */
const BLOCK_BYTES = 64 * 1024;
const MOST_SPARE_BLOCKS = 32;
const WRITE_BYTES = 256 * 1024;

/** What all the `PageStore`s of one worker hold. */
export interface StoreRoom {
  memory: number;
  spilled: number;
  readonly spareBlocks: Uint8Array[];
  readonly space: SpillSpace;
}

/**
 * True pages that one statement and its passes read again and again, kept in the worker because asking for one costs
 * twenty times as much as reading it here. Past the memory for that, they go to a temporary file.
 */
export class PageStore {
  readonly #room: StoreRoom;
  /** The bytes, or their position in the file. */
  readonly #pages = new Map<number, Uint8Array | number>();
  readonly #blocks: Uint8Array[] = [];
  /** Bytes used of the last block. */
  #filled = BLOCK_BYTES;
  #offered = 0;
  #file: SpillFile | undefined;
  #isBroken = false;

  constructor(room: StoreRoom) {
    this.#room = room;
  }

  /** The bytes are good until the next call. */
  get(key: number, size: number): Uint8Array | undefined {
    const found = this.#pages.get(key);
    if (typeof found !== 'number') return found;
    try {
      return this.#isBroken ? undefined : this.#file?.read(found, size);
    } catch {
      return undefined;
    }
  }

  /** Copies the page, if there is room. */
  put(key: number, bytes: Uint8Array): void {
    const room = this.#room;
    if (this.#pages.has(key)) return;
    this.#offered += bytes.length;
    if (this.#filled + bytes.length > BLOCK_BYTES && room.memory < MEMORY_BYTES) {
      this.#blocks.push(room.spareBlocks.pop() ?? new Uint8Array(BLOCK_BYTES));
      this.#filled = 0;
      room.memory += BLOCK_BYTES;
    }
    if (this.#filled + bytes.length <= BLOCK_BYTES) {
      const copy = (this.#blocks.at(-1) as Uint8Array).subarray(this.#filled, this.#filled + bytes.length);
      copy.set(bytes);
      this.#pages.set(key, copy);
      this.#filled += bytes.length;
      return;
    }
    if (this.#isBroken || this.#offered < LEAST_FOR_A_FILE || room.spilled + bytes.length > room.space.limit)
      return;
    try {
      this.#file ??= new SpillFile(room.space.create());
      this.#pages.set(key, this.#file.append(bytes));
      room.spilled += bytes.length;
    } catch {
      // The caller's thread has every page, so a full disk only costs time.
      this.#isBroken = true;
    }
  }

  close(): void {
    const { spareBlocks } = this.#room;
    spareBlocks.push(...this.#blocks.slice(0, MOST_SPARE_BLOCKS - spareBlocks.length));
    this.#room.memory -= this.#blocks.length * BLOCK_BYTES;
    this.#room.spilled -= this.#file?.size ?? 0;
    this.#file?.storage.close();
  }
}

class SpillFile {
  size = 0;
  /** What has not been written yet: the bytes from `#written` on. */
  readonly #tail = new Uint8Array(WRITE_BYTES);
  #written = 0;
  #page = new Uint8Array(0);

  constructor(readonly storage: TempStorage) {}

  append(bytes: Uint8Array): number {
    if (this.size - this.#written + bytes.length > WRITE_BYTES) {
      this.storage.write(this.#tail.subarray(0, this.size - this.#written), this.#written);
      this.#written = this.size;
    }
    this.#tail.set(bytes, this.size - this.#written);
    this.size += bytes.length;
    return this.size - bytes.length;
  }

  read(position: number, size: number): Uint8Array {
    const start = position - this.#written;
    if (start >= 0) return this.#tail.subarray(start, start + size);
    if (this.#page.length !== size) this.#page = new Uint8Array(size);
    this.storage.read(this.#page, position);
    return this.#page;
  }
}
