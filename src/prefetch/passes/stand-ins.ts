import { dataView } from '../../base/bytes.js';
import type { ViewInfo } from '../../sql/vfs/backend.js';
import {
  boundsOfChild,
  INDEX_LEAF,
  isInterior,
  parseInterior,
  TABLE_INTERIOR,
  TABLE_LEAF,
} from '../../sqlite/btree.js';
import { lockPage } from '../../sqlite/header.js';

/** A pass is shown a file that is this many pages longer than the true one. Made-up subtrees lie there. */
export const SPARE_PAGES = 2 ** 20;
/** One NULL. SQLite gives the other columns their defaults. */
const NULL_RECORD = Uint8Array.of(2, 0);
const [LEAST_ROWID, MOST_ROWID] = [-(2n ** 63n), 2n ** 63n - 1n];
const LONGEST_VARINT = 9;
const FANOUT = 32;
const DEEPEST = 20;
/** Over a range of rowids wider than this, made-up leaves are small, and a scan of them is cut short. */
const WIDE = 2n ** 16n;

/** Where a page hangs in its tree. */
export interface Place {
  readonly root: number;
  readonly parent: number;
  readonly index: number;
}

/** A made-up table page, for the rowids above `low` up to `high`. */
interface Subtree {
  readonly low: bigint;
  readonly high: bigint;
  readonly table: MadeUpTable;
}

/** What the pages that stand in for one missing page share. */
interface MadeUpTable {
  readonly record: Uint8Array;
  readonly isWide: boolean;
  lastLeaf: Subtree | undefined;
  leavesInOrder: number;
}

/**
 * Makes pages that SQLite accepts in place of those that have not been fetched, so that it carries on and shows what
 * else it will read. Each leads to as few wrong pages as can be:
 *
 * - In an index or a WITHOUT ROWID table, a leaf with one key, copied from the parent page.
 * - In a table, a row of NULLs for every rowid in the parent's range.
 * - In an FTS5 index, a segment page without the term, or a document of one token a column.
 * - Anywhere else, an overflow page that leads to the next page in the file.
 */
export class StandIns {
  readonly #view: ViewInfo;
  /** The record for the rows of a tree, by its root, where NULLs would not do. */
  readonly #records: ReadonlyMap<number, Uint8Array>;
  readonly #interiors = new Map<number, Uint8Array>();
  /** Each child's parent, times 2^16, plus its position there. */
  readonly #parents = new Map<number, number>();
  #subtrees: (Subtree | undefined)[] = [];
  #usable: number;
  /** Each stand-in is made here, and is good until the next. */
  readonly #bytes: Uint8Array;
  readonly #words: DataView;

  constructor(view: ViewInfo, records: ReadonlyMap<number, Uint8Array>) {
    this.#view = view;
    this.#records = records;
    this.#usable = view.pageSize;
    this.#bytes = new Uint8Array(view.pageSize);
    this.#words = dataView(this.#bytes);
  }

  /** Notes a true page. */
  learn(page: number, bytes: Uint8Array): void {
    if (page === 1) this.#usable = bytes.length - (bytes[20] ?? 0);
    if (this.#interiors.has(page) || !isInterior(bytes, page)) return;
    this.#interiors.set(page, bytes.slice());
    parseInterior(bytes, page).children.forEach((child, index) => {
      this.#parents.set(child, page * 2 ** 16 + index);
    });
  }

  forgetSubtrees(): void {
    this.#subtrees = [];
  }

  /** Undefined unless it is an interior page that has been read. */
  childrenOf(page: number): Uint32Array | undefined {
    const bytes = this.#interiors.get(page);
    return bytes && parseInterior(bytes, page).children;
  }

  placeOf(page: number): Place | undefined {
    const position = this.#parentOf(page);
    if (!position) return undefined;
    let root = position.parent;
    for (let depth = 0, above = this.#parentOf(root); above && depth < DEEPEST; depth++) {
      root = above.parent;
      above = this.#parentOf(root);
    }
    return { root, ...position };
  }

  /** The stand-in for a page of the true file. */
  replace(page: number): Uint8Array {
    const place = this.placeOf(page);
    if (!place) {
      // An overflow page, whose chain probably goes on in the next. If it is a root, SQLite rejects this.
      this.#bytes.fill(0);
      this.#words.setUint32(0, page + 1);
      return this.#bytes;
    }
    const bounds = this.#bounds(place);
    // A true key from the parent has the right columns, and leads to a row that exists.
    if ('cell' in bounds)
      return this.#page(INDEX_LEAF, 1, (bytes, end) => put(bytes, end, bounds.cell.subarray(0, end / 2)));

    // SQLite takes a rowid that an index has and the table lacks for corruption, so every one must be there.
    let { low, high } = bounds;
    for (let depth = 0, above = this.#parentOf(place.parent); above && depth < DEEPEST; depth++) {
      const outer = this.#bounds(above);
      if ('low' in outer) [low, high] = [low ?? outer.low, high ?? outer.high];
      above = low === undefined || high === undefined ? this.#parentOf(above.parent) : undefined;
    }
    high ??= MOST_ROWID;
    low ??= high > 0n ? -1n : LEAST_ROWID;
    const record = this.#records.get(place.root) ?? NULL_RECORD;
    const table = { record, isWide: high - low > WIDE, lastLeaf: undefined, leavesInOrder: 0 };
    return this.#tablePage({ low, high, table });
  }

  /** A page past the end of the true file, which an earlier stand-in named. */
  madeUp(page: number): Uint8Array {
    const subtree = this.#subtrees[page - this.#view.pageCount - 1];
    return subtree ? this.#tablePage(subtree) : this.#bytes.fill(0);
  }

  #parentOf(page: number): { parent: number; index: number } | undefined {
    const packed = this.#parents.get(page);
    return packed === undefined
      ? undefined
      : { parent: Math.floor(packed / 2 ** 16), index: packed % 2 ** 16 };
  }

