// A query's result through time: where it changes, or at regular times.
import { isDeepStrictEqual } from 'node:util';
import { takeTurn } from '../../base/async.js';
import { LitetapError, throwIfAborted } from '../../base/errors.js';
import { numberOption } from '../../base/options.js';
import { formatTime, positionOf } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import { isSchemaMiss } from '../../client/condition.js';
import { mergedField, type Step } from '../../history/merged.js';
import type { Span } from '../../history/span.js';
import { Walk } from '../../history/walk.js';
import { Backup, type BackupSource } from '../../platform/node/backup.js';
import type { View } from '../../replica/view.js';
import type { HistoryResult, QueryHistoryOptions } from './api.js';
import { RepeatedQuery } from './repeated-query.js';
import { spanOf, Tally } from './span-of.js';

type Outcome = Pick<HistoryResult, 'columns' | 'rows' | 'error'>;
type Results = AsyncGenerator<HistoryResult, void>;

export function queryHistory(source: BackupSource, sql: string, options: QueryHistoryOptions): Results {
  return Backup.stream(source, options, async function* (backup) {
    const { params, integers } = options;
    const every =
      options.every === undefined ? undefined : Math.round(numberOption('every', options.every, 0, 1));
    backup.warmUp();
    const span = await spanOf(backup, options);
    const [walk, tally] = [new Walk(span, { leaps: !every }), new Tally(backup, span)];
    const query = new RepeatedQuery<Outcome>(backup, walk, sql, async (db, settings) => {
      try {
        const { columns, rows } = await db.query(sql, params, {
          ...settings,
          integers,
        });
        return { columns, rows };
      } catch (error) {
        if (!isSchemaMiss(error)) throw error;
        return { columns: [], rows: [], error: error.message };
      }
    });
    const results = every ? series(span, walk, query, tally, every) : changes(walk, query, tally);

    let miss: string | undefined;
    let hasRun = false;
    for await (const result of results) {
      miss = result.error;
      hasRun ||= miss === undefined;
      if (hasRun) yield result;
    }
    // A name that exists at no point is a mistake in the query.
    if (miss && !hasRun) throw new LitetapError('SQL_ERROR', miss);
    tally.warn();
  });
}

async function* changes(walk: Walk, query: RepeatedQuery<Outcome>, tally: Tally): Results {
  let last: Outcome | undefined;
  for await (const [step, outcome] of walk.map(async (step) => [step, await query.at(step.view)] as const)) {
    // The first result is a state, whatever step led to it.
    if (last) tally.add(step);
    if (!isDeepStrictEqual(outcome, last))
      yield { ...positionOf(step), ...outcome, ...(last && mergedField(step)) };
    last = outcome;
  }
}

/** At each multiple of `every`, the state that a query at that time reads. */
async function* series(
  span: Span,
  walk: Walk,
  query: RepeatedQuery<Outcome>,
  tally: Tally,
  every: number,
): Results {
  const { since, until } = span;
  const firstTick = (time: number) => Math.ceil(time / every) * every;
  let tick: number | undefined;
  /** The ticks before `end`. `next` is the step that is under way at those times. */
  async function* ticks(view: View, end: number, next?: Step): Results {
    for (; tick !== undefined && tick < end; tick += every) {
      await takeTurn();
      throwIfAborted(span.signal);
      const outcome = await query.at(view, { kind: 'time', time: tick });
      const isWithin = next?.before && tick > next.before.time;
      yield {
        txid: formatTxid(view.txid),
        time: formatTime(tick),
        ...outcome,
        ...(isWithin && mergedField(next)),
      };
    }
  }

  // Times before the span's first point, or after its last, belong to steps beyond it.
  span.widen();
  let last: { view: View; time: number } | undefined;
  const end = until?.kind === 'time' ? Math.min(until.time, Date.now()) + 1 : Number.POSITIVE_INFINITY;
  for await (const step of walk.forwards()) {
    tick ??= firstTick(since?.kind === 'time' ? Math.max(since.time, step.time) : step.time);
    if (last) {
      tally.add(step);
      yield* ticks(last.view, Math.min(step.time, end), step);
    }
    last = step;
  }
  if (last) yield* ticks(last.view, Number.isFinite(end) ? end : last.time + 1);
}
