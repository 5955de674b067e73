// The whole layout of a B-tree page, checked as `integrity_check` does. Nothing is allocated for a cell, because
// this runs on every page of a database.
import { INDEX_INTERIOR, INDEX_LEAF, TABLE_INTERIOR, TABLE_LEAF } from './record.js';

const MOST_PAYLOAD = 2 ** 31 - 1;
const SMALLEST_BLOCK = 4;

/** Where the cell or free block that starts at each offset ends. All zeros between uses. */
const blockEnds = new Int32Array(65536);

export const uint16At = (bytes: Uint8Array, at: number) =>
  ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
export const uint32At = (bytes: Uint8Array, at: number) =>
  ((uint16At(bytes, at) << 16) | uint16At(bytes, at + 2)) >>> 0;

/** A 64-bit integer from its two halves. */
export const joinHalves = (high: number, low: number) => (BigInt(high) << 32n) | BigInt(low >>> 0);

/** How much of a payload stays on its page. The rest goes to overflow pages. */
export function localSize(payload: number, usable: number, isTable: boolean): number {
  const most = isTable ? usable - 35 : ((((usable - 12) * 64) / 255) | 0) - 23;
  if (payload <= most) return payload;
  const least = ((((usable - 12) * 32) / 255) | 0) - 23;
  const filling = least + ((payload - least) % (usable - 4));
  return filling <= most ? filling : least;
}

/** Holds one page at a time. The arrays have an item for each cell. */
export class BtreePage {
  bytes: Uint8Array = new Uint8Array(0);
  number = 0;
  cellCount = 0;
  isLeaf = false;
  /** Whether it is keyed by rowid. A WITHOUT ROWID table is stored as an index. */
  isTable = false;
  readonly payloadAt: Int32Array;
  readonly payloadSize: Int32Array;
  readonly localSize: Int32Array;
  readonly rowidHigh: Int32Array;
  readonly rowidLow: Int32Array;
  readonly #usable: number;
  #header = 0;
  /** The halves of the varint that was read last. */
  #high = 0;
  #low = 0;

  /** `usable` is the page size without the reserved space. */
  constructor(usable: number) {
    const perCell = () => new Int32Array(Math.floor((usable - 8) / 6));
    this.#usable = usable;
    this.payloadAt = perCell();
    this.payloadSize = perCell();
    this.localSize = perCell();
    this.rowidHigh = perCell();
    this.rowidLow = perCell();
  }

  /** Says what is wrong with the page, if anything is. Only a sound page may be read further. */
  load(bytes: Uint8Array, number: number): string | undefined {
    const header = number === 1 ? 100 : 0;
    const type = bytes[header];
    this.bytes = bytes;
    this.number = number;
    this.#header = header;
    this.isLeaf = type === TABLE_LEAF || type === INDEX_LEAF;
    this.isTable = type === TABLE_LEAF || type === TABLE_INTERIOR;
    this.cellCount = uint16At(bytes, header + 3);
    if (!this.isLeaf && !this.isTable && type !== INDEX_INTERIOR)
      return `it is not a B-tree page (its type is ${type})`;
    const pointers = header + (this.isLeaf ? 8 : 12);
    const content = uint16At(bytes, header + 5) || 65536;
    if (this.cellCount > this.payloadAt.length || pointers + 2 * this.cellCount > content)
      return `its ${this.cellCount} cells do not fit`;
    if (content > this.#usable) return 'its content starts past its end';
    const problem = this.#loadCells(pointers, content) ?? this.#accountForSpace(content);
    if (problem) blockEnds.fill(0, 0, this.#usable);
    return problem;
  }

  /** From 0 to `cellCount`. */
  child(index: number): number {
    const { bytes } = this;
    const header = this.#header;
    return uint32At(bytes, index < this.cellCount ? uint16At(bytes, header + 12 + 2 * index) : header + 8);
  }

  firstOverflow(cell: number): number {
    return uint32At(this.bytes, (this.payloadAt[cell] as number) + (this.localSize[cell] as number));
  }

  #loadCells(pointers: number, content: number): string | undefined {
    const { bytes, isLeaf, isTable, cellCount } = this;
    const usable = this.#usable;
    const alwaysLocal = isTable ? usable - 35 : ((((usable - 12) * 64) / 255) | 0) - 23;
    for (let cell = 0; cell < cellCount; cell++) {
      const start = uint16At(bytes, pointers + 2 * cell);
      if (start < content || start > usable - SMALLEST_BLOCK)
        return `cell ${cell} is outside the content area`;
      let at = isLeaf ? start : start + 4;
      let size = 0;
      if (isLeaf || !isTable) {
        size = bytes[at] as number;
        if (size < 128) at++;
        else {
          at = this.#varint(at);
          size = this.#low;
          if (this.#high !== 0 || size >>> 0 > MOST_PAYLOAD) return `cell ${cell} has an impossible size`;
        }
      }
      if (isTable) {
        at = this.#varint(at);
        this.rowidHigh[cell] = this.#high;
        this.rowidLow[cell] = this.#low;
      }
      const local = size <= alwaysLocal ? size : localSize(size, usable, isTable);
      const end = Math.max(at + local + (local < size ? 4 : 0), start + SMALLEST_BLOCK);
      if (end > usable) return `cell ${cell} runs past the end of the page`;
      this.payloadAt[cell] = at;
      this.payloadSize[cell] = size;
      this.localSize[cell] = local;
      blockEnds[start] = end;
    }
    return undefined;
  }

  /** Every byte of the content area is in one cell, in one free block, or counted as a fragment. */
  #accountForSpace(content: number): string | undefined {
    const { bytes } = this;
    const usable = this.#usable;
    let blocks = this.cellCount;
    for (let at = uint16At(bytes, this.#header + 1), least = content; at !== 0; at = uint16At(bytes, at)) {
      const end = at + uint16At(bytes, at + 2);
      if (at < least || end < at + SMALLEST_BLOCK || end > usable) return 'its list of free blocks is broken';
      blockEnds[at] = end;
      blocks++;
      least = end + SMALLEST_BLOCK;
    }
    let fragments = 0;
    for (let at = content; at < usable; ) {
      const end = blockEnds[at] as number;
      blockEnds[at] = 0;
      if (end === 0) fragments++;
      else blocks--;
      at = end || at + 1;
    }
    if (blocks !== 0) return 'its cells or free blocks overlap';
    const stated = bytes[this.#header + 7];
    return fragments === stated ? undefined : `it has ${fragments} fragmented bytes, and states ${stated}`;
  }

  /** Gives the offset after it. */
  #varint(start: number): number {
    const { bytes } = this;
    let at = start;
    let high = 0;
    let low = 0;
    for (let byte = 128; byte >= 128; ) {
      byte = bytes[at++] ?? 0;
      if (at - start === 9) {
        high = (high << 8) | (low >>> 24);
        low = (low << 8) | byte;
        break;
      }
      high = (high << 7) | (low >>> 25);
      low = (low << 7) | (byte & 127);
    }
    this.#high = high;
    this.#low = low;
    return at;
  }
}

/** For a first page without SQLite's header. */
export const NOT_SQLITE =
  "its pages are not SQLite's; it is damaged, or encrypted (as by SQLCipher), which litetap cannot read";
