// The values that cross between JavaScript and SQLite.
import { invalid } from '../base/errors.js';

/** What SQLite gives back. Integers are numbers when that is exact, and bigints otherwise. */
export type SqlValue = null | number | bigint | string | Uint8Array;
export type Row = Record<string, SqlValue>;
/** What can be bound. A boolean is 0 or 1, and a Date its ISO 8601 text. */
export type Parameter = SqlValue | boolean | Date;
export type Bindings = readonly SqlValue[] | Readonly<Record<string, SqlValue>>;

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
