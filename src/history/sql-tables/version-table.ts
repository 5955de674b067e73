import { formatTime, positionOf } from '../../base/point.js';
import type { HistoryShape, ScanConstraint } from '../../engine/history-tables.js';
import type { Result } from '../../sql/values.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import { Text, type Value } from '../../sqlite/record.js';
import { freeRowidName, type Table } from '../../sqlite/schema/model.js';
import { toSqlValue } from '../../sqlite/stored-values.js';
import type { Encoding } from '../../sqlite/text.js';
import { fingerprint } from '../compare/matching.js';
import type { Located, TableRow } from '../compare/rows.js';
import { txidsIn } from '../merged.js';
import type { Span } from '../span.js';
import type { Constraint } from '../table/key-ranges.js';
import type { Lineage } from '../table/lineage.js';
import { type TableStep, tableSteps } from '../table/table-steps.js';

const OWN_COLUMNS = Object.entries({
  _change: 'TEXT',
  _txid: 'TEXT',
  _time: 'TEXT',
  _txids: 'INTEGER',
  _since: 'TEXT',
  _changed: 'TEXT',
});

export interface HistoryRow {
  /** The same in every scan, and different for every row. */
  readonly identity: string;
  column(index: number): Result;
}

/** `litestream_history_<table>`: the table's columns, then those about the version, and then its rowid, hidden. */
export class VersionTable {
  readonly pointColumns: { readonly txid: number; readonly time: number };
  readonly #table: Table;
  readonly #rowid: string | undefined;
  readonly #changeAt: number;
  readonly #rowidAt: number;

  constructor(table: Table) {
    this.#table = table;
    this.#rowid = table.withoutRowid ? undefined : freeRowidName(table);
    this.#changeAt = table.columns.length;
    this.#rowidAt = this.#changeAt + OWN_COLUMNS.length;
    this.pointColumns = { txid: this.#changeAt + 1, time: this.#changeAt + 2 };
  }

  get shape(): HistoryShape {
    const { columns, key } = this.#table;
    const taken = columns.map(({ name }) => foldName(name));
    // The table's own column keeps its name, and ours takes another underscore.
    const freeName = (name: string): string => (taken.includes(name) ? freeName(`_${name}`) : name);
    const definitions = [
      ...columns.map(
        ({ name, affinity, collation }) => `${quoteName(name)} ${affinity} collate ${quoteName(collation)}`,
      ),
      ...OWN_COLUMNS.map(([name, type]) => `${freeName(name)} ${type}`),
      ...(this.#rowid ? [`${this.#rowid} INTEGER hidden`] : []),
    ];
    const { txid, time } = this.pointColumns;
    const savings = {
      ...Object.fromEntries(key.map(({ column }, part) => [column, part === 0 ? 1000 : 2])),
      ...{ [this.#changeAt]: 2, [txid]: 100, [time]: 100 },
      [this.#rowidAt]: key.every(({ column }) => columns[column]?.field === 'rowid') ? 1000 : 1,
    };
    const declaration = `create table x (${definitions.join(', ')})`;
    return { declaration, columnCount: definitions.length, savings, orderedBy: txid };
  }

  /** The `hidden` columns, by folded name, are NULL and never change. */
  async *rows(
    span: Span,
    lineage: Lineage,
    constraints: readonly ScanConstraint[],
    hidden?: ReadonlySet<string>,
  ): AsyncGenerator<HistoryRow, void> {
    const isChangesOnly = constraints.some(
      ({ column, operator, values, collation }) =>
        column === this.#changeAt &&
        collation === 'BINARY' &&
        operator === (values.includes('present') ? '!=' : '='),
    );
    const wanted = [
      constraints
        .flatMap((each) => this.#onColumn(each))
        .filter(({ column }) => !hidden?.has(foldName(column))),
    ];
    for await (const step of tableSteps(span, lineage, { wanted, isChangesOnly }))
      yield* this.#versions(step, lineage, hidden);
  }

  #onColumn({ column, operator, values, collation }: ScanConstraint): Constraint[] {
    const own =
      column === this.#rowidAt
        ? { name: this.#rowid ?? '', affinity: 'INTEGER' as const }
        : this.#table.columns[column];
    if (!own || operator === '!=') return [];
    const comparison = operator as Constraint['operator'];
    return [
      {
        column: own.name,
        affinity: own.affinity,
        operator: comparison,
        values,
        collation: foldName(collation),
      },
    ];
  }

  async *#versions(
    step: TableStep,
    lineage: Lineage,
    hidden?: ReadonlySet<string>,
  ): AsyncGenerator<HistoryRow, void> {
    const { diff, before } = step;
    const { txid, time } = positionOf(step);
    const point = [txid, time, BigInt(txidsIn(step)), before ? formatTime(before.time) : null];
    const { columns } = this.#table;
    const defaults = columns.map(({ name }) =>
      hidden?.has(foldName(name)) ? null : lineage.defaultOf(name),
    );
    /** For each of our columns, its position in one of the step's two states, or -1. */
    const positionsIn = (place: Located | undefined) =>
      columns.map(({ name }) => {
        const position = place ? lineage.positionAt(place.snapshot.view.txid, name) : -1;
        if (!hidden) return position;
        // A role sees a column only under its present name, since an earlier one may be hidden.
        const isSameName = foldName(place?.table.columns[position]?.name ?? '') === foldName(name);
        return isSameName && !hidden.has(foldName(name)) ? position : -1;
      });
    const [was, is] = [positionsIn(diff.old), positionsIn(diff.new)];

    for await (const { old, new: next, changed } of diff.rows()) {
      const names =
        old && next && columns.flatMap(({ name }, i) => (changed.includes(is[i] as number) ? name : []));
      // It differs only in a column that has been dropped since.
      if (names?.length === 0) continue;
      const change = !before ? 'present' : !old ? 'insert' : next ? 'update' : 'delete';
      const [{ table, snapshot }, row, positions] = (next ? [diff.new, next, is] : [diff.old, old, was]) as [
        Located,
        TableRow,
        number[],
      ];
      const key = table.withoutRowid
        ? table.key.map(({ column }) => fingerprint(row.values[column] ?? null))
        : row.rowid;
      const own = [
        change,
        ...point,
        names ? JSON.stringify(names) : null,
        table.withoutRowid ? null : row.rowid,
      ];
      const column = (index: number) => {
        const position = positions[index];
        if (position === undefined) return own[index - columns.length] ?? null;
        return resultOf(
          (position < 0 ? defaults[index] : row.values[position]) ?? null,
          snapshot.header.encoding,
        );
      };
      yield { identity: `${txid} ${change} ${key}`, column };
    }
  }
}

/** Text that is not valid keeps its bytes. */
function resultOf(value: Value, encoding: Encoding): Result {
  const result = toSqlValue(value, encoding, true);
  const isSuspect = value instanceof Text && encoding === 'utf-8' && (result as string).includes('\ufffd');
  return isSuspect ? { utf8: new Uint8Array(value.bytes) } : result;
}
