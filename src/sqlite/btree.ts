// Just enough of SQLite's page format to guess what will be read next. The pages may be damaged, so every
// loop here is bounded by the page's size, and bytes past its end read as zeros.

const INDEX_INTERIOR = 2;
const TABLE_INTERIOR = 5;
const INDEX_LEAF = 10;
const TABLE_LEAF = 13;
const MOST_COLUMNS = 16;

export interface Interior {
  readonly page: number;
  readonly children: Uint32Array;
  /** In a table: the largest rowid under each child but the last. */
  readonly rowids: Float64Array | undefined;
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

export function isIndexLeaf(bytes: Uint8Array, page: number): boolean {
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
  const rowids = typeOf(bytes, page) === TABLE_INTERIOR ? new Float64Array(count) : undefined;
  forEachCell(bytes, page, (cell, index) => {
    children[index] = cell.uint(4);
    if (rowids) rowids[index] = cell.varint();
  });
  children[count] = nextOverflow(bytes.subarray(headerAt(page) + 8));
  return { page, children, rowids };
}

const INTEGER_SIZES = [0, 1, 2, 3, 4, 6, 8];
const fieldSize = (type: number) =>
  type >= 12 ? Math.floor((type - 12) / 2) : type === 7 ? 8 : (INTEGER_SIZES[type] ?? 0);

/**
 * The integers in each column of a leaf, NaN where there is none, as possible keys into a table. An index
 * entry ends with its rowid, so an index's columns are counted from the last.
 */
export function integerColumns(bytes: Uint8Array, page: number): (Float64Array | undefined)[] {
  const isIndex = isIndexLeaf(bytes, page);
  const count = cellCount(bytes, page);
  const columns: (Float64Array | undefined)[] = [];
  const types: number[] = [];
  forEachCell(bytes, page, (cell, index) => {
    cell.varint();
    const rowid = isIndex ? undefined : cell.varint();
    const body = cell.at + cell.varint();
    types.length = 0;
    while (cell.at < body && types.length < MOST_COLUMNS) types.push(cell.varint());
    cell.at = body;
    const set = (column: number, value: number) => {
      const values = columns[column] ?? new Float64Array(count).fill(Number.NaN);
      columns[column] = values;
      values[index] = value;
    };
    if (rowid !== undefined) set(0, rowid);
    types.forEach((type, field) => {
      const column = isIndex ? types.length - 1 - field : field + 1;
      if (type >= 1 && type <= 6) set(column, cell.uint(fieldSize(type)));
      else if (type === 8 || type === 9) set(column, type - 8);
      else cell.at += fieldSize(type);
    });
  });
  return columns;
}

export function overflows(bytes: Uint8Array, page: number): Overflow[] {
  const usable = bytes.length;
  const isIndex = isIndexLeaf(bytes, page);
  const mostLocal = isIndex ? Math.floor(((usable - 12) * 64) / 255) - 23 : usable - 35;
  const leastLocal = Math.floor(((usable - 12) * 32) / 255) - 23;
  const found: Overflow[] = [];
  forEachCell(bytes, page, (cell) => {
    const payload = cell.varint();
    if (payload <= mostLocal) return;
    if (!isIndex) cell.varint();
    const filling = leastLocal + ((payload - leastLocal) % (usable - 4));
    const local = filling <= mostLocal ? filling : leastLocal;
    cell.at += local;
    found.push({ first: cell.uint(4), length: Math.ceil((payload - local) / (usable - 4)) });
  });
  return found;
}

export function nextOverflow(bytes: Uint8Array): number {
  return new Cursor(bytes).uint(4);
}
