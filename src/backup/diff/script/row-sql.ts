import { LitetapError } from '../../../base/errors.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import type { TableDiff } from '../compare/comparison.js';
import type { RowDifference, StoredRow } from '../compare/rows.js';
import type { Encoding } from '../compare/values.js';
import { isVirtual, type Table } from '../schema/schema.js';
import { literal } from './literals.js';

/** The name by which a rowid that is no column can be reached in all of `tables`. Undefined if there is no such rowid. */
export function hiddenRowid(table: Table, ...others: (Table | undefined)[]): string | undefined {
  if (table.withoutRowid || table.columns.some((column) => column.field === 'rowid')) return undefined;
  const taken = [table, ...others].flatMap((each) => each?.names ?? []).map(foldName);
  const name = ['rowid', '_rowid_', 'oid'].find((name) => !taken.includes(name));
  if (name) return name;
  throw new LitetapError(
    'UNSUPPORTED',
    `table ${quoteName(table.name)} has columns that hide every name of its rowid`,
  );
}

/** Writes a table's row changes as statements on `target`: the table itself, or a copy that has its columns. */
export class RowWriter {
  readonly #diff: TableDiff;
  readonly #table: Table;
  readonly #target: string;
  readonly #isCopy: boolean;
  readonly #encoding: Encoding;
  readonly #rowid: string | undefined;
  /** The columns to give when a row is inserted. */
  readonly columnList: string;

  constructor(diff: TableDiff, table: Table, encoding: Encoding, copy?: string) {
    this.#diff = diff;
    this.#table = table;
    this.#target = copy ?? quoteName(table.name);
    this.#isCopy = copy !== undefined;
    this.#encoding = encoding;
    this.#rowid = hiddenRowid(table, diff.old?.table);
    this.columnList = [this.#rowid ?? [], ...table.columns.map(({ name }) => quoteName(name))]
      .flat()
      .join(', ');
  }

  /** For a table that starts out empty. */
  async *fill(): AsyncGenerator<string, void> {
    for await (const row of this.#diff.rows()) if (row.new) yield this.#insert(row.new, false);
  }

  /** Deletes go first and inserts last, so that no unique value is ever there twice. */
  async *change(): AsyncGenerator<string, void> {
    let inserts = 0;
    let moves = 0;
    let firstMove: RowDifference | undefined;
    for await (const row of this.#diff.rows()) {
      if (!row.old) inserts++;
      else if (!row.new) yield this.#delete(row);
      else if (!this.#movesUniqueValue(row)) yield this.#update(row);
      else if (moves++ === 0) firstMove = row;
      // Rows that trade unique values can be updated in no order, so they are taken out and put back.
      else yield this.#delete(row);
    }
    if (firstMove) yield moves === 1 ? this.#update(firstMove) : this.#delete(firstMove);
    if (inserts === 0 && moves < 2) return;
    for await (const row of this.#diff.rows()) {
      if (row.new && (!row.old || (moves > 1 && this.#movesUniqueValue(row))))
        yield this.#insert(row.new, true);
    }
  }

  #movesUniqueValue({ changed }: RowDifference): boolean {
    return !this.#isCopy && changed.some((position) => this.#table.unique.has(position));
  }

  #insert(row: StoredRow, mayBeTaken: boolean): string {
    const values = row.values.map((value) => literal(value, this.#encoding));
    const rowid = this.#rowid;
    if (rowid) {
      // In a database that has moved on, another row may have this rowid by now. NULL then asks for a new one.
      const holder = `(SELECT ${rowid} FROM ${this.#target} WHERE ${rowid} = ${row.rowid})`;
      values.unshift(
        mayBeTaken && !isVirtual(this.#table) ? `nullif(${row.rowid}, ${holder})` : `${row.rowid}`,
      );
    }
    return `INSERT INTO ${this.#target} (${this.columnList}) VALUES (${values.join(', ')});`;
  }

  #update(row: RowDifference): string {
    const assignments = row.changed.map(
      (position) =>
        `${this.#nameOf(position)} = ${literal(row.new?.values[position] ?? null, this.#encoding)}`,
    );
    return `UPDATE ${this.#target} SET ${assignments.join(', ')} WHERE ${this.#where(row)};`;
  }

  #delete(row: RowDifference): string {
    return `DELETE FROM ${this.#target} WHERE ${this.#where(row)};`;
  }

  #where({ old }: RowDifference): string {
    const { key, sql } = this.#table;
    const values = key.map(
      ({ column }) => old?.values[this.#diff.mapping?.sources[column] ?? column] ?? null,
    );
    // A rowid table's primary key may be NULL, in any number of rows.
    if (this.#rowid && (key.length === 0 || values.includes(null))) return `${this.#rowid} = ${old?.rowid}`;
    // A column's own collation may be looser than its key's.
    const mayDiffer = !this.#isCopy && /collate/i.test(sql);
    return key
      .map(({ column, collation }, i) => {
        const value = values[i] ?? null;
        const suffix = mayDiffer && typeof value === 'object' ? ` COLLATE ${quoteName(collation)}` : '';
        return `${this.#nameOf(column)} = ${literal(value, this.#encoding)}${suffix}`;
      })
      .join(' AND ');
  }

  #nameOf(position: number): string {
    return quoteName(this.#table.columns[position]?.name ?? '');
  }
}
