import { invalid, LitetapError } from '../base/errors.js';
import { splitStatements } from '../sqlite/statements.js';
import { type Bindings, type SqlValue, toSqlValue } from '../sqlite/values.js';
import type { Parameters } from './api.js';
import { Sql } from './sql.js';

const LONGEST_SQL = 16 * 2 ** 20;

export interface BoundSql {
  readonly sql: string;
  readonly params: Bindings;
}

/** A caller's SQL and parameters, checked, as one statement and SQLite's own types. It shares nothing with them. */
export function toStatement(source: string | Sql, params: Parameters | undefined): BoundSql {
  if (source instanceof Sql && params !== undefined) {
    throw invalid(
      'a sql`…` template carries its own values; pass undefined for params, and options after that',
    );
  }
  const [sql, given] = source instanceof Sql ? [source.text, source.values] : [source, params ?? []];
  if (typeof sql !== 'string') throw invalid('SQL must be a string or a sql`…` template');
  if (sql.length > LONGEST_SQL) {
    throw new LitetapError('LIMIT_EXCEEDED', `the SQL is over the limit of ${LONGEST_SQL} characters`);
  }
  if (sql.includes('\0')) throw invalid('the SQL holds a NUL character, where SQLite would stop reading');
  if (sql.includes(';') && splitStatements(sql).statements.length > 1) {
    throw invalid('the SQL holds more than one statement; run them one at a time');
  }
  if (Array.isArray(given)) return { sql, params: Array.from(given, (value, i) => copyOf(value, i + 1)) };
  if (typeof given !== 'object' || given instanceof Uint8Array || given instanceof Date) {
    throw invalid('params must be an array, or an object of named values');
  }
  const named = Object.entries(given).map(([name, value]) => [name, copyOf(value, name)] as const);
  return { sql, params: Object.fromEntries(named) };
}

/** A statement may wait for a worker, or be sent again, after its caller has filled the buffer with something else. */
function copyOf(value: unknown, name: string | number): SqlValue {
  return value instanceof Uint8Array ? new Uint8Array(value) : toSqlValue(value, `parameter ${name}`);
}
