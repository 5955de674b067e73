import { hasCode, LitetapError } from '../base/errors.js';
import { classify } from '../sqlite/statements.js';
import type { Parameters, Queryable, QueryOptions, SqlValue } from './api.js';

/** A condition is a query or a bare expression. Gives the query. */
export function conditionQuery(condition: string): string {
  if (typeof condition !== 'string' || condition.trim() === '')
    throw new LitetapError('INVALID_ARGUMENT', 'a condition must be a SQL query or expression');
  return classify(condition).isQuery ? condition : `select ${condition}`;
}

/** It holds if it gives a row whose first value is neither 0 nor NULL. */
export async function evaluate(
  db: Queryable,
  condition: string,
  params?: Parameters,
  options?: QueryOptions,
): Promise<{ holds: boolean; gave: string }> {
  const row = await db.get<SqlValue[]>(conditionQuery(condition), params, { ...options, rowMode: 'array' });
  const value = row?.[0] ?? null;
  return {
    holds: value !== null && value !== 0 && value !== 0n,
    gave: row ? String(value ?? 'NULL') : 'no row',
  };
}

/** Whether a statement failed only because the schema at that point lacks something that it names. */
export function isSchemaMiss(error: unknown): error is LitetapError {
  return hasCode(error, 'SQL_ERROR') && /no such (table|column|view)/.test(error.message);
}
