import { mixA, mixB, ValueHashes } from '../rows/digest.js';

/** A hash of all of a database's pages, which is brought up to date at the cost of what changed. */
export class Fingerprint {
  readonly #hashes = new ValueHashes(2);
  /** Two halves for each page, which are 0 for a page of zeros and for one that was never set. */
  #parts = new Int32Array(1024);
  #highest = 0;
  #a = 0;
  #b = 0;

  constructor(pageSize: number) {
    this.#hashes.setBytes(1, 0, new DataView(new ArrayBuffer(pageSize)), 0, pageSize);
  }

  set(page: number, { buffer, byteOffset, length }: Uint8Array): void {
    const { a, b } = this.#hashes;
    this.#hashes.setBytes(0, 0, new DataView(buffer, byteOffset, length), 0, length);
    if (a[0] === a[1] && b[0] === b[1]) this.#replace(page, 0, 0);
    else this.#replace(page, mixA(a[0] as number, page), mixB(b[0] as number, page));
  }

  /** Forgets the pages past `pageCount`, and gives 52 bits of the hash. */
  at(pageCount: number): number {
    for (; this.#highest > pageCount; this.#highest--) this.#replace(this.#highest, 0, 0);
    return (this.#a >>> 12) * 2 ** 32 + ((this.#b + pageCount) >>> 0);
  }

  #replace(page: number, a: number, b: number): void {
    if (2 * page >= this.#parts.length) {
      const grown = new Int32Array(2 * Math.ceil(1.5 * page));
      grown.set(this.#parts);
      this.#parts = grown;
    }
    const parts = this.#parts;
    this.#a = (this.#a + a - (parts[2 * page] as number)) | 0;
    this.#b = (this.#b + b - (parts[2 * page + 1] as number)) | 0;
    parts[2 * page] = a;
    parts[2 * page + 1] = b;
    this.#highest = Math.max(this.#highest, page);
  }
}
