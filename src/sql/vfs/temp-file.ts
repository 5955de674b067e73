import { LitetapError } from '../../base/errors.js';
import type { TempStorage } from '../../base/temp-storage.js';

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
