// The pages of a B-tree. They may be damaged: `seek` says so, `cell` throws, and the functions at the end, whose
// results only guide prefetching, pass over it.
import { joinHalves, malformed, uint16At, uint32At, Varint } from './bytes.js';

export const INDEX_INTERIOR = 2;
export const TABLE_INTERIOR = 5;
export const INDEX_LEAF = 10;
export const TABLE_LEAF = 13;
/** A cell or a free block takes up at least this many bytes. */
export const SMALLEST_BLOCK = 4;
const LARGEST_PAYLOAD = 2 ** 31 - 1;

export interface Cell {
  /** 0 outside a rowid table. */
  readonly rowid: bigint;
  readonly size: number;
  /** The part of the payload that is on the page. */
  readonly local: Uint8Array;
  /** The first page of the rest, if there is any. */
  readonly overflow: number | undefined;
}

const varint = new Varint();
const headerAt = (page: number) => (page === 1 ? 100 : 0);

export function isInterior(bytes: Uint8Array, page: number): boolean {
  return bytes[headerAt(page)] === TABLE_INTERIOR || bytes[headerAt(page)] === INDEX_INTERIOR;
}

export function isLeaf(bytes: Uint8Array, page: number): boolean {
  return bytes[headerAt(page)] === TABLE_LEAF || bytes[headerAt(page)] === INDEX_LEAF;
}

/** A page, and a cursor on one of its cells. Moving that allocates nothing, since verify goes over every cell. */
export class BtreePage {
  readonly bytes: Uint8Array;
  readonly number: number;
  /** The page size without the reserved space. */
  readonly usable: number;
  /** Where the page's header is, and the array of its cells' offsets. */
  readonly headerAt: number;
  readonly pointersAt: number;
  readonly type: number;
  readonly isLeaf: boolean;
  readonly isInterior: boolean;
  /** Whether it is keyed by rowid. A WITHOUT ROWID table is stored as an index. */
  readonly isTable: boolean;
  /** Whether its cells have a payload. */
  readonly holdsRows: boolean;
  readonly cellCount: number;
  readonly #mostLocal: number;

  // The cell that `seek` went to.
  cellIndex = 0;
  cellStart = 0;
  cellEnd = 0;
  payloadAt = 0;
  payloadSize = 0;
  /** How much of the payload is on the page. The rest is on overflow pages. */
  localSize = 0;
  rowidHigh = 0;
  rowidLow = 0;

  constructor(bytes: Uint8Array, number: number, usable = bytes.length) {
    this.bytes = bytes;
    this.number = number;
    this.usable = usable;
    this.headerAt = headerAt(number);
    this.type = bytes[this.headerAt] ?? 0;
    this.isLeaf = isLeaf(bytes, number);
    this.isInterior = isInterior(bytes, number);
    this.isTable = this.type === TABLE_LEAF || this.type === TABLE_INTERIOR;
    this.holdsRows = this.isLeaf || this.type === INDEX_INTERIOR;
    this.cellCount = uint16At(bytes, this.headerAt + 3);
    this.pointersAt = this.headerAt + (this.isLeaf ? 8 : 12);
    this.#mostLocal = this.isTable ? usable - 35 : ((((usable - 12) * 64) / 255) | 0) - 23;
  }

  /** Says what is wrong with the cell, if anything is. */
  seek(index: number): string | undefined {
    const { bytes } = this;
    const start = uint16At(bytes, this.pointersAt + 2 * index);
    if (start < this.pointersAt || start > this.usable - SMALLEST_BLOCK) return 'is outside the content area';
    let at = this.isLeaf ? start : start + 4;
    let size = 0;
    if (this.holdsRows) {
      size = bytes[at] as number;
      if (size < 128) at++;
      else {
        at = varint.read(bytes, at);
        if (varint.size > LARGEST_PAYLOAD) return 'has an impossible size';
        size = varint.low;
      }
    }
    if (this.isTable) {
      at = varint.read(bytes, at);
      this.rowidHigh = varint.high;
      this.rowidLow = varint.low;
    }
    const local = size <= this.#mostLocal ? size : this.#localPart(size);
    this.cellIndex = index;
    this.cellStart = start;
    this.cellEnd = at + local + (local < size ? 4 : 0);
    this.payloadAt = at;
    this.payloadSize = size;
    this.localSize = local;
    return this.cellEnd > this.usable ? 'runs past the end of the page' : undefined;
  }

