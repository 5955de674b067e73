import { createCRC64, type IHasher } from 'hash-wasm';
import { FRAME_HEADER_SIZE } from './frame.js';

const ISO_POLYNOMIAL = 'd800000000000000';
/** Set in every checksum that LTX stores, so that none is zero. */
export const CHECKSUM_FLAG = 1n << 63n;

/** Each is a WebAssembly instance, which costs more to make than a small file does to check. */
const idle: IHasher[] = [];

/** CRC-64/ISO, as LTX uses it for files and for pages. */
export class Checksum {
  readonly #hasher: IHasher;

  private constructor(hasher: IHasher) {
    this.#hasher = hasher.init();
  }

  /** Lends one to `work`. */
  static async use<T>(work: (checksum: Checksum) => Promise<T>): Promise<T> {
    const hasher = idle.pop() ?? (await createCRC64(ISO_POLYNOMIAL));
    try {
      return await work(new Checksum(hasher));
    } finally {
      idle.push(hasher);
    }
  }

  add(bytes: Uint8Array): this {
    this.#hasher.update(bytes);
    return this;
  }

  /** A file's checksum takes a frame's header and size as stored, but its page decompressed. */
  addFrame(frame: Uint8Array, page: Uint8Array): void {
    const hasSize = frame[FRAME_HEADER_SIZE - 1] !== 0;
    this.add(frame.subarray(0, FRAME_HEADER_SIZE + (hasSize ? 4 : 0))).add(page);
  }

  /** The checksum of what was added, after which it starts afresh. */
  take(): bigint {
    const value = BigInt(`0x${this.#hasher.digest('hex')}`);
    this.#hasher.init();
    return value | CHECKSUM_FLAG;
  }
}

export function formatChecksum(checksum: bigint): string {
  return checksum.toString(16).padStart(16, '0');
}