  #bounds({ parent, index }: Omit<Place, 'root'>) {
    return boundsOfChild(this.#interiors.get(parent) as Uint8Array, parent, index, this.#usable);
  }

  #tablePage(subtree: Subtree): Uint8Array {
    const { low, high, table } = subtree;
    const { record, isWide, lastLeaf } = table;
    const cellBytes = 3 + record.length + (low >= -1n && high < 2n ** 28n ? 4 : LONGEST_VARINT);
    const capacity = Math.min(
      isWide ? 16 : Number.POSITIVE_INFINITY,
      Math.floor((this.#usable - 8) / cellBytes),
    );
    const isScanned = isWide && table.leavesInOrder >= 3;
    if (high - low > capacity && !isScanned) return this.#interior(subtree, capacity);

    if (!isScanned)
      table.leavesInOrder = lastLeaf?.high === low || lastLeaf?.low === high ? table.leavesInOrder + 1 : 0;
    table.lastLeaf = subtree;
    const count = isScanned ? 1 : Math.max(1, Number(high - low));
    const first = high - BigInt(count - 1);
    const small = first >= 0n && high < 2n ** 31n ? Number(first) : undefined;
    return this.#page(TABLE_LEAF, count, (bytes, end, index) => {
      const rowid = small === undefined ? first + BigInt(index) : small + index;
      return putVarint(bytes, putVarint(bytes, put(bytes, end, record), rowid), record.length);
    });
  }

  #interior({ low, high, table }: Subtree, capacity: number): Uint8Array {
    const fits = Math.floor((this.#usable - 12) / (6 + LONGEST_VARINT));
    const leaves = Number((high - low - 1n) / BigInt(capacity)) + 1;
    const count = Math.min(fits, leaves, table.isWide ? FANOUT : fits);
    const edge = (index: number) => low + ((high - low) * BigInt(index)) / BigInt(count);
    const child = (index: number) => this.#number({ low: edge(index), high: edge(index + 1), table });
    const bytes = this.#page(TABLE_INTERIOR, count - 1, (page, end, index) => {
      const start = putVarint(page, end, edge(index + 1)) - 4;
      this.#words.setUint32(start, child(index));
      return start;
    });
    this.#words.setUint32(8, child(count - 1));
    return bytes;
  }

  /** Past the spare pages SQLite finds the number corrupt, which ends the pass. */
  #number(subtree: Subtree): number {
    const { pageCount, pageSize } = this.#view;
    if (pageCount + this.#subtrees.length + 1 === lockPage(pageSize)) this.#subtrees.push(undefined);
    return pageCount + this.#subtrees.push(subtree);
  }

  /** `writeCell` writes one so that it ends at `end`, and gives its start. */
  #page(
    type: number,
    count: number,
    writeCell: (bytes: Uint8Array, end: number, index: number) => number,
  ): Uint8Array {
    const bytes = this.#bytes.fill(0);
    const header = this.#words;
    const pointers = type === TABLE_INTERIOR ? 12 : 8;
    let start = this.#usable;
    for (let index = 0; index < count; index++) {
      start = writeCell(bytes, start, index);
      header.setUint16(pointers + 2 * index, start);
    }
    bytes[0] = type;
    header.setUint16(3, count);
    header.setUint16(5, start);
    return bytes;
  }
}

/** These write backwards: what they write ends at `end`, and they give its start. */
function put(bytes: Uint8Array, end: number, content: Uint8Array): number {
  const start = end - content.length;
  for (let i = 0; i < content.length; i++) bytes[start + i] = content[i] as number;
  return start;
}

function putVarint(bytes: Uint8Array, end: number, value: number | bigint): number {
  let at = end;
  if (typeof value === 'number') {
    for (let rest = value; at === end || rest > 0; rest >>>= 7) {
      at--;
      bytes[at] = (rest & 127) | (at === end - 1 ? 0 : 128);
    }
    return at;
  }
  let rest = BigInt.asUintN(64, value);
  const isLongest = rest >= 2n ** 56n;
  bytes[--at] = Number(rest & (isLongest ? 255n : 127n));
  rest >>= isLongest ? 8n : 7n;
  for (; isLongest ? at > end - LONGEST_VARINT : rest > 0n; rest >>= 7n)
    bytes[--at] = Number(rest & 127n) | 128;
  return at;
}

/** A row of an FTS5 `_data` table: a leaf whose only term sorts last, so that a search finds nothing and goes on. */
export const FTS_DATA_RECORD = blobRecord([0, 0, 0, 9, 1, 255, 1, 2, 2, 4]);

/** A row of an FTS5 `_docsize` table: one token in each of `columns`. */
export function ftsSizeRecord(columns: number): Uint8Array {
  return columns <= 57 ? blobRecord(Array(columns).fill(1)) : NULL_RECORD;
}

function blobRecord(blob: number[]): Uint8Array {
  return Uint8Array.of(3, 0, 12 + 2 * blob.length, ...blob);
}
