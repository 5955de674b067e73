// Asks SQLite what a state's definitions mean.
import { hasCode } from '../../base/errors.js';
import type { Connection } from '../../client/api.js';
import { outline } from '../../sqlite/definitions.js';
import { keywordOf } from '../../sqlite/lexer.js';
import { foldName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import { type Encoding, encodeText } from '../../sqlite/text.js';
import { type Column, Schema, type SchemaObject, type Table } from './schema.js';

const VIRTUAL_COLUMN = 2;
const ROWID = -1;

const OBJECTS = `select type, name, tbl_name as parent, coalesce(rootpage, 0) as root, sql
  from main.sqlite_schema where sql is not null order by rowid`;
const COLUMNS = `select m.name as parent, c.* from main.sqlite_schema m cross join pragma_table_xinfo(m.name, 'main') c
  where m.type = 'table' and m.rootpage > 0`;
const UNIQUE_PARTS = `select m.name as parent, i.origin, i.partial, p.* from main.sqlite_schema m
  cross join pragma_index_list(m.name, 'main') i cross join pragma_index_xinfo(i.name, 'main') p
  where m.type = 'table' and m.rootpage > 0 and i."unique"`;

interface ColumnRow {
  readonly parent: string;
  readonly cid: number;
  readonly name: string;
  readonly type: string;
  readonly notnull: number;
  readonly dflt_value: string | null;
  readonly pk: number;
  readonly hidden: number;
}

interface IndexPartRow {
  readonly parent: string;
  readonly origin: string;
  readonly partial: number;
  readonly cid: number;
  readonly desc: number;
  readonly coll: string;
  readonly key: number;
}

type DefaultOf = (affinity: Column['affinity'], sql: string | null) => Promise<Value>;

export async function readSchema(connection: Connection, encoding: Encoding): Promise<Schema> {
  const all = await connection.all<SchemaObject>(OBJECTS);
  const columns = byParent(await connection.all<ColumnRow>(COLUMNS));
  const parts = byParent(await connection.all<IndexPartRow>(UNIQUE_PARTS));
  const defaults = new Map<string, Value>();
  const defaultOf: DefaultOf = async (affinity, sql) => {
    const id = `${affinity} ${sql}`;
    if (sql !== null && !defaults.has(id))
      defaults.set(id, await addedValue(connection, encoding, affinity, sql));
    return sql === null ? null : (defaults.get(id) ?? null);
  };
  const tables = new Map<SchemaObject, Table>();
  for (const object of all) {
    const rows = object.type === 'table' && columns.get(object.name);
    if (rows) tables.set(object, await describe(object, rows, parts.get(object.name) ?? [], defaultOf));
  }
  return new Schema(all, tables);
}

function byParent<Row extends { readonly parent: string }>(rows: Row[]): Map<string, Row[]> {
  const groups = new Map<string, Row[]>(rows.map((row) => [row.parent, []]));
  for (const row of rows) groups.get(row.parent)?.push(row);
  return groups;
}

async function describe(
  object: SchemaObject,
  rows: ColumnRow[],
  parts: IndexPartRow[],
  defaultOf: DefaultOf,
): Promise<Table> {
  const primary = parts.filter((part) => part.origin === 'pk');
  const withoutRowid = primary.length > 0 && !primary.some((part) => part.cid === ROWID);
  const stored = (withoutRowid ? primary : rows.filter((row) => row.hidden !== VIRTUAL_COLUMN)).map(
    ({ cid }) => cid,
  );
  const plain = rows.filter((row) => !row.hidden);
  const positionOf = (cid: number) => plain.findIndex((row) => row.cid === cid);
  const isStrict = outline(object.sql).tail.some((token) => keywordOf(token) === 'strict');

  // A primary key that has no index is the rowid.
  const alias = primary.length > 0 ? -1 : plain.findIndex((row) => row.pk);
  const key = primary
    .filter((part) => part.key)
    .map(({ cid, coll, desc }) => ({
      column: positionOf(cid),
      collation: foldName(coll),
      isDescending: !!desc,
    }));
  const indexed = parts.flatMap((part) => (part.key ? positionOf(part.cid) : []));
  // An expression, a generated column or a WHERE clause may depend on any column.
  const isOpaque = indexed.includes(-1) || parts.some((part) => part.partial);
  const columns: Column[] = [];
  for (const [position, row] of plain.entries()) {
    const affinity = affinityOf(row.type, isStrict);
    columns.push({
      name: row.name,
      field: position === alias ? 'rowid' : stored.indexOf(row.cid),
      affinity,
      default: await defaultOf(affinity, row.dflt_value),
      isNullable: !row.notnull && position !== alias,
    });
  }
  return {
    ...object,
    columns,
    names: rows.map((row) => row.name),
    fields: stored.length,
    key: alias < 0 ? key : [{ column: alias, collation: 'binary', isDescending: false }],
    withoutRowid,
    unique: new Set(isOpaque ? plain.keys() : indexed),
  };
}

/** What a column holds in a row that was stored before it was added. SQLite is asked, by adding one like it. */
async function addedValue(
  connection: Connection,
  encoding: Encoding,
  affinity: Column['affinity'],
  defaultSql: string,
): Promise<Value> {
  const run = (sql: string) =>
    connection.get<{ value: Value | string }>(sql, undefined, { integers: 'bigint' });
  for (const expression of [defaultSql, `(${defaultSql})`]) {
    await run('create temp table litetap_default as select 1 as one');
    try {
      await run(`alter table temp.litetap_default add column value ${affinity} default ${expression}`);
      const { value = null } = (await run('select value from temp.litetap_default')) ?? {};
      return typeof value === 'string' ? encodeText(value, encoding) : value;
    } catch (error) {
      // One that is not constant cannot be added to a table with rows, so no row lacks it.
      if (!hasCode(error, 'SQL_ERROR')) throw error;
    } finally {
      await run('drop table temp.litetap_default');
    }
  }
  return null;
}

function affinityOf(type: string, isStrict: boolean): Column['affinity'] {
  if (/int/i.test(type)) return 'INTEGER';
  if (/char|clob|text/i.test(type)) return 'TEXT';
  if (/blob|^$/i.test(type) || (isStrict && /^any$/i.test(type))) return 'BLOB';
  return /real|floa|doub/i.test(type) ? 'REAL' : 'NUMERIC';
}
