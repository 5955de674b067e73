// How the database came to be as it is.
import { invalid, LitetapError } from '../../base/errors.js';
import type { Parameters, SqlValue } from '../../client/api.js';
import { conditionQuery } from '../../client/condition.js';
import { weightOf } from '../../client/rows.js';
import { assertPast } from '../../sql/access/role.js';
import { classify } from '../../sqlite/statements.js';
import { findPoint } from '../history/find.js';
import { queryHistory } from '../history/query-history.js';
import { rowHistory } from '../history/row-history.js';
import type { Call } from './call.js';
import type { Finding, RowVersion, RowVersions, Series, SeriesRow } from './replies.js';

const MOST_SERIES_ROWS = 10_000;

export interface SpanInput {
  readonly since?: string;
  readonly until?: string;
}

export interface FindInput extends SpanInput {
  readonly condition: string;
  readonly params?: Parameters;
  /** In place of `until`, to step to an earlier match. */
  readonly before?: string;
}

export interface SeriesInput extends SpanInput {
  readonly sql: string;
  readonly params?: Parameters;
  /** Milliseconds. Without it, there is a row for each change of the result. */
  readonly every?: number;
  /** Ends the series here, in place of an error past the usual limit. */
  readonly limit?: number;
}

async function optionsOf(call: Call, { since, until }: SpanInput, sql = '') {
  assertPast(call.role);
  if (classify(sql).travels) throw invalid('a query of the history cannot travel in time');
  const { signal, logger } = call;
  // Only a row is kept of each result, so one that has more ends at its second.
  const statement = { ...call.statement(), maxRows: 2, truncate: true };
  return { since: await call.point(since), until: await call.point(until), signal, logger, statement };
}

/** The point at which a condition came to hold. */
export async function find(call: Call, { condition, params, ...input }: FindInput): Promise<Finding> {
  const span = await optionsOf(call, input, conditionQuery(condition));
  const [options, source] = [
    { ...span, params, before: await call.point(input.before) },
    await call.forSql(),
  ];
  return { ...(await call.job(() => findPoint(source, condition, options))), warnings: call.warnings() };
}

/** The one row that a query gives, over time. */
export async function series(call: Call, input: SeriesInput): Promise<Series<SqlValue>> {
  const { sql, params, every, limit } = input;
  const [span, source] = [await optionsOf(call, input, sql), await call.forSql()];
  return call.job(async () => {
    const answer = { columns: [] as string[], rows: [] as SeriesRow<SqlValue>[] };
    for await (const { columns, rows, ...point } of queryHistory(source, sql, {
      ...span,
      params,
      every,
      integers: 'bigint',
    })) {
      if (answer.rows.length === limit) return { ...answer, truncated: true, warnings: call.warnings() };
      if (answer.rows.length === MOST_SERIES_ROWS)
        throw new LitetapError(
          'LIMIT_EXCEEDED',
          `a series may have ${MOST_SERIES_ROWS} rows; give a longer every, or a since`,
        );
      if (rows.length > 1) throw invalid(`the query must give one row, and gave more at ${point.time}`);
      // The statement's options ask for arrays.
      const [values = null] = rows as unknown as SqlValue[][];
      call.memory.add(weightOf(values ?? []));
      if (point.error === undefined) answer.columns = columns;
      answer.rows.push(point.error === undefined ? { ...point, values } : point);
    }
    return { ...answer, warnings: call.warnings() };
  });
}

/** The versions of the rows that `rows` name, oldest first. Past the limits, the oldest are left out. */
export async function versions(
  call: Call,
  input: SpanInput & { readonly rows: readonly string[]; readonly limit: number },
): Promise<RowVersions<SqlValue>> {
  const [{ statement, ...span }, open] = [await optionsOf(call, input), await call.open()];
  const weigh = (version: RowVersion<SqlValue>) =>
    weightOf([version.old, version.new].flatMap((row) => Object.values(row ?? {})));
  return call.job(async () => {
    const kept: RowVersion<SqlValue>[] = [];
    let [bytes, counted, truncated] = [0, 0, false];
    for await (const version of rowHistory(open, input.rows, {
      ...span,
      integers: 'bigint',
    })) {
      kept.push(version);
      for (
        bytes += weigh(version);
        kept.length > input.limit || bytes > call.limits.resultBytes;
        truncated = true
      )
        bytes -= weigh(kept.shift() as RowVersion<SqlValue>);
      if (bytes > counted) call.memory.add(bytes - counted);
      counted = Math.max(counted, bytes);
    }
    return { versions: kept, truncated, warnings: call.warnings() };
  });
}
