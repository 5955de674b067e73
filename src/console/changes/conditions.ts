// For "Find when": conditions that hold from the moment of a change.

import type { RowChange, SchemaChange, Value } from '../../service/operations/replies.js';
import { quoteName } from '../../sqlite/quoting.js';
import { valueSql } from '../result/values.js';

function rowExists(table: string, tests: readonly string[]): string {
  return `exists (select 1 from ${quoteName(table)} t where ${tests.join(' and ')})`;
}

/** A quoted name that is not a column's would be read as text, unless it follows a table's. */
const is = (column: string, value: Value) => `t.${quoteName(column)} is ${valueSql(value)}`;

export function schemaCondition({ name, new: sql }: SchemaChange): string {
  const object = `select 1 from sqlite_schema where name = ${valueSql(name)}`;
  return sql === null ? `not exists (${object})` : `exists (${object} and sql = ${valueSql(sql)})`;
}

/** `schema` holds the changes between the same two points. */
export function rowCondition(table: string, row: RowChange, schema: readonly SchemaChange[]): string {
  const drop = schema.find(
    ({ type, object, name }) => type === 'drop' && object === 'table' && name === table,
  );
  if (drop && row.type === 'delete') return schemaCondition(drop);
  const key = Object.entries(row.key).map(([column, value]) => is(column, value));
  if (row.type === 'delete') return `not ${rowExists(table, key)}`;
  // A column's own collation might not tell the new text from the old.
  const values = row.changed.map((column) => `${is(column, row.new?.[column] ?? null)} collate binary`);
  return rowExists(table, [...key, ...values]);
}
