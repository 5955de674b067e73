// Passes for statements that read or write temp tables, which a shadow cannot share with its original.
import type { Connection } from '../../sql/connection.js';
import { type Steps, wait } from '../../sql/vfs/backend.js';
import { keywordOf, tokenize } from '../../sqlite/lexer.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { SqlValue } from '../../sqlite/values.js';
import { PASSES } from '../costs.js';

/** The query in `CREATE TABLE … AS` or `INSERT … SELECT`. A pass runs only that, and so writes nothing. */
export function queryWithin(sql: string): string | undefined {
  if (!/^\s*(create|insert|replace)\b/i.test(sql)) return undefined;
  let depth = 0;
  for (const token of tokenize(sql)) {
    depth += Number(token.text === '(') - Number(token.text === ')');
    if (depth === 0 && ['select', 'with'].includes(keywordOf(token) ?? '')) return sql.slice(token.start);
  }
  return undefined;
}

/** Copies the temp tables that `text` may name and that are not in `copied` yet, or the first rows of a large one. */
export function* copyTempTables(
  from: Connection,
  to: Connection,
  text: string,
  copied: Set<string>,
): Steps<void> {
  const objects = yield* from.unguarded(
    from.all<[type: string, table: string, sql: string]>(`select type, tbl_name, sql from temp.sqlite_schema
      where sql like 'create table%' or (type = 'index' and sql is not null) order by type desc`),
  );
  const isWanted = (table: string) => !copied.has(table) && foldName(text).includes(foldName(table));
  for (const [type, table, sql] of objects.filter(([, table]) => isWanted(table))) {
    copied.add(table);
    yield* to.exec(sql.replace(/^create table/i, 'create temp table'));
    if (type === 'table') yield* copyRows(from, to, `temp.${quoteName(table)}`);
  }
}

function* copyRows(from: Connection, to: Connection, table: string): Steps<void> {
  const rows: SqlValue[][] = [];
  let bytes = 0;
  yield* from.unguarded(
    from.each(`select * from ${table}`, [], (row) => {
      const values = row.values();
      for (const value of values)
        bytes += typeof value === 'string' || value instanceof Uint8Array ? value.length : 8;
      return rows.push(values) === PASSES.tempRows || bytes > PASSES.tempBytes;
    }),
  );
  if (!rows[0]) return;
  const insert = yield* to.prepare(`insert into ${table} values (${rows[0].map(() => '?')})`);
  try {
    for (const row of rows) {
      insert.bind(row);
      yield* wait(insert.step());
      yield* wait(insert.reset());
    }
  } finally {
    yield* wait(insert.finalize());
  }
}
