import type { Spill, Spilled } from '../base/spill.js';

const MEMORY_BYTES = 48 * 2 ** 20;
/** Pages are cut from blocks that are used again, since a buffer for each leaves the allocator's memory in pieces. */
const BLOCK_BYTES = 64 * 1024;
const MOST_SPARE_BLOCKS = 32;

/** What all the `PageStore`s of one worker share. */
export interface StoreRoom {
  memory: number;
  readonly spareBlocks: Uint8Array[];
  readonly spill: Spill;
}

/**
 * True pages that one statement and its passes read again and again, kept in the worker because asking for one costs
 * twenty times as much as reading it here. Past the memory for that they are spilled, and failing that asked for again.
 */
export class PageStore {
  readonly #room: StoreRoom;
  readonly #pages = new Map<number, Uint8Array | Spilled>();
  readonly #blocks: Uint8Array[] = [];
  /** Bytes used of the last block. */
  #filled = BLOCK_BYTES;

  constructor(room: StoreRoom) {
    this.#room = room;
  }

  get(key: number, size: number): Uint8Array | undefined {
    const found = this.#pages.get(key);
    return found instanceof Uint8Array ? found : found?.read(0, size);
  }

  /** Copies the page, if there is room. */
  put(key: number, bytes: Uint8Array): void {
    const room = this.#room;
    if (this.#pages.has(key)) return;
    if (this.#filled + bytes.length > BLOCK_BYTES) {
      if (room.memory >= MEMORY_BYTES) {
        const spilled = room.spill.write(bytes);
        if (spilled) this.#pages.set(key, spilled);
        return;
      }
      this.#blocks.push(room.spareBlocks.pop() ?? new Uint8Array(BLOCK_BYTES));
      this.#filled = 0;
      room.memory += BLOCK_BYTES;
    }
    const copy = (this.#blocks.at(-1) as Uint8Array).subarray(this.#filled, this.#filled + bytes.length);
    copy.set(bytes);
    this.#pages.set(key, copy);
    this.#filled += bytes.length;
  }

  close(): void {
    const { spareBlocks } = this.#room;
    spareBlocks.push(...this.#blocks.slice(0, MOST_SPARE_BLOCKS - spareBlocks.length));
    this.#room.memory -= this.#blocks.length * BLOCK_BYTES;
    for (const page of this.#pages.values()) if (!(page instanceof Uint8Array)) page.free();
  }
}
