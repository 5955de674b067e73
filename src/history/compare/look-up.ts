// Finds a few rows by their key, and reads only the pages on the way to them.
import { bisect } from '../../base/bisect.js';
import type { BtreePage, Cell } from '../../sqlite/btree.js';
import { malformed } from '../../sqlite/bytes.js';
import { decodeRecord, type Value } from '../../sqlite/record.js';
import { hasHiddenRowid } from '../../sqlite/schema/model.js';
import { collationOf, compareValues } from '../../sqlite/stored-values.js';
import { type Located, StoredRow } from './rows.js';
import { DEEPEST_TREE } from './snapshot.js';

/** Both ends are included, and one that is missing is open. */
export interface Bound {
  readonly low?: Value;
  readonly high?: Value;
}

/** Bounds on the first parts of a key, or on the rowid. All but the last are a single value. Empty for any key. */
export type KeyRange = readonly Bound[];

export interface FoundRows {
  /** In the order of the table's tree. */
  readonly rows: readonly StoredRow[];
  /** While none of these is written, the same rows are found. */
  readonly pages: ReadonlySet<number>;
}

/** Where a cell lies from the wanted ones: below 0 before them, and above 0 after. */
type Place = (node: BtreePage, index: number) => Promise<number> | number;

/** The rows in `ranges`. Undefined if they take more than `mostBytes` of pages. */
export async function lookUp(
  place: Located,
  ranges: readonly KeyRange[],
  mostBytes = Number.POSITIVE_INFINITY,
): Promise<FoundRows | undefined> {
  const wanted = ranges.some((range) => range.length === 0) ? [[]] : ranges;
  const search = new Search(place, mostBytes / place.snapshot.view.pageSize);
  const rows = await search.rows(wanted);
  return search.isOver ? undefined : { rows, pages: search.pages };
}

class Search {
  readonly pages = new Set<number>();
  isOver = false;
  readonly #place: Located;
  readonly #mostPages: number;

  constructor(place: Located, mostPages: number) {
    this.#place = place;
    this.#mostPages = mostPages;
  }

  async rows(ranges: readonly KeyRange[]): Promise<StoredRow[]> {
    const { table, snapshot } = this.#place;
    const cells = (await Promise.all(ranges.map((range) => this.#cellsIn(range)))).flat();
    // One row is worth its overflow pages, however many they are.
    if (cells.length > 1) this.#afford(cells.reduce((sum, cell) => sum + snapshot.chainLength(cell), 0));
    if (this.isOver) return [];
    const rows = await Promise.all(
      cells.map(async (cell) => new StoredRow(table, cell.rowid, await this.#payload(cell))),
    );
    const keyOf = (row: StoredRow) => table.key.map(({ column }) => row.values[column] ?? null);
    const order = (a: StoredRow, b: StoredRow) =>
      table.withoutRowid ? this.#placeOf(keyOf(a), keyOf(b).map(exactly)) : compareValues(a.rowid, b.rowid);
    if (table.withoutRowid && ranges.length === 1) return rows;
    // Ranges may overlap.
    return rows.sort(order).filter((row, i) => i === 0 || order(rows[i - 1] as StoredRow, row) !== 0);
  }

  async #cellsIn(range: KeyRange): Promise<Cell[]> {
    const { table } = this.#place;
    const byKey: Place = async (node, index) =>
      range.length === 0 ? 0 : this.#placeOf(decodeRecord(await this.#payload(node.cell(index))), range);
    if (table.withoutRowid) return this.#search(table.root, byKey);
    const index = hasHiddenRowid(table) && table.indexes.find(({ isPrimaryKey }) => isPrimaryKey);
    if (!index || table.key.length === 0 || range.length === 0) return this.#byRowid(range[0] ?? {});
    // An entry of an index ends with the rowid.
    const rowOf = async (entry: Cell) =>
      this.#byRowid(exactly(decodeRecord(await this.#payload(entry)).at(-1) ?? null));
    const entries = await this.#search(index.root, byKey);
    this.isOver ||= entries.length > this.#mostPages;
    return this.isOver ? [] : (await Promise.all(entries.map(rowOf))).flat();
  }

  #byRowid(bound: Bound): Promise<Cell[]> {
    return this.#search(this.#place.table.root, (node, index) => outside(node.cell(index).rowid, bound));
  }

  #placeOf(key: readonly Value[], range: KeyRange): number {
    const { table, snapshot } = this.#place;
    for (const [position, bound] of range.entries()) {
      const { collation = 'binary', isDescending } = table.key[position] ?? {};
      const place = outside(key[position] ?? null, bound, collationOf(collation, snapshot.header.encoding));
      if (place !== 0) return isDescending ? -place : place;
    }
    return 0;
  }

  async #search(page: number, placeOf: Place, depth = 0): Promise<Cell[]> {
    const { snapshot } = this.#place;
    this.pages.add(page);
    if (this.isOver) return [];
    const node = snapshot.nodeOf(await snapshot.read(page), page);
    if (depth > DEEPEST_TREE || !(node.isLeaf || node.isInterior))
      throw malformed(`page ${page} does not fit its tree`);
    const first = await bisect(node.cellCount, async (index) => (await placeOf(node, index)) >= 0);
    const count = await bisect(node.cellCount - first, async (i) => (await placeOf(node, first + i)) > 0);
    const cells = Array.from({ length: node.holdsRows ? count : 0 }, (_, i) => node.cell(first + i));
    if (node.isLeaf) return cells;
    const children = Array.from({ length: count + 1 }, (_, i) => node.child(first + i));
    if (!this.#afford(children.length)) return [];
    for (const child of children) this.pages.add(child);
    snapshot.prefetch(children);
    const below = await Promise.all(children.map((child) => this.#search(child, placeOf, depth + 1)));
    return below.flatMap((some, i) => [...some, ...cells.slice(i, i + 1)]);
  }

  #payload(cell: Cell): Promise<Uint8Array> | Uint8Array {
    if (cell.overflow === undefined) return cell.local;
    return this.#place.snapshot.payload(cell, (page) => this.pages.add(page));
  }

  #afford(pages: number): boolean {
    this.isOver ||= this.pages.size + pages > this.#mostPages;
    return !this.isOver;
  }
}

export function exactly(value: Value): Bound {
  return { low: value, high: value };
}

function outside(value: Value, { low, high }: Bound, collation?: ReturnType<typeof collationOf>): number {
  if (low !== undefined && compareValues(value, low, collation) < 0) return -1;
  return high !== undefined && compareValues(value, high, collation) > 0 ? 1 : 0;
}
