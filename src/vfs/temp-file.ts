import { LitetapError } from '../base/errors.js';

/** Where SQLite keeps a temp table or a large sort. */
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

/** The room that all temp files of one VFS share. */
export interface TempSpace {
  used: number;
  readonly limit: number;
}

export class TempFile {
  size = 0;
  readonly #storage: TempStorage;
  readonly #space: TempSpace;

  constructor(storage: TempStorage, space: TempSpace) {
    this.#storage = storage;
    this.#space = space;
  }

  /** False if the file ends before `target` is full. */
  read(target: Uint8Array, offset: number): boolean {
    this.#storage.read(target, offset);
    return offset + target.length <= this.size;
  }

  write(bytes: Uint8Array, offset: number): void {
    this.#resize(Math.max(this.size, offset + bytes.length));
    this.#storage.write(bytes, offset);
  }

  truncate(size: number): void {
    this.#resize(size);
    this.#storage.truncate(size);
  }

  close(): void {
    this.#resize(0);
    this.#storage.close();
  }

  #resize(size: number): void {
    const { used, limit } = this.#space;
    if (size > this.size && used + size - this.size > limit) {
      throw new LitetapError(
        'LIMIT_EXCEEDED',
        `temp tables and sorts need more than the limit of ${limit} bytes (tempBytes)`,
      );
    }
    this.#space.used += size - this.size;
    this.size = size;
  }
}
