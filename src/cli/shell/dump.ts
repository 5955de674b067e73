// `.dump`, in the layout of sqlite3's, which knows a dump by its first two lines and lets it write shadow tables.

import { ignore } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import type { Connection, SqlValue } from '../../client/api.js';
import { escapeLines } from '../../output/escape.js';
import { terminated } from '../../sqlite/definitions.js';
import { literal } from '../../sqlite/literals.js';
import { quoteName, quoteText } from '../../sqlite/quoting.js';
import { Text } from '../../sqlite/record.js';
import { decodeText, type Encoding, encodeText } from '../../sqlite/text.js';
import { write, writesToTerminal } from '../output/stdout.js';

const CHUNK_LENGTH = 64 * 1024;

interface Definition {
  readonly type: string;
  readonly name: string;
  readonly sql: string;
  readonly isVirtual: number;
  readonly isVisible: number;
}

/** Prints SQL that makes the database again, from one snapshot. `patterns`, as for LIKE, choose tables. */
export async function dump(
  connection: Connection,
  patterns: readonly string[],
  signal: AbortSignal,
): Promise<void> {
  const begins = !connection.inTransaction;
  if (begins) await connection.all('begin');
  let text = '';
  const flush = () => {
    const chunk = writesToTerminal() ? escapeLines(text) : text;
    text = '';
    return write(chunk);
  };
  try {
    for await (const statement of statements(connection, patterns, signal)) {
      text += `${statement}\n`;
      if (text.length >= CHUNK_LENGTH) await flush();
    }
  } finally {
    // After a failure the COMMIT is missing, so a partial dump loads nothing.
    if (begins && connection.inTransaction) await connection.all('rollback').catch(ignore);
    await flush();
  }
}

async function* statements(
  connection: Connection,
  patterns: readonly string[],
  signal: AbortSignal,
): AsyncGenerator<string> {
  const definitions = await chosen(connection, patterns, signal);
  const hidden = definitions.find(({ isVisible }) => !isVisible);
  if (hidden)
    throw new LitetapError(
      'FORBIDDEN',
      `this role may not read ${hidden.name}; name the tables, or use litetap export`,
    );
  const pragma = await connection.get<{ encoding: string }>('pragma encoding', [], { signal });
  const encoding = pragma?.encoding.toLowerCase() as Encoding;
  const hasVirtual = definitions.some(({ isVirtual }) => isVirtual);
  yield 'PRAGMA foreign_keys=OFF;';
  yield 'BEGIN TRANSACTION;';
  for (const { type, name, sql, isVirtual } of definitions) {
    if (isVirtual) {
      // CREATE VIRTUAL TABLE would need the module, and would make shadow tables that the dump brings.
      const values = ['table', name, name].map(quoteText).join(',');
      yield 'PRAGMA writable_schema=ON;';
      yield `INSERT INTO sqlite_schema(type,name,tbl_name,rootpage,sql) VALUES(${values},0,${quoteText(sql)});`;
      continue;
    }
    if (name === 'sqlite_sequence') yield 'DELETE FROM sqlite_sequence;';
    else if (name === 'sqlite_stat1') yield 'ANALYZE sqlite_schema;';
    else yield terminated(sql);
    if (type === 'table') yield* inserts(connection, name, encoding, signal);
  }
  if (hasVirtual) yield 'PRAGMA writable_schema=OFF;';
  yield 'COMMIT;';
}

/** Tables come first, and SQLite's own last among them. A virtual table brings those named after it. */
async function chosen(
  connection: Connection,
  patterns: readonly string[],
  signal: AbortSignal,
): Promise<Definition[]> {
  for (const pattern of patterns) {
    const sql = "select 1 from main.sqlite_schema where type in ('table', 'view') and name like ?";
    if (!(await connection.get(sql, [pattern], { signal })))
      throw new LitetapError('INVALID_ARGUMENT', `no table or view matches ${pattern}`);
  }
  return connection.all<Definition>(
    `select type, name, sql, type = 'table' and rootpage = 0 as isVirtual, litestream_visible(name) as isVisible
     from main.sqlite_schema s
     where sql is not null and (name not glob 'sqlite_*' or name in ('sqlite_sequence', 'sqlite_stat1'))
       and exists (
         select 1 from main.sqlite_schema t, json_each(?) pattern where t.name like pattern.value
           and (t.name = s.tbl_name collate nocase
             or t.type = 'table' and t.rootpage = 0 and substr(s.tbl_name, 1, length(t.name) + 1) = t.name || '_'))
     order by type <> 'table', name glob 'sqlite_*', rowid`,
    [JSON.stringify(patterns.length > 0 ? patterns : ['%'])],
    { signal },
  );
}

async function* inserts(
  connection: Connection,
  table: string,
  encoding: Encoding,
  signal: AbortSignal,
): AsyncGenerator<string> {
  const columns = await connection.all<{ name: string }>(
    `select name from pragma_table_info(?, 'main')`,
    [table],
    { signal },
  );
  // Text comes as hex, which keeps bytes that are not valid in its encoding.
  const exact = columns
    .map(({ name }) => quoteName(name))
    .map((name) => `iif(typeof(${name}) = 'text', hex(${name}), ${name})`);
  const spell = (value: SqlValue) => {
    if (typeof value !== 'string') return literal(value, 'utf-8');
    const text = new Text(Buffer.from(value, 'hex'));
    return literal(encoding === 'utf-8' ? text : encodeText(decodeText(text, encoding), 'utf-8'), 'utf-8');
  };
  const sql = `select ${exact.join(', ')} from main.${quoteName(table)} not indexed`;
  for await (const row of connection.iterate<SqlValue[]>(sql, [], {
    rowMode: 'array',
    integers: 'bigint',
    signal,
  }))
    yield `INSERT INTO ${quoteName(table)} VALUES(${row.map(spell).join(',')});`;
}
