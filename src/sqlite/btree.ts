// Just enough of SQLite's page format to guess what will be read next. The pages may be damaged, so every
// loop here is bounded by the page's size, and bytes past its end read as zeros.

import { localSize } from './page.js';
import { INDEX_INTERIOR, INDEX_LEAF, TABLE_INTERIOR, TABLE_LEAF } from './record.js';

export interface Interior {
  readonly page: number;
  readonly children: Uint32Array;
}

/** A chain of overflow pages, of which only the first is known for sure. */
export interface Overflow {
  readonly first: number;
  readonly length: number;
}

class Cursor {
  at = 0;
  constructor(readonly bytes: Uint8Array) {}

  uint(size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + (this.bytes[this.at++] ?? 0);
    return value;
  }

  varint(): number {
    let value = 0;
    for (let i = 0; i < 8; i++) {
      const byte = this.bytes[this.at++] ?? 0;
      value = value * 128 + (byte & 127);
      if (byte < 128) return value;
    }
    const unsigned = value * 256 + this.uint(1);
    return unsigned >= 2 ** 63 ? unsigned - 2 ** 64 : unsigned;
  }
}

const headerAt = (page: number) => (page === 1 ? 100 : 0);
const typeOf = (bytes: Uint8Array, page: number) => bytes[headerAt(page)];

export function isInterior(bytes: Uint8Array, page: number): boolean {
  return typeOf(bytes, page) === TABLE_INTERIOR || typeOf(bytes, page) === INDEX_INTERIOR;
}

function isIndexLeaf(bytes: Uint8Array, page: number): boolean {
  return typeOf(bytes, page) === INDEX_LEAF;
}

export function isLeaf(bytes: Uint8Array, page: number): boolean {
  return typeOf(bytes, page) === TABLE_LEAF || isIndexLeaf(bytes, page);
}

function cellCount(bytes: Uint8Array, page: number): number {
  const at = headerAt(page) + 3;
  return Math.min((bytes[at] ?? 0) * 256 + (bytes[at + 1] ?? 0), bytes.length >>> 2);
}

function forEachCell(bytes: Uint8Array, page: number, visit: (cell: Cursor, index: number) => void): void {
  const cursor = new Cursor(bytes);
  const pointers = headerAt(page) + (isInterior(bytes, page) ? 12 : 8);
  for (let index = 0, count = cellCount(bytes, page); index < count; index++) {
    cursor.at = pointers + 2 * index;
    cursor.at = cursor.uint(2);
    visit(cursor, index);
  }
}

export function parseInterior(bytes: Uint8Array, page: number): Interior {
  const count = cellCount(bytes, page);
  const children = new Uint32Array(count + 1);
  forEachCell(bytes, page, (cell, index) => {
    children[index] = cell.uint(4);
  });
  children[count] = nextOverflow(bytes.subarray(headerAt(page) + 8));
  return { page, children };
}

export function overflows(bytes: Uint8Array, page: number): Overflow[] {
  const usable = bytes.length;
  const isIndex = isIndexLeaf(bytes, page);
  const found: Overflow[] = [];
  forEachCell(bytes, page, (cell) => {
    const payload = cell.varint();
    const local = localSize(payload, usable, !isIndex);
    if (local === payload) return;
    if (!isIndex) cell.varint();
    cell.at += local;
    found.push({ first: cell.uint(4), length: Math.ceil((payload - local) / (usable - 4)) });
  });
  return found;
}

/** What an interior page says of one child: in a table its rowids, and in an index a key that is next to its own. */
export type ChildBounds =
  /** Above `low`, up to `high`. Either is undefined at that edge of the page. */
  | { readonly low: bigint | undefined; readonly high: bigint | undefined }
  /** The cell, as a leaf would hold it. */
  | { readonly cell: Uint8Array };

export function boundsOfChild(bytes: Uint8Array, page: number, child: number, usable: number): ChildBounds {
  const count = cellCount(bytes, page);
  const cursor = new Cursor(bytes);
  const seekKey = (index: number) => {
    cursor.at = headerAt(page) + 12 + 2 * index;
    cursor.at = cursor.uint(2) + 4;
    return cursor.at;
  };
  if (typeOf(bytes, page) === INDEX_INTERIOR) {
    const start = seekKey(Math.min(child, count - 1));
    const payload = cursor.varint();
    const local = localSize(payload, usable, false);
    return { cell: bytes.subarray(start, cursor.at + local + (local < payload ? 4 : 0)) };
  }
  const rowid = (index: number) => {
    if (index < 0 || index >= count) return undefined;
    seekKey(index);
    let value = 0n;
    for (let i = 0; i < 8; i++) {
      const byte = cursor.uint(1);
      value = (value << 7n) | BigInt(byte & 127);
      if (byte < 128) return value;
    }
    return BigInt.asIntN(64, (value << 8n) | BigInt(cursor.uint(1)));
  };
  return { low: rowid(child - 1), high: rowid(child) };
}

export function nextOverflow(bytes: Uint8Array): number {
  return new Cursor(bytes).uint(4);
}
