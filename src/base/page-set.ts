const CHUNK_BITS = 13;

/** A set of page numbers, in about a bit for each where they are dense. */
export class PageSet {
  /** How many were added. */
  size = 0;

  /** `chunks` can cross threads. */
  constructor(readonly chunks = new Map<number, Uint8Array>()) {}

  has(page: number): boolean {
    return ((this.chunks.get(page >>> CHUNK_BITS)?.[byteOf(page)] ?? 0) & bitOf(page)) !== 0;
  }

  /** Whether it is new. */
  add(page: number): boolean {
    let chunk = this.chunks.get(page >>> CHUNK_BITS);
    if (!chunk) {
      chunk = new Uint8Array(2 ** CHUNK_BITS / 8);
      this.chunks.set(page >>> CHUNK_BITS, chunk);
    }
    const byte = chunk[byteOf(page)] as number;
    if (byte & bitOf(page)) return false;
    chunk[byteOf(page)] = byte | bitOf(page);
    this.size++;
    return true;
  }
}

const byteOf = (page: number) => (page & (2 ** CHUNK_BITS - 1)) >>> 3;
const bitOf = (page: number) => 1 << (page & 7);
