/** A file with no name: for a temp table, a large sort, or pages that memory cannot hold. */
export interface TempStorage {
  /** Fills `target`, with zeros where nothing was written. */
  read(target: Uint8Array, offset: number): void;
  write(bytes: Uint8Array, offset: number): void;
  truncate(size: number): void;
  close(): void;
}

const BLOCK = 64 * 1024;

export class MemoryStorage implements TempStorage {
  #blocks: (Uint8Array | undefined)[] = [];

  read(target: Uint8Array, offset: number): void {
    target.fill(0);
    this.#pieces(target, offset, (piece, block, start) => {
      piece.set(this.#blocks[block]?.subarray(start, start + piece.length) ?? []);
    });
  }

  write(bytes: Uint8Array, offset: number): void {
    this.#pieces(bytes, offset, (piece, block, start) => {
      this.#blocks[block] ??= new Uint8Array(BLOCK);
      this.#blocks[block].set(piece, start);
    });
  }

  truncate(size: number): void {
    this.#blocks = this.#blocks.slice(0, Math.ceil(size / BLOCK));
    this.#blocks[Math.floor(size / BLOCK)]?.fill(0, size % BLOCK);
  }

  close(): void {
    this.#blocks = [];
  }

  #pieces(
    bytes: Uint8Array,
    offset: number,
    visit: (piece: Uint8Array, block: number, start: number) => void,
  ): void {
    for (let done = 0; done < bytes.length; ) {
      const start = (offset + done) % BLOCK;
      const piece = bytes.subarray(done, done + BLOCK - start);
      visit(piece, Math.floor((offset + done) / BLOCK), start);
      done += piece.length;
    }
  }
}

/** Where a statement's pages go when memory is full. `create` may throw, and they are then fetched again. */
export interface SpillSpace {
  /** The most bytes that may be there at once. */
  readonly limit: number;
  create(): TempStorage;
}

/** For where there is no disk. */
export const MEMORY_SPILL: SpillSpace = { limit: 128 * 2 ** 20, create: () => new MemoryStorage() };
