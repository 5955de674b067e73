// The user's own conditions.
import { hasCode } from '../base/errors.js';
import type { Queryable, SqlValue } from '../client/api.js';
import { conditionQuery, isSchemaMiss } from '../client/condition.js';
import type { Fault } from './api.js';

export async function failedChecks(db: Queryable, checks: readonly string[]): Promise<Fault[]> {
  const faults: Fault[] = [];
  for (const check of checks) {
    const why = await whyItFails(db, conditionQuery(check)).catch((error: unknown) => {
      if (!isSchemaMiss(error) && !hasCode(error, 'DATABASE_CORRUPT', 'REPLICA_CORRUPT')) throw error;
      return error.message;
    });
    if (why) faults.push({ kind: 'check', file: null, message: `${check.trim()}: ${why}` });
  }
  return faults;
}

/** A check holds if it gives rows, and none of them starts with 0 or NULL. */
async function whyItFails(db: Queryable, sql: string): Promise<string | undefined> {
  let count = 0;
  for await (const [value = null] of db.iterate<SqlValue[]>(sql, undefined, { rowMode: 'array' })) {
    count++;
    if (value === null || value === 0)
      return `it gave ${value ?? 'NULL'}${count > 1 ? ` in row ${count}` : ''}`;
  }
  return count === 0 ? 'it gave no row' : undefined;
}
