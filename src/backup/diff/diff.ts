import type { Row } from '../../client/api.js';
import type { Source } from '../../platform/node/open-replica.js';
import type { Value } from '../../sqlite/record.js';
import { Backup } from '../backup.js';
import type { Change, DiffOptions, RowChange, SchemaChange } from './api.js';
import { Comparison, type TableDiff } from './comparison.js';
import { isRedefined } from './pairing.js';
import { hiddenRowid } from './row-sql.js';
import type { Located, RowDifference, StoredRow } from './rows.js';
import { Script } from './script.js';
import { toSqlValue } from './values.js';

/** Changed pages are read more than once. */
const CACHE_BYTES = 32 * 2 ** 20;

function compare<T>(
  source: Source,
  options: DiffOptions,
  report: (comparison: Comparison, backup: Backup) => AsyncIterable<T>,
): AsyncGenerator<T, void> {
  return Backup.stream(
    source,
    { ...options, cacheSize: options.cacheSize ?? CACHE_BYTES },
    async function* (backup) {
      yield* report(await Comparison.open(backup, options), backup);
    },
  );
}

export function diff(source: Source, options: DiffOptions): AsyncGenerator<Change, void> {
  return compare(source, options, async function* (comparison): AsyncGenerator<Change> {
    yield* schemaChanges(comparison, options.tables === undefined);
    for (const pair of comparison.objects) {
      const table = await comparison.table(pair);
      for await (const row of table.rows()) yield rowChange(table, row, options.integers === 'bigint');
    }
  });
}

export function diffSql(source: Source, options: DiffOptions): AsyncGenerator<string, void> {
  return compare(source, options, (comparison, backup) =>
    new Script(comparison, backup.replica.log).lines(options.tables === undefined),
  );
}

function* schemaChanges({ objects, sides }: Comparison, withPragmas: boolean): Generator<SchemaChange> {
  for (const { old, new: next } of objects.filter(isRedefined)) {
    const object = next ?? old;
    const type = !old ? 'create' : next ? 'alter' : 'drop';
    if (object)
      yield { type, object: object.type, name: object.name, old: old?.sql ?? null, new: next?.sql ?? null };
  }
  for (const [name, value] of withPragmas ? Object.entries(sides.new.header.pragmas) : []) {
    const was = sides.old.header.pragmas[name];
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

function rowChange(diff: TableDiff, { old, new: next, changed }: RowDifference, bigints: boolean): RowChange {
  const [place, row] = (next ? [diff.new, next] : [diff.old, old]) as [Located, StoredRow];
  const { table, side } = place;
  const show = (value: Value | undefined) => toSqlValue(value ?? null, side.header.encoding, bigints);
  const nameOf = (position: number) => table.columns[position]?.name ?? '';
  const whole = (owner: Located | undefined, stored: StoredRow | undefined): Row | null =>
    owner && stored
      ? Object.fromEntries(owner.table.columns.map(({ name }, i) => [name, show(stored.values[i])]))
      : null;
  const key = table.key.map(({ column }) => [nameOf(column), show(row.values[column])]);
  return {
    type: !old ? 'insert' : next ? 'update' : 'delete',
    table: table.name,
    key: Object.fromEntries(key.length > 0 ? key : [[hiddenRowid(table), show(row.rowid)]]),
    old: whole(diff.old, old),
    new: whole(diff.new, next),
    changed: changed.map(nameOf),
  };
}