  get rowid(): bigint {
    return joinHalves(this.rowidHigh, this.rowidLow);
  }

  /** Undefined if the whole payload is on the page. */
  get overflow(): Overflow | undefined {
    const rest = this.payloadSize - this.localSize;
    if (rest === 0) return undefined;
    return { first: uint32At(this.bytes, this.cellEnd - 4), length: Math.ceil(rest / (this.usable - 4)) };
  }

  cell(index: number): Cell {
    const problem = this.seek(index);
    if (problem) throw malformed(`cell ${index} of page ${this.number} ${problem}`);
    const local = this.bytes.subarray(this.payloadAt, this.payloadAt + this.localSize);
    return { rowid: this.rowid, size: this.payloadSize, local, overflow: this.overflow?.first };
  }

  cells(): Cell[] {
    return this.holdsRows ? Array.from({ length: this.cellCount }, (_, index) => this.cell(index)) : [];
  }

  /** From 0 to `cellCount`. 0, which is no page, if the cell is not on this one. */
  child(index: number): number {
    const at = index < this.cellCount ? uint16At(this.bytes, this.pointersAt + 2 * index) : this.headerAt + 8;
    return at > 0 && at + 4 <= this.usable ? uint32At(this.bytes, at) : 0;
  }

  children(): Uint32Array {
    const children = new Uint32Array(Math.min(this.cellCount, this.usable >>> 2) + 1);
    for (let index = 0; index < children.length; index++) children[index] = this.child(index);
    return children;
  }

  #localPart(size: number): number {
    const least = ((((this.usable - 12) * 32) / 255) | 0) - 23;
    const filling = least + ((size - least) % (this.usable - 4));
    return filling <= this.#mostLocal ? filling : least;
  }
}

export interface Interior {
  readonly page: number;
  readonly children: Uint32Array;
}

export function parseInterior(bytes: Uint8Array, page: number): Interior {
  return { page, children: new BtreePage(bytes, page).children() };
}

/** A chain of overflow pages, of which only the first is known for sure. */
export interface Overflow {
  readonly first: number;
  readonly length: number;
}

export function overflows(bytes: Uint8Array, number: number, usable?: number): Overflow[] {
  const page = new BtreePage(bytes, number, usable);
  const found: Overflow[] = [];
  for (let index = 0; index < page.cellCount && !page.seek(index); index++) {
    const { overflow } = page;
    if (overflow) found.push(overflow);
  }
  return found;
}

export function nextOverflow(bytes: Uint8Array): number {
  return uint32At(bytes, 0);
}

/** What an interior page says of one child: in a table its rowids, and in an index a key that is next to its own. */
export type ChildBounds =
  /** Above `low`, up to `high`. Either is undefined at that edge of the page. */
  | { readonly low: bigint | undefined; readonly high: bigint | undefined }
  /** The cell, as a leaf would hold it. */
  | { readonly cell: Uint8Array };

export function boundsOfChild(bytes: Uint8Array, number: number, child: number, usable: number): ChildBounds {
  const page = new BtreePage(bytes, number, usable);
  if (page.holdsRows) {
    page.seek(Math.min(child, page.cellCount - 1));
    return { cell: bytes.subarray(page.cellStart + 4, page.cellEnd) };
  }
  const rowid = (index: number) =>
    index < 0 || index >= page.cellCount || page.seek(index) ? undefined : page.rowid;
  return { low: rowid(child - 1), high: rowid(child) };
}
