import type { SpillSpace, TempStorage } from './temp-storage.js';

/** A file is closed when the last range in it is freed, so this is how finely the disk is given back. */
const FILE_BYTES = 64 * 2 ** 20;

interface SpillFile {
  readonly storage: TempStorage;
  size: number;
  ranges: number;
}

/** Bytes that were moved out of memory. */
export interface Spilled {
  /** Undefined if the disk fails. */
  read(start: number, length: number): Uint8Array | undefined;
  free(): void;
}

/** Temporary files for what running statements have fetched and memory cannot hold. */
export class Spill {
  /** Bytes in the files that are open. */
  size = 0;
  readonly #space: SpillSpace | undefined;
  #last: SpillFile | undefined;
  #isBroken = false;

  constructor(space: SpillSpace | undefined) {
    this.#space = space;
  }

  /** How much more it would take. */
  get room(): number {
    return this.#isBroken || !this.#space ? 0 : this.#space.limit - this.size;
  }

  /** Undefined if there is no room, or the disk fails. */
  write(bytes: Uint8Array): Spilled | undefined {
    if (!this.#space || this.size + bytes.length > this.#space.limit) return undefined;
    let file = this.#last && this.#last.size < FILE_BYTES ? this.#last : undefined;
    try {
      file ??= { storage: this.#space.create(), size: 0, ranges: 0 };
      file.ranges++;
      file.storage.write(bytes, file.size);
    } catch {
      this.#isBroken = true;
      if (file) this.#release(file);
      return undefined;
    }
    this.#isBroken = false;
    this.#last = file;
    return this.#claim(file, bytes.length);
  }

  #claim(file: SpillFile, length: number): Spilled {
    const position = file.size;
    file.size += length;
    this.size += length;
    return {
      read(start, count) {
        try {
          const bytes = new Uint8Array(count);
          file.storage.read(bytes, position + start);
          return bytes;
        } catch {
          return undefined;
        }
      },
      free: () => this.#release(file),
    };
  }

  #release(file: SpillFile): void {
    if (--file.ranges > 0) return;
    this.size -= file.size;
    if (file === this.#last) this.#last = undefined;
    try {
      file.storage.close();
    } catch {
      // Nothing in it is needed.
    }
  }
}
