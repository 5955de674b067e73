// SQL that finds staged rows, always called `s`, among those of a table, always called `t`.

import type { TableRow } from '../history/compare/rows.js';
import { quoteName, quoteText } from '../sqlite/quoting.js';
import type { Value } from '../sqlite/record.js';
import { hasHiddenRowid, isVirtual, rowidName, type Table } from '../sqlite/schema/model.js';
import { inMain, type Stage, shown } from './steps.js';

/** The staged column for a rowid that is no column of its table. */
export const ROWID = 'litetap_rowid';
/** The staged column for the rowid that a row is to have. */
export const WANTED_ROWID = 'litetap_wanted_rowid';

export const namesOf = ({ columns }: Table, positions: Iterable<number> = columns.keys()) =>
  [...positions].map((position) => quoteName(columns[position]?.name ?? ''));

export const listOf = (alias: string, names: readonly string[]) =>
  names.map((name) => `${alias}.${name}`).join(', ');

/** Same value and same type. The staged value is on the left, so that no collation of the table applies. */
export function identical(staged: readonly string[], live: readonly string[]): string {
  const types = (values: readonly string[]) => values.map((value) => `typeof(${value})`).join(', ');
  return `((${staged.join(', ')}) IS (${live.join(', ')}) AND (${types(staged)}) = (${types(live)}))`;
}

export function sameColumns(names: readonly string[]): string {
  return identical(
    names.map((name) => `s.${name}`),
    names.map((name) => `t.${name}`),
  );
}

/** Whether the key alone may not tell rows apart: there is none, or it can be NULL in any number of rows. */
export function needsRowid(table: Table): boolean {
  return (
    hasHiddenRowid(table) &&
    (table.key.length === 0 || table.key.some(({ column }) => table.columns[column]?.isNullable))
  );
}

const keyColumns = ({ key }: Table) => [...new Set(key.map((part) => part.column))];

/** The staged columns by which a row is found. */
export function stagedKeyNames(table: Table): string[] {
  return [...namesOf(table, keyColumns(table)), ...(needsRowid(table) ? [ROWID] : [])];
}

export function stagedKey(table: Table, { values, rowid }: TableRow): Value[] {
  return [
    ...keyColumns(table).map((column) => values[column] ?? null),
    ...(needsRowid(table) ? [rowid] : []),
  ];
}

export function stagedRowNames(table: Table): string[] {
  return [...namesOf(table), ...(needsRowid(table) ? [ROWID] : [])];
}

export function stagedRow(table: Table, { values, rowid }: TableRow): readonly Value[] {
  return needsRowid(table) ? [...values, rowid] : values;
}

export class RowFinder {
  readonly table: Table;
  readonly #rowid: string;
  readonly #key: { readonly live: string; readonly staged: string; readonly collate: string }[];
  readonly #byRowid: boolean;

  /** `rowid` is the table's name for it. `staged` is the table that the staged rows are from, with each column's place there. */
  constructor(
    table: Table,
    rowid = hasHiddenRowid(table) ? rowidName(table) : '',
    staged?: { readonly table: Table; readonly sources: readonly number[] },
  ) {
    this.table = table;
    this.#rowid = rowid;
    this.#byRowid = needsRowid(table) && needsRowid(staged?.table ?? table);
    this.#key = table.key.map(({ column, collation }) => ({
      live: namesOf(table, [column]).join(),
      staged: namesOf(staged?.table ?? table, [staged?.sources[column] ?? column]).join(),
      // A column's own collation may be looser than its key's.
      collate: table.columns[column]?.field === 'rowid' ? '' : ` COLLATE ${quoteName(collation)}`,
    }));
  }

  /** A condition that can use the table's index. The `+` lets the table's affinity apply. */
  get match(): string {
    // A virtual table has no NULL in its key, and may look rows up only for `=`.
    const equals = isVirtual(this.table) ? '=' : 'IS';
    return this.#matching(
      ({ live, staged, collate }) => `t.${live} ${equals} +s.${staged}${collate}`,
      `t.${this.#rowid} = +s.${ROWID}`,
    );
  }

  /** A condition that can use the index of the staged rows. */
  get matchStaged(): string {
    return this.#matching(
      ({ live, staged }) => `s.${staged} IS +t.${live}`,
      `s.${ROWID} = +t.${this.#rowid}`,
    );
  }

  /** What follows FROM, for the rows that are both staged and in the table. */
  join(stage: string): string {
    return `${stage} s CROSS JOIN ${inMain(this.table)} t ON ${this.match}`;
  }

  /** A query for the table's row that is `s`. */
  lookUp(condition?: string): string {
    return `SELECT 1 FROM ${inMain(this.table)} t WHERE ${this.match}${condition ? ` AND ${condition}` : ''}`;
  }

  /** A condition on the table: the row is staged. */
  among(stage: string): string {
    const isRowid = hasHiddenRowid(this.table);
    const left = isRowid ? [`t.${this.#rowid}`] : this.#key.map(({ live, collate }) => `t.${live}${collate}`);
    return `(${left.join(', ')}) IN (SELECT ${left.join(', ')} FROM ${this.join(stage)})`;
  }

  /** `NOT IN` would scan all staged rows for each row of a table whose key has several columns. */
  notAmong({ name, count }: Stage): string {
    return count > 0 ? `CASE WHEN ${this.among(name)} THEN 0 ELSE 1 END` : '1';
  }

  /** A query that names each staged row which meets `condition`. */
  staged({ name }: Stage, condition: string): string {
    return `SELECT DISTINCT ${this.label('s')} FROM ${name} s WHERE ${condition}`;
  }

  /** A query that names each of the table's rows which meets `condition`. */
  live(condition: string): string {
    return `SELECT ${this.label()} FROM ${inMain(this.table)} t WHERE ${condition}`;
  }

  /** Text that names the row `t`, or the row `s`. */
  label(alias: 's' | 't' = 't'): string {
    const names = this.#key.map((part) => (alias === 't' ? part.live : part.staged));
    const parts = names.map(
      (name, i) =>
        `${quoteText(` ${shown(this.table.columns[this.table.key[i]?.column ?? 0]?.name ?? '')}=`)} || quote(${alias}.${name})`,
    );
    const rowid = `' rowid=' || ${alias}.${alias === 't' ? this.#rowid : ROWID}`;
    return `${quoteText(`moved on: ${shown(this.table.name)}`)} || ${parts.join(' || ') || rowid}`;
  }

  #matching(
    compare: (part: { live: string; staged: string; collate: string }) => string,
    sameRowid: string,
  ): string {
    if (this.#key.length === 0) return sameRowid;
    const isWhole = this.#key.map(({ staged }) => `s.${staged} NOT NULL`).join(' AND ');
    return [...this.#key.map(compare), ...(this.#byRowid ? [`(${isWhole} OR ${sameRowid})`] : [])].join(
      ' AND ',
    );
  }
}
