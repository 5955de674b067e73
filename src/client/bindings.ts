import { LitetapError } from '../base/errors.js';
import type { Bindings } from '../engine/protocol.js';
import { splitStatements } from '../sqlite/statements.js';
import type { Parameters, SqlValue } from './api.js';
import { Sql } from './sql.js';

const LONGEST_SQL = 16 * 2 ** 20;

const invalid = (message: string) => new LitetapError('INVALID_ARGUMENT', message);

/** A caller's SQL and parameters, checked, as one statement and SQLite's own types. */
export function toStatement(
  source: string | Sql,
  params: Parameters | undefined,
): { sql: string; params: Bindings } {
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
  if (Array.isArray(given))
    return { sql, params: Array.from(given, (value, i) => toSqlValue(value, `parameter ${i + 1}`)) };
  if (typeof given !== 'object' || given instanceof Uint8Array || given instanceof Date) {
    throw invalid('params must be an array, or an object of named values');
  }
  const named = Object.entries(given).map(
    ([name, value]) => [name, toSqlValue(value, `parameter ${name}`)] as const,
  );
  return { sql, params: Object.fromEntries(named) };
}

export function toSqlValue(value: unknown, what: string): SqlValue {
  if (typeof value === 'string' || value === null || value instanceof Uint8Array) return value;
  if (typeof value === 'number' && !Number.isNaN(value)) return value;
  if (typeof value === 'boolean') return value ? 1n : 0n;
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (typeof value === 'bigint') {
    if (BigInt.asIntN(64, value) === value) return value;
    throw invalid(`${what} does not fit in 64 bits`);
  }
  const kind =
    value === undefined || typeof value === 'number'
      ? String(value)
      : value instanceof Date
        ? 'an invalid Date'
        : `of type ${typeof value}`;
  throw invalid(`${what} is ${kind}; use null, a number, bigint, string, boolean, Date or Uint8Array`);
}

/** The value for each of a statement's parameters, whose `names` are as SQLite gives them. */
export function orderBindings(names: readonly (string | null)[], params: Bindings): readonly SqlValue[] {
  if (Array.isArray(params)) {
    if (params.length === names.length) return params;
    throw invalid(
      `the statement has ${names.length} parameter${names.length === 1 ? '' : 's'}, but was given ${params.length}`,
    );
  }
  const named = params as Readonly<Record<string, SqlValue>>;
  return names.map((name, index) => {
    const key = (name ? [name, name.slice(1)] : [String(index + 1)]).find((known) =>
      Object.hasOwn(named, known),
    );
    if (key === undefined) throw invalid(`no value was given for parameter ${name ?? index + 1}`);
    return named[key] as SqlValue;
  });
}
