// Whether the row under a key is still the row that it was. A key alone does not say: SQLite hands the last rowid out
// again, a VACUUM or a reload shifts rows, and an application may reuse any key. So a row is also known by its marks,
// a few of its other values. A mark tells if rows seldom share its value. The rule:
//
// - A row is `recognised` if all its marks are unchanged, or one that tells is.
// - It is `replaced` if it has lost two marks that tell, and kept none.
// - Otherwise it is `doubtful`. That passes for an edit only if the mark that it lost is in no other row, and SQLite
//   cannot have handed its key out again: the key is the application's, or AUTOINCREMENT, or below a recognised row.
//
// later/tracked-table.ts applies the rule to each step of the replica's history, and checks.ts writes it as SQL.
import { createHash } from 'node:crypto';
import type { TableDiff } from '../../history/compare/comparison.js';
import { fingerprint } from '../../history/compare/matching.js';
import { isBlank } from '../../history/compare/renames.js';
import { type Located, readRows, type TableRow } from '../../history/compare/rows.js';
import { Text, type Value } from '../../sqlite/record.js';
import { hasHiddenRowid, isVirtual, type Table } from '../../sqlite/schema/model.js';
import { isIdentical } from '../../sqlite/stored-values.js';

const MOST_MARKS = 4;
const SAMPLE_ROWS = 64;
const MOST_SAMPLE_BYTES = 2 ** 20;
/** A column tells if more than this share of its values differ from each other. */
const DISTINCT_SHARE = 0.8;
/** Marks are written into the script, so a longer column is one only if nothing else tells. */
const LONGEST_MARK = 256;

export type Likeness = 'recognised' | 'doubtful' | 'replaced';

export class Marks {
  private constructor(
    readonly table: Table,
    /** Positions among the table's columns. A set of marks is a bit mask, in this order. */
    readonly columns: readonly number[],
    /** Those of them whose values seldom repeat. */
    readonly distinct: ReadonlySet<number>,
  ) {}

  /** Rows are then known by their key alone. */
  static none(table: Table): Marks {
    return new Marks(table, [], new Set());
  }

  /**
   * Judges the columns by the table's last rows. Earlier columns are preferred, since they change less. Undefined for a
   * table that does not keep its rows.
   */
  static async choose(diff: TableDiff, skipped: ReadonlySet<number> = new Set()): Promise<Marks | undefined> {
    const located = diff.old;
    if (!located || !diff.mapping?.sameKey) return undefined;
    const { table } = located;
    if ((await diff.allRows().next()).done) return Marks.none(table);
    const sample = await lastRows(located, SAMPLE_ROWS);
    const candidates = [...table.columns.keys()]
      .filter((column) => !skipped.has(column) && !table.key.some((part) => part.column === column))
      .map((column) => {
        const values = sample.map((row) => row.values[column] ?? null);
        const filled = values.filter((value) => isOwn(table, column, value));
        const isDistinct = new Set(filled.map(fingerprint)).size > DISTINCT_SHARE * filled.length;
        return { column, isDistinct, isShort: values.every((value) => sizeOf(value) <= LONGEST_MARK) };
      });
    const distinct = candidates.filter((each) => each.isDistinct);
    const telling = distinct.some((each) => each.isShort)
      ? distinct.filter((each) => each.isShort)
      : distinct.slice(0, 1);
    const chosen = [...telling, ...candidates.filter((each) => each.isShort && !each.isDistinct)];
    const columnsOf = (list: typeof chosen) => list.map(({ column }) => column);
    return new Marks(table, columnsOf(chosen.slice(0, MOST_MARKS)), new Set(columnsOf(telling)));
  }

  get all(): number {
    return 2 ** this.columns.length - 1;
  }

  valuesOf({ values }: TableRow): Value[] {
    return this.columns.map((column) => values[column] ?? null);
  }

