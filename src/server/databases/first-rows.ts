// The start of a result that is over the limits, for callers that ask for it in place of an error.
import { hasCode } from '../../base/errors.js';
import type { Parameters, Queryable, QueryOptions, Result, SqlValue } from '../../client/api.js';
import type { Settings } from '../options.js';

/** About what a value weighs beyond its text, as the engine counts it. */
const VALUE_BYTES = 16;

export interface Rows extends Result<object> {
  readonly truncated?: true;
}

/** Most results fit, and take the quick way. Only one that does not is run again, as an iterator. */
export async function firstRows(
  db: Queryable,
  sql: string,
  params: Parameters | undefined,
  options: QueryOptions,
  { maxRows, limits }: Settings,
): Promise<Rows> {
  try {
    const result = await db.query<object>(sql, params, { ...options, maxRows });
    const count = countThatFits(result.rows, limits.resultBytes);
    return count === result.rows.length
      ? result
      : { ...result, rows: result.rows.slice(0, count), truncated: true };
  } catch (error) {
    if (!hasCode(error, 'LIMIT_EXCEEDED') || !/\((maxRows|resultBytes)\)/.test(error.message)) throw error;
  }
  const iterator = db.iterate<object>(sql, params, { ...options, maxRows: undefined });
  const rows: object[] = [];
  let bytes = 0;
  for await (const row of iterator) {
    bytes += sizeOf(row);
    if (rows.length >= maxRows || bytes > limits.resultBytes)
      return { ...(await iterator.info()), rows, truncated: true };
    rows.push(row);
  }
  return { ...(await iterator.info()), rows };
}

function countThatFits(rows: readonly object[], most: number): number {
  let bytes = 0;
  for (const [count, row] of rows.entries()) {
    bytes += sizeOf(row);
    if (bytes > most) return count;
  }
  return rows.length;
}

function sizeOf(row: object): number {
  let bytes = 0;
  for (const value of Object.values(row) as SqlValue[])
    bytes += VALUE_BYTES + (typeof value === 'string' || value instanceof Uint8Array ? value.length : 0);
  return bytes;
}
