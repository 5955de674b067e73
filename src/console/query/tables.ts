// Reads the schema with ordinary queries.

import type { Value } from '../../service/operations/replies.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Api } from '../http/api.js';
import { valueSql } from '../result/values.js';

/** Litestream keeps two tables of its own in each database. */
export const isLitestreams = (table: string) => table.startsWith('_litestream_');

export interface Column {
  readonly name: string;
  readonly type: string;
  readonly isKey: boolean;
}

export interface Table {
  readonly name: string;
  readonly kind: 'table' | 'view' | 'virtual';
  /** Empty for a view or virtual table: one that cannot be read must not fail the rest. */
  readonly columns: readonly Column[];
}

const TABLES = `
  select name, kind, case kind when 'table' then (${columnsSql('t.name')}) else '[]' end from (
    select name, case when type = 'view' then 'view' when rootpage = 0 then 'virtual' else 'table' end as kind
    from sqlite_schema where type in ('table', 'view') and name not glob 'sqlite_*' and litestream_visible(name)
  ) t order by name collate nocase`;

function columnsSql(table: string): string {
  return `select json_group_array(json_array(name, type, pk)) from pragma_table_xinfo(${table})
    where hidden != 1 and litestream_visible(${table}, name)`;
}

function parseColumns(json: Value | undefined): Column[] {
  const columns: [string, string, number][] = JSON.parse(String(json));
  return columns.map(([name, type, key]) => ({ name, type: type.toLowerCase(), isKey: key > 0 }));
}

export async function readTables(api: Api, at: string | undefined, signal: AbortSignal): Promise<Table[]> {
  const { rows } = await api.query({ sql: TABLES }, at, signal);
  return rows.map(([name, kind, columns]) => ({
    name: String(name),
    kind: kind as Table['kind'],
    columns: parseColumns(columns),
  }));
}

export async function readColumns(api: Api, table: string, at: string | undefined, signal: AbortSignal) {
  const { rows } = await api.query({ sql: columnsSql(valueSql(table)) }, at, signal);
  return parseColumns(rows[0]?.[0]);
}

/** Always quoted, as any name may be a keyword. A row of a table with no key is known by its rowid. */
export function previewSql({ name, kind, columns }: Table): string {
  const rowid = kind === 'table' && !columns.some(({ isKey }) => isKey) ? 'rowid, ' : '';
  return `select ${rowid}* from ${quoteName(name)} limit 100`;
}
