// The first part of a script: the rows of one table that are to change.

import type { RowDifference, TableDiff } from '../history/compare/comparison.js';
import { isRedefined, type Pair } from '../history/compare/pairing.js';
import type { TableRow } from '../history/compare/rows.js';
import type { Value } from '../sqlite/record.js';
import { hasHiddenRowid, rowidName, type SchemaObject, type Table } from '../sqlite/schema/model.js';
import type { Vec0Layout } from '../sqlite/storage/vec0.js';
import { isIdentical } from '../sqlite/stored-values.js';
import type { Marks } from './identity/marks.js';
import { MoveDetector } from './identity/moves.js';
import type { TrackedTable } from './later/tracked-table.js';
import {
  namesOf,
  needsRowid,
  ROWID,
  RowFinder,
  stagedKey,
  stagedKeyNames,
  stagedRow,
  stagedRowNames,
  WANTED_ROWID,
} from './row-finder.js';
import { type Lines, Stage, type Steps } from './steps.js';

/** The staged column for the set of a row's marks that tell. */
export const TELLING = 'litetap_telling';

export const markName = (index: number) => `litetap_mark_${index}`;

/** A rowid that is no part of the staged key is staged with the marks. */
const hasSpareRowid = (table: Table) => hasHiddenRowid(table) && !needsRowid(table);

export function markNames({ table, columns }: Marks): string[] {
  return [...columns.map((_, i) => markName(i)), TELLING, ...(hasSpareRowid(table) ? [ROWID] : [])];
}

export function stagedMarks(marks: Marks, row: TableRow, undone: readonly number[]): Value[] {
  const rowid = hasSpareRowid(marks.table) ? [row.rowid] : [];
  return [...marks.valuesOf(row), BigInt(marks.telling(row, undone)), ...rowid];
}

export class StagedRows {
  readonly old: Table | undefined;
  readonly new: Table | undefined;
  /** Whether the table is dropped or made. */
  readonly isRemade: boolean;
  /** Whether the table is in both states, with the same rows apart from those that are staged. */
  readonly keepsRows: boolean;
  /** Whole old rows. */
  readonly deletes: Stage;
  /** A row for each value: its key, the name of its new column, the old and new values, and the row's marks. */
  readonly updates: Stage;
  /** Whole new rows. */
  readonly inserts: Stage;
  /** Keys, each with the rowid that it is to have. */
  readonly renumbered: Stage;
  /** Keys with what they held in the dropped columns, unless that was the default. */
  readonly discarded: Stage;
  /** Positions among the new columns. */
  readonly changedColumns = new Set<number>();
  /** In how many rows a value changes that must be unique. */
  uniqueChanges = 0;
  hasKeylessInserts = false;
  /** If the new table is sqlite-vec's. */
  readonly vectors: Vec0Layout | undefined;
  readonly #isForced: boolean;
  readonly #moves: MoveDetector | undefined;

  /** Nothing is `tracked` for a script that is forced, or for a table that does not keep its rows. */
  constructor(
    readonly pair: Pair<SchemaObject>,
    readonly diff: TableDiff,
    steps: Steps,
    readonly tracked: TrackedTable | undefined,
  ) {
    const marks = tracked?.marks;
    const [old, next] = [diff.old?.table, diff.new?.table];
    [this.old, this.new] = [old, next];
    this.isRemade = isRedefined(pair);
    this.keepsRows = diff.mapping?.sameKey ?? false;
    this.#isForced = steps.isForced;
    const { schemas } = steps.comparison;
    this.vectors = (schemas.new.storage(pair.new) ?? schemas.old.storage(pair.new))?.vectors;
    this.#moves = marks && new MoveDetector(marks, diff);

    const { name } = (old ?? next ?? pair.old ?? pair.new) as SchemaObject;
    const key = old ? stagedKeyNames(old) : [];
    const dropped = old ? namesOf(old, diff.mapping?.dropped ?? []) : [];
    const cell = ['litetap_column', 'litetap_old', 'litetap_new', ...(marks ? markNames(marks) : [])];
    this.deletes = new Stage(steps, `delete from ${name}`, old ? stagedRowNames(old) : []);
    this.updates = new Stage(steps, `update ${name}`, [...key, ...cell], [...key, 'litetap_column']);
    const inserted = next ? [...namesOf(next), ...(hasHiddenRowid(next) ? [WANTED_ROWID] : [])] : [];
    this.inserts = new Stage(steps, `insert into ${next?.name}`, inserted);
    this.renumbered = new Stage(steps, `renumber ${name}`, [...key, WANTED_ROWID], key);
    this.discarded = new Stage(steps, `discard from ${name}`, [...key, ...dropped], key);
  }

