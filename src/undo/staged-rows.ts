// The first part of a script: the rows of one table that are to change.

import type { RowDifference, TableDiff } from '../history/compare/comparison.js';
import { isRedefined, type Pair } from '../history/compare/pairing.js';
import type { TableRow } from '../history/compare/rows.js';
import type { Value } from '../sqlite/record.js';
import {
  hasHiddenRowid,
  isVirtual,
  rowidName,
  type SchemaObject,
  type Table,
} from '../sqlite/schema/model.js';
import { isIdentical } from '../sqlite/stored-values.js';
import { namesOf, needsRowid, ROWID } from './row-finder.js';
import { Stage, type Steps } from './steps.js';

export const WANTED_ROWID = 'litetap_wanted_rowid';

export class StagedRows {
  readonly old: Table | undefined;
  readonly new: Table | undefined;
  /** The table's name for a rowid that is no column. */
  readonly rowid: string;
  /** Whether the table is dropped or made. */
  readonly isRemade: boolean;
  /** Whether the table is in both states, with the same rows apart from those that are staged. */
  readonly keepsRows: boolean;
  /** Whole old rows. */
  readonly deletes: Stage;
  /** A row for each value: its key, the name of its new column, and the old and new values. */
  readonly updates: Stage;
  /** Whole new rows. */
  readonly inserts: Stage;
  /** Keys, each with the rowid that it is to have. */
  readonly renumbered: Stage;
  /** Keys with what they held in the dropped columns, unless that was the default. */
  readonly discarded: Stage;
  /** Whole old rows that stay, where more than their changed values must be recognised. */
  readonly expected: Stage;
  /** By position among the new columns, in how many rows it changes. */
  readonly changedColumns = new Map<number, number>();
  /** In how many rows a value changes that must be unique. */
  uniqueChanges = 0;
  /** Whether `expected` has every old row, and the table must hold nothing else. */
  isExpectedWhole = false;
  readonly #isForced: boolean;
  /** The lowest rowid that only the later state has, and the highest that differs and the earlier one has. */
  #lowestNew = 2n ** 63n;
  #highestOld = -(2n ** 63n);

  constructor(
    readonly pair: Pair<SchemaObject>,
    readonly diff: TableDiff,
    steps: Steps,
  ) {
    const [old, next] = [diff.old?.table, diff.new?.table];
    [this.old, this.new] = [old, next];
    this.rowid = [old, next].some((table) => table && hasHiddenRowid(table))
      ? rowidName(old ?? next, next)
      : '';
    this.isRemade = isRedefined(pair);
    this.keepsRows = diff.mapping?.sameKey ?? false;
    this.#isForced = steps.isForced;

    const { name } = (old ?? next ?? pair.old ?? pair.new) as SchemaObject;
    const rowid = old && needsRowid(old) ? [ROWID] : [];
    const key = old ? [...namesOf(old, keyColumns(old)), ...rowid] : [];
    const whole = old ? [...namesOf(old), ...rowid] : [];
    const dropped = old ? namesOf(old, diff.mapping?.dropped ?? []) : [];
    const cell = ['litetap_column', 'litetap_old', 'litetap_new'];
    this.deletes = new Stage(steps, `delete from ${name}`, whole);
    this.updates = new Stage(steps, `update ${name}`, [...key, ...cell], [...key, 'litetap_column']);
    const inserted = next ? [...namesOf(next), ...(hasHiddenRowid(next) ? [WANTED_ROWID] : [])] : [];
    this.inserts = new Stage(steps, `insert into ${next?.name}`, inserted);
    this.renumbered = new Stage(steps, `renumber ${name}`, [...key, WANTED_ROWID], key);
    this.discarded = new Stage(steps, `discard from ${name}`, [...key, ...dropped], key);
    this.expected = new Stage(steps, `expect in ${name}`, whole);
  }

  get isWritten(): boolean {
    return [this.deletes, this.updates, this.inserts, this.renumbered].some((stage) => stage.count > 0);
  }

  /** Rows that trade unique values or rowids can be updated in no order, so they are taken out and put back. */
  get takesRowsOut(): boolean {
    return !this.isRemade && (this.uniqueChanges > 1 || this.renumbered.count > 0);
  }

  /** Whether only its rowid tells a row, which a VACUUM may change. */
  get isKeyless(): boolean {
    return this.old !== undefined && this.old.key.length === 0 && !isVirtual(this.old);
  }

  /** New rows go at the end. One in a gap shows that a VACUUM or a rebuild closed the gaps between the two states. */
  get wasRenumbered(): boolean {
    return this.#lowestNew < this.#highestOld;
  }

  async *lines(): AsyncGenerator<string, void> {
    // The rows of a table that goes are there only to be checked.
    const skipsDeletes = this.#isForced && !this.keepsRows;
    if (skipsDeletes && !this.new) return;
    const isUndo = (this.diff.old?.snapshot.view.txid ?? 0n) > (this.diff.new?.snapshot.view.txid ?? 0n);
    for await (const row of this.diff.allRows()) {
      const [earlier, later] = isUndo ? [row.new, row.old] : [row.old, row.new];
      if (earlier && earlier.rowid > this.#highestOld) this.#highestOld = earlier.rowid;
      if (!earlier && later && later.rowid < this.#lowestNew) this.#lowestNew = later.rowid;
      if (row.old && row.new) yield* this.#changed(row.old, row.new, row);
      else if (row.new)
        yield* this.inserts.add([
          ...row.new.values,
          ...(hasHiddenRowid(this.new as Table) ? [row.new.rowid] : []),
        ]);
      else if (row.old && !skipsDeletes) yield* this.deletes.add(this.#whole(row.old));
    }
  }

  /** For a table that is right only together with others, and so must not have changed at all. */
  async *expectWhole(rows: AsyncIterable<RowDifference>): AsyncGenerator<string, void> {
    this.isExpectedWhole = true;
    yield* this.expected.create();
    for await (const { old } of rows) if (old) yield* this.expected.add(this.#whole(old));
  }

  *#changed(was: TableRow, is: TableRow, { changed }: RowDifference): Generator<string> {
    const [old, next] = [this.old as Table, this.new as Table];
    const { sources = [], dropped = [] } = this.diff.mapping ?? {};
    const key = [
      ...keyColumns(old).map((column) => was.values[column]),
      ...(needsRowid(old) ? [was.rowid] : []),
    ];
    if (changed.length > 0) {
      const cells = changed.map((i) => [
        ...key,
        next.columns[i]?.name,
        was.values[sources[i] ?? -1],
        is.values[i],
      ]);
      yield* this.updates.add(...cells);
      for (const i of changed) this.changedColumns.set(i, (this.changedColumns.get(i) ?? 0) + 1);
      if (changed.some((i) => next.unique.has(i))) this.uniqueChanges++;
    }
    if (hasHiddenRowid(next) && (!hasHiddenRowid(old) || was.rowid !== is.rowid))
      yield* this.renumbered.add([...key, is.rowid]);
    if (this.#isForced) return;
    const lost = dropped.map((column) => was.values[column] ?? null);
    if (dropped.some((column, i) => !isIdentical(old.columns[column]?.default ?? null, lost[i] ?? null)))
      yield* this.discarded.add([...key, ...lost]);
    if (this.isKeyless && changed.length > 0) yield* this.expected.add(this.#whole(was));
  }

  #whole({ values, rowid }: TableRow): readonly Value[] {
    return needsRowid(this.old as Table) ? [...values, rowid] : values;
  }
}

function keyColumns({ key }: Table): number[] {
  return [...new Set(key.map((part) => part.column))];
}