  /** The marks that tell in `row`. Those in `undone` do not: it is by having them that another row could pass. */
  telling({ values }: TableRow, undone: readonly number[] = []): number {
    return this.#mask(
      (column) =>
        this.distinct.has(column) &&
        !undone.includes(column) &&
        isOwn(this.table, column, values[column] ?? null),
    );
  }

  same(was: TableRow, is: TableRow): number {
    return this.#mask((column) => isIdentical(was.values[column] ?? null, is.values[column] ?? null));
  }

  compare(was: TableRow, is: TableRow, undone: readonly number[] = []): Likeness {
    const [same, telling] = [this.same(was, is), this.telling(was, undone)];
    if (same === this.all || same & telling) return 'recognised';
    return telling & (telling - 1) ? 'replaced' : 'doubtful';
  }

  /** Equal for rows that have the same values in this set of marks. */
  fingerprint(row: TableRow, marks: number): string {
    return this.valuesOf(row)
      .map((value, bit) => (marks & (1 << bit) ? fingerprint(value) : ''))
      .join();
  }

  #mask(isIn: (column: number) => boolean): number {
    return this.columns.reduce((mask, column, bit) => (isIn(column) ? mask | (1 << bit) : mask), 0);
  }
}

/** Whether rows are told apart by their rowid: it is the key, or there is no other. */
export function isKeyedByRowid(table: Table): boolean {
  return !table.withoutRowid && (table.key.length === 0 || !hasHiddenRowid(table));
}

export type RowId = bigint | string;

/** Equal for rows that a diff would pair. Any number of rows may have NULL in their key, so the rowid tells those apart. */
export function rowId(table: Table, { rowid, values }: TableRow): RowId {
  if (isKeyedByRowid(table)) return rowid;
  const key = table.key.map(({ column }) => values[column] ?? null);
  return key.map(fingerprint).join() + (key.includes(null) ? rowid : '');
}

/** Whether SQLite gives a new row the key of the last one, once that is deleted. */
export function reusesKeys(table: Table): boolean {
  return isKeyedByRowid(table) && !table.isAutoincrement && !isKeyedVirtual(table);
}

/** Such as an R*Tree. Its keys are those of another table, and its rows are not stored in their order. */
function isKeyedVirtual(table: Table): boolean {
  return isVirtual(table) && table.key.length > 0;
}

/** Whether a VACUUM or a rebuild may give its rows other keys. */
export function isKeyless(table: Table): boolean {
  return table.key.length === 0 && !isVirtual(table);
}

export async function* rowsBackwards(located: Located): AsyncGenerator<TableRow, void> {
  if (isKeyedVirtual(located.table)) return;
  const { pages, cells } = await located.snapshot.slots(located.table.root);
  for (let slot = pages.length - 1; slot >= 0; slot--) {
    const rows: TableRow[] = [];
    const slots = { pages: pages.slice(slot, slot + 1), cells: cells.slice(slot, slot + 1) };
    for await (const row of readRows(located, slots)) rows.push(row);
    yield* rows.reverse();
  }
}

export async function lastRows(located: Located, count: number): Promise<TableRow[]> {
  const rows: TableRow[] = [];
  let bytes = 0;
  for await (const row of rowsBackwards(located)) {
    for (const value of row.values) bytes += sizeOf(value);
    if (rows.push(row) === count || bytes > MOST_SAMPLE_BYTES) break;
  }
  return rows;
}

/** Rearranges a row: `sources` says where each value comes from. A column that it lacks is NULL. */
export function projection(sources: readonly number[]): (row: TableRow) => TableRow {
  return ({ rowid, values }) => ({ rowid, values: sources.map((source) => values[source] ?? null) });
}

/** 48 bits of a row's values. SQL takes -0.0 for 0.0, and so does this. */
export function digestOf({ values }: TableRow): number {
  const text = values.map((value) => fingerprint(value === 0 ? 0 : value)).join();
  return createHash('sha1').update(text).digest().readUIntBE(0, 6);
}

/** Whether it could be this row's own, and not what any row starts with. */
function isOwn(table: Table, column: number, value: Value): boolean {
  return !isBlank(value) && !isIdentical(table.columns[column]?.default ?? null, value);
}

function sizeOf(value: Value): number {
  if (value === null || typeof value !== 'object') return 0;
  return (value instanceof Text ? value.bytes : value).length;
}
