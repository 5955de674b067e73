// The tables and views of a database, as the call's role sees them.
import { mapConcurrently } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import { positionOf } from '../../base/point.js';
import type { Database, Parameters } from '../../client/api.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Call } from './call.js';
import { atPoint, holdStill, type PointInput, targetOf } from './points.js';
import type { SchemaAnswer, TableSchema } from './replies.js';

const TABLES_AT_ONCE = 8;
/** A table with fewer rows is counted. */
const SAMPLE_ROWS = 1000;

const TABLES = `select name, type as kind from pragma_table_list
  where schema = 'main' and type != 'shadow' and litestream_visible(name)
    and name not like 'sqlite\\_%' escape '\\' and name not in ('_litestream_seq', '_litestream_lock') order by name`;
/** A virtual table's own hidden columns are its arguments. */
const COLUMNS = `select name, type, pk, "notnull", litestream_visible(?1, name) as visible
  from pragma_table_xinfo(?1, 'main') where hidden != 1`;
const FOREIGN_KEYS = `select id, "from", "table" as parent, "to" from pragma_foreign_key_list(?1, 'main')
  where litestream_visible("table") order by id, seq`;

type Read = <T>(sql: string, params?: Parameters) => Promise<T[]>;

export interface SchemaInput extends PointInput {
  /** Which tables get an estimate of their rows, which takes a few pages of each. */
  readonly estimates?: (names: readonly string[]) => readonly string[];
}

export async function schema(call: Call, input: SchemaInput): Promise<SchemaAnswer> {
  return atPoint(call, await targetOf(call, input), async (timeline) => {
    const still = await holdStill(timeline, call.signal);
    const db = await call.handle(still);
    const listed = await db.all<Pick<TableSchema, 'name' | 'kind'>>(TABLES, [], { signal: call.signal });
    const estimated = new Set(input.estimates?.(listed.map(({ name }) => name)));
    const read = readerOf(db, call.signal);
    const tables = await mapConcurrently(listed, TABLES_AT_ONCE, async ({ name, kind }) => ({
      name,
      kind,
      ...(await describe(read, name)),
      rows: kind === 'table' && estimated.has(name) ? await estimateRows(read, name) : undefined,
    }));
    return { ...positionOf(still.now.view), tables, warnings: call.warnings() };
  });
}

/** A view or virtual table that cannot be read has no columns, and costs the others nothing. */
function readerOf(db: Database, signal: AbortSignal): Read {
  return <T>(sql: string, params?: Parameters) =>
    db.all<T>(sql, params, { signal }).catch((error: unknown) => {
      if (hasCode(error, 'SQL_ERROR', 'UNSUPPORTED', 'FORBIDDEN')) return [];
      throw error;
    });
}

async function describe(read: Read, table: string): Promise<Pick<TableSchema, 'columns' | 'foreignKeys'>> {
  type ColumnRow = { name: string; type: string } & Record<'pk' | 'notnull' | 'visible', number>;
  const columns = (await read<ColumnRow>(COLUMNS, [table])).map(({ name, type, pk, notnull, visible }) => ({
    name,
    type,
    isKey: pk > 0,
    notNull: notnull > 0,
    hidden: visible === 0,
  }));
  const keys = new Map<number, { columns: string[]; parent: string; parentColumns: string[] }>();
  type KeyRow = { id: number; from: string; parent: string; to: string | null };
  for (const { id, from, parent, to } of await read<KeyRow>(FOREIGN_KEYS, [table])) {
    const key = keys.get(id) ?? { columns: [], parent, parentColumns: [] };
    keys.set(id, key);
    key.columns.push(from);
    if (to !== null) key.parentColumns.push(to);
  }
  return { columns, foreignKeys: [...keys.values()] };
}

/** A large table is taken to have its rowids as far apart throughout as its first rows have. */
async function estimateRows(read: Read, table: string): Promise<TableSchema['rows']> {
  const name = `main.${quoteName(table)}`;
  const [{ count = 0 } = {}] = await read<{ count: number }>(
    `select count(*) as count from (select 1 from ${name} limit ${SAMPLE_ROWS})`,
  );
  if (count < SAMPLE_ROWS) return { count, precision: 'exact' };
  const rowidAt = (order: string) => `(select 1.0 * _rowid_ from ${name} order by _rowid_ ${order})`;
  const [first, sampled, last] = [
    rowidAt('limit 1'),
    rowidAt(`limit 1 offset ${count - 1}`),
    rowidAt('desc limit 1'),
  ];
  const [{ scale } = {}] = await read<{ scale: number }>(
    `select (${last} - ${first} + 1) / (${sampled} - ${first} + 1) as scale`,
  );
  return scale
    ? { count: Number((count * scale).toPrecision(2)), precision: 'about' }
    : { count, precision: 'at least' };
}
