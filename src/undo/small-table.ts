import { readRows } from '../history/compare/rows.js';
import type { DiffSnapshot } from '../history/compare/snapshot.js';
import { toSqlValue } from '../sqlite/stored-values.js';
import type { SqlValue } from '../sqlite/values.js';

/** All rows of a table such as `sqlite_sequence`, with integers as bigints. There are none if it does not exist. */
export async function smallTable(snapshot: DiffSnapshot, name: string): Promise<SqlValue[][]> {
  const schema = await snapshot.schema();
  const table = schema.table(schema.find('table', name));
  const rows: SqlValue[][] = [];
  for await (const { values } of table ? readRows({ snapshot, table }) : [])
    rows.push(values.map((value) => toSqlValue(value, snapshot.header.encoding, true)));
  return rows;
}