  /** The table's name for a rowid that is no column. It fails if the columns hide every one. */
  get rowid(): string {
    const tables = [this.old, this.new].filter((table) => table !== undefined);
    return tables.some(hasHiddenRowid) ? rowidName(...tables) : '';
  }

  /** For the old table. */
  get finder(): RowFinder {
    return new RowFinder(this.old as Table, this.rowid);
  }

  /** The inserts, as rows that `finder` can look for. Their rowid counts only where it is the key. */
  get insertedKeys(): string {
    return `(SELECT *, ${this.new?.key.length ? 'NULL' : WANTED_ROWID} AS ${ROWID} FROM ${this.inserts.name})`;
  }

  get isWritten(): boolean {
    return [this.deletes, this.updates, this.inserts, this.renumbered].some((stage) => stage.count > 0);
  }

  /**
   * Rows that trade unique values or rowids can be updated in no order, so they are taken out and put back. So are
   * those of a sqlite-vec table, which cannot update every column.
   */
  get takesRowsOut(): boolean {
    const isRewritten = this.vectors && this.updates.count > 0;
    return !this.isRemade && (isRewritten || this.uniqueChanges > 1 || this.renumbered.count > 0);
  }

  /** Whether the same row may be staged under one key as deleted or updated, and under another as updated or inserted. */
  get changesKeys(): boolean {
    const { old, new: next, diff } = this;
    if (this.#moves?.hasFound) return true;
    if (!old || !next || this.inserts.count === 0) return false;
    if (!diff.mapping?.sameKey) return true;
    return next.key.some(
      ({ column }) =>
        next.columns[column]?.affinity !== old.columns[diff.mapping?.sources[column] ?? 0]?.affinity,
    );
  }

  /** The columns that change and are in both states, by their new name and their quoted old one. */
  get keptChanges(): (readonly [staged: string, live: string])[] {
    return [...this.changedColumns].flatMap((position) =>
      namesOf(this.old as Table, this.sourcesOf([position])).map(
        (live) => [this.new?.columns[position]?.name ?? '', live] as const,
      ),
    );
  }

  /** The old positions of those of the new `columns` that have one. */
  sourcesOf(columns: Iterable<number>): number[] {
    return [...columns].map((position) => this.diff.mapping?.sources[position] ?? -1).filter((at) => at >= 0);
  }

  async *lines(): Lines {
    // The rows of a table that goes are there only to be checked.
    const skipsDeletes = this.#isForced && !this.keepsRows;
    if (skipsDeletes && !this.new) return;
    for await (const row of this.diff.allRows()) {
      this.tracked?.track(row, this.sourcesOf(row.changed));
      this.#moves?.note(row);
      if (row.old && row.new) yield* this.#changed(row.old, row.new, row);
      else if (row.new) yield* this.#inserted(this.new as Table, row.new);
      else if (row.old && !skipsDeletes) yield* this.deletes.add(stagedRow(this.old as Table, row.old));
    }
  }

  #inserted(table: Table, { values, rowid }: TableRow): Generator<string> {
    this.hasKeylessInserts ||=
      table.key.length === 0 || table.key.some(({ column }) => values[column] === null);
    return this.inserts.add(hasHiddenRowid(table) ? [...values, rowid] : values);
  }

  *#changed(was: TableRow, is: TableRow, row: RowDifference): Generator<string> {
    const [old, next, { changed }] = [this.old as Table, this.new as Table, row];
    const { sources = [], dropped = [] } = this.diff.mapping ?? {};
    const key = stagedKey(old, was);
    if (changed.length > 0) {
      const marks = this.tracked ? stagedMarks(this.tracked.marks, was, this.sourcesOf(changed)) : [];
      const cells = changed.map((i, cell) => [
        ...key,
        next.columns[i]?.name,
        was.values[sources[i] ?? -1],
        is.values[i],
        ...marks.map((mark) => (cell === 0 ? mark : null)),
      ]);
      yield* this.updates.add(...cells);
      for (const i of changed) this.changedColumns.add(i);
      if (changed.some((i) => next.unique.has(i))) this.uniqueChanges++;
    }
    if (hasHiddenRowid(next) && (!hasHiddenRowid(old) || was.rowid !== is.rowid))
      yield* this.renumbered.add([...key, is.rowid]);
    if (this.#isForced) return;
    const lost = dropped.map((column) => was.values[column] ?? null);
    if (dropped.some((column, i) => !isIdentical(old.columns[column]?.default ?? null, lost[i] ?? null)))
      yield* this.discarded.add([...key, ...lost]);
  }
}
