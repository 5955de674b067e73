// A comparison, as the changes and counts that callers are given.
import { positionOf } from '../base/point.js';
import type { Replica } from '../replica/replica.js';
import { quoteName } from '../sqlite/quoting.js';
import { Text, type Value } from '../sqlite/record.js';
import { freeRowidName } from '../sqlite/schema/model.js';
import { toSqlValue } from '../sqlite/stored-values.js';
import type { Row, SqlValue } from '../sqlite/values.js';
import type { Change, DiffSummary, RowChange, SchemaChange, TableSummary } from './api.js';
import type { Differences, RowDifference, TableDiff } from './compare/comparison.js';
import { isRedefined } from './compare/pairing.js';
import type { Located, TableRow } from './compare/rows.js';
import { exactText } from './exact-text.js';

/** The key's name in a table whose columns have taken every name of the rowid. */
const HIDDEN_ROWID = 'rowid:1';

const warnedOfText = new WeakSet<Replica>();

/** The schema's changes, and then each table's. */
export async function* changesIn(comparison: Differences, bigints: boolean): AsyncGenerator<Change, void> {
  yield* schemaChanges(comparison);
  for (const pair of comparison.objects) {
    const table = await comparison.table(pair);
    for await (const row of table.rows()) yield rowChange(table, row, bigints);
  }
}

export async function summaryOf(
  comparison: Differences,
  onRow?: (diff: TableDiff, row: RowDifference) => void,
): Promise<DiffSummary> {
  const tables: TableSummary[] = [];
  for (const pair of comparison.objects) {
    const object = pair.new ?? pair.old;
    if (object?.type !== 'table') continue;
    const counts = { inserts: 0, updates: 0, deletes: 0 };
    const diff = await comparison.table(pair);
    for await (const row of diff.rows()) {
      counts[!row.old ? 'inserts' : row.new ? 'updates' : 'deletes']++;
      onRow?.(diff, row);
    }
    if (counts.inserts + counts.updates + counts.deletes > 0) tables.push({ table: object.name, ...counts });
  }
  const merged = await comparison.merged();
  return { ...endsOf(comparison), ...(merged && { merged }), schema: [...schemaChanges(comparison)], tables };
}

export function endsOf({ snapshots }: Differences): Pick<DiffSummary, 'from' | 'to'> {
  return { from: positionOf(snapshots.old.view), to: positionOf(snapshots.new.view) };
}

function* schemaChanges({
  objects,
  snapshots,
  isWhole,
  hasChosenRows,
}: Differences): Generator<SchemaChange> {
  if (hasChosenRows) return;
  for (const { old, new: next } of objects.filter(isRedefined)) {
    const object = next ?? old;
    const type = !old ? 'create' : next ? 'alter' : 'drop';
    if (object)
      yield { type, object: object.type, name: object.name, old: old?.sql ?? null, new: next?.sql ?? null };
  }
  for (const [name, value] of isWhole ? Object.entries(snapshots.new.header.pragmas) : []) {
    const was = snapshots.old.header.pragmas[name];
    if (was !== value)
      yield {
        type: 'alter',
        object: 'pragma',
        name,
        old: `PRAGMA ${name} = ${was}`,
        new: `PRAGMA ${name} = ${value}`,
      };
  }
}

export function rowChange(
  diff: TableDiff,
  { old, new: next, changed }: RowDifference,
  bigints: boolean,
): RowChange {
  const [place, row] = (next ? [diff.new, next] : [diff.old, old]) as [Located, TableRow];
  const { table, snapshot } = place;
  const show = (value: Value = null): SqlValue =>
    value instanceof Text
      ? exactText(value, snapshot.header.encoding, () => warnOfText(place))
      : toSqlValue(value, snapshot.header.encoding, bigints);
  const nameOf = (position: number) => table.columns[position]?.name ?? '';
  const whole = (owner: Located | undefined, stored: TableRow | undefined): Row | null =>
    owner && stored
      ? Object.fromEntries(owner.table.columns.map(({ name }, i) => [name, show(stored.values[i])]))
      : null;
  const key = table.key.map(({ column }) => [nameOf(column), show(row.values[column])]);
  return {
    type: !old ? 'insert' : next ? 'update' : 'delete',
    table: table.name,
    key: Object.fromEntries(key.length > 0 ? key : [[freeRowidName(table) ?? HIDDEN_ROWID, show(row.rowid)]]),
    old: whole(diff.old, old),
    new: whole(diff.new, next),
    changed: changed.map(nameOf),
  };
}

function warnOfText({ table, snapshot: { replica, header } }: Located): void {
  if (warnedOfText.has(replica)) return;
  warnedOfText.add(replica);
  const what = `table ${quoteName(table.name)} has text that is not valid ${header.encoding.toUpperCase()}`;
  replica.log.notice(`${what}; it is given with lone surrogates, such as \\udcff for the byte ff`);
}
