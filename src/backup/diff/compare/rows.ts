import { LitetapError } from '../../../base/errors.js';
import { quoteName } from '../../../sqlite/quoting.js';
import {
  decodeRecord,
  INDEX_INTERIOR,
  INDEX_LEAF,
  malformed,
  TABLE_LEAF,
  type Value,
} from '../../../sqlite/record.js';
import type { Mapping, Pair } from '../schema/pairing.js';
import type { Table } from '../schema/schema.js';
import { type DiffSnapshot, type Slots, WHOLE_PAGE } from './snapshot.js';
import { collationOf, compareValues, isIdentical, sameBytes } from './values.js';

/** Of changed pages in a table whose order we cannot follow. */
const MOST_SORTED_BYTES = 128 * 2 ** 20;
const ROW_OVERHEAD = 400;

/** A table in one state. */
export interface Located {
  readonly snapshot: DiffSnapshot;
  readonly table: Table;
  /** For each column, what a record that lacks it holds. */
  readonly defaults: readonly Value[];
}

export class StoredRow {
  readonly #place: Located;
  #values: Value[] | undefined;

  constructor(
    place: Located,
    readonly rowid: bigint,
    readonly payload: Uint8Array,
  ) {
    this.#place = place;
  }

  /** In the order of the table's `columns`. */
  get values(): Value[] {
    if (this.#values) return this.#values;
    const { table, defaults } = this.#place;
    const record = decodeRecord(this.payload);
    this.#values = table.columns.map(({ field, affinity }, position) => {
      if (field === 'rowid') return this.rowid;
      const value = (field < record.length ? record[field] : defaults[position]) ?? null;
      // A REAL that is a whole number is stored as an integer, to save space.
      return affinity === 'REAL' && typeof value === 'bigint' ? Number(value) : value;
    });
    return this.#values;
  }
}

export interface RowDifference extends Pair<StoredRow> {
  /** For a row on both sides: positions among the new table's columns. */
  readonly changed: readonly number[];
}

type Rows = AsyncGenerator<StoredRow, void>;
type Order = (a: StoredRow, b: StoredRow) => number;

/** The rows in `slots`, in key order. */
export async function* readRows(place: Located, slots: Slots, onPage: () => void): Rows {
  const { snapshot, table } = place;
  let position = 0;
  for await (const [page, bytes] of snapshot.stream(slots.pages)) {
    const index = slots.cells[position++] as number;
    const node = snapshot.nodeOf(bytes, page);
    const expected = !table.withoutRowid ? TABLE_LEAF : index === WHOLE_PAGE ? INDEX_LEAF : INDEX_INTERIOR;
    if (node.type !== expected) throw malformed(`page ${page} does not fit table ${quoteName(table.name)}`);
    const cells = index === WHOLE_PAGE ? node.cells() : [node.cell(index)];
    snapshot.expect(cells);
    for (const cell of cells)
      yield new StoredRow(
        place,
        cell.rowid,
        cell.overflow === undefined ? cell.local : await snapshot.payload(cell),
      );
    onPage();
  }
}

/** Matches up two tables' rows by their keys, and gives those that differ. */
export async function* mergeRows(
  old: Located & { readonly rows: Rows },
  next: Located & { readonly rows: Rows },
  { sources, sameLayout }: Mapping,
): AsyncGenerator<RowDifference, void> {
  const known = orderOf(old.table, next);
  const order = known ?? byExactKey(old.table, next.table);
  const olds = known ? old.rows : sorted(old.rows, old.table);
  const news = known ? next.rows : sorted(next.rows, next.table);
  const keyColumns = next.table.key.map((part) => part.column);

  let [{ value: was }, { value: is }] = await Promise.all([olds.next(), news.next()]);
  while (was || is) {
    const isEqual = was && is && sameLayout && was.rowid === is.rowid && sameBytes(was.payload, is.payload);
    const first = isEqual ? 0 : was && is ? order(was, is) : was ? -1 : 1;
    const [before, after] = [(first <= 0 && was) || undefined, (first >= 0 && is) || undefined];
    if (!before || !after) {
      yield { old: before, new: after, changed: [] };
    } else if (!isEqual) {
      const changed = sources.flatMap((source, position) => {
        const former = (source < 0 ? next.defaults[position] : before.values[source]) ?? null;
        return isIdentical(former, after.values[position] ?? null) ? [] : position;
      });
      // A row with another primary key is another row, even in the same place.
      if (changed.some((position) => keyColumns.includes(position))) {
        yield { old: before, new: undefined, changed: [] };
        yield { old: undefined, new: after, changed: [] };
      } else if (changed.length > 0) {
        yield { old: before, new: after, changed };
      }
    }
    if (before) was = (await olds.next()).value;
    if (after) is = (await news.next()).value;
  }
}

/** The order in which the tree keeps its rows, if we can reproduce it. */
function orderOf(old: Table, { table, snapshot }: Located): Order | undefined {
  if (!table.withoutRowid) return (a, b) => compareValues(a.rowid, b.rowid);
  const collations = table.key.map((part) => collationOf(part.collation, snapshot.header.encoding));
  if (collations.includes(undefined)) return undefined;
  return byKey(
    old,
    table,
    (a, b, i) => compareValues(a, b, collations[i]) * (table.key[i]?.isDescending ? -1 : 1),
  );
}

function byExactKey(left: Table, right: Table): Order {
  return byKey(left, right, (a, b) => compareValues(a, b));
}

function byKey(left: Table, right: Table, compare: (a: Value, b: Value, part: number) => number): Order {
  return (a, b) => {
    for (const [i, { column }] of right.key.entries()) {
      const order = compare(a.values[left.key[i]?.column ?? 0] ?? null, b.values[column] ?? null, i);
      if (order !== 0) return order;
    }
    return 0;
  };
}

async function* sorted(rows: Rows, table: Table): Rows {
  const all: StoredRow[] = [];
  let bytes = 0;
  for await (const row of rows) {
    all.push(row);
    bytes += row.payload.length + ROW_OVERHEAD;
    if (bytes <= MOST_SORTED_BYTES) continue;
    const why =
      'its key has a collation that litetap lacks, and too many of its rows changed to sort in memory';
    throw new LitetapError('LIMIT_EXCEEDED', `cannot compare table ${quoteName(table.name)}: ${why}`);
  }
  yield* all.sort(byExactKey(table, table));
}
