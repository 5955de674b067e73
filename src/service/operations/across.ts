// One answer from all the databases of a directory that the role may see.
import { invalid, type LitetapError } from '../../base/errors.js';
import type { Target } from '../../base/point.js';
import type { SqlValue } from '../../client/api.js';
import type { MeteredOptions } from '../../client/rows.js';
import { classify } from '../../sqlite/statements.js';
import { withResults } from '../across.js';
import { databases } from './backup.js';
import { Call } from './call.js';
import { failureOf } from './failure.js';
import { type QueryInput, run } from './query.js';
import type { AcrossAnswer } from './replies.js';

export const DATABASES_AT_ONCE = 16;

export interface AcrossInput extends Pick<QueryInput, 'sql' | 'params' | 'truncate'> {
  /** Runs on the table `results`, which has the rows of `sql` from every database. */
  readonly thenSql: string;
  /** Answers from the rest if some databases fail. */
  readonly partial?: boolean;
}

export async function across(
  call: Call,
  { sql, params, thenSql, truncate, partial }: AcrossInput,
  at: Target,
  options: MeteredOptions = {},
): Promise<AcrossAnswer<SqlValue>> {
  const { service, role } = call;
  const { signal = call.signal } = options;
  const names = await databases(call);
  if (!names) throw invalid('a query across databases needs a directory');
  if (at.kind === 'txid') throw invalid('each database has TXIDs of its own; give a time');
  if (classify(sql).travels)
    throw invalid('a query across databases cannot travel in time; send "at" with it');
  const open = async (database: string, stop: AbortSignal) => {
    const own = new Call(service, { role, database });
    own.liftTimeLimit();
    try {
      return { db: await own.handle(await own.timelineAt(at, stop)), close: () => own.end() };
    } catch (error) {
      own.end();
      throw error;
    }
  };
  const failed: AcrossAnswer['failed'][number][] = [];
  const note = (database: string, error: LitetapError) =>
    void failed.push({ database, error: failureOf(error) });
  const each = {
    names,
    open,
    sql,
    params,
    options: { signal },
    concurrency: DATABASES_AT_ONCE,
    onFailure: partial ? note : undefined,
  };
  const notes = new Set<string>();
  const onGathered = async ({ rows }: { rows: { info(): Promise<{ warnings?: string[] }> } }) => {
    for (const warning of (await rows.info()).warnings ?? []) notes.add(warning);
  };
  const { columns, rows, truncated } = await service.jobs.run(signal, () =>
    withResults(each, { runtime: service.runtime, onGathered }, (results) =>
      run(call, results, { sql: thenSql, truncate }, options),
    ),
  );
  if (failed.length > 0)
    notes.add(`this leaves out ${failed.length} of ${names.length} databases, which failed`);
  return {
    columns,
    rows,
    truncated,
    databases: names.length - failed.length,
    failed,
    warnings: call.warnings([...notes]),
  };
}
