import { LitetapError } from '../../base/errors.js';
import { positionOf } from '../../base/point.js';
import { conditionQuery, evaluate, isSchemaMiss } from '../../client/condition.js';
import { mergedField } from '../../history/merged.js';
import type { Span } from '../../history/span.js';
import { type StateStep, Walk } from '../../history/walk.js';
import { Backup, type BackupSource } from '../../platform/node/backup.js';
import type { Finding, FindOptions } from './api.js';
import { RepeatedQuery } from './repeated-query.js';
import { spanOf, Tally } from './span-of.js';

export async function findPoint(
  source: BackupSource,
  condition: string,
  options: FindOptions,
): Promise<Finding> {
  const sql = conditionQuery(condition);
  if (options.before !== undefined && options.until !== undefined)
    throw new LitetapError('INVALID_ARGUMENT', 'give before or until, and not both');
  return Backup.run(source, options, async (backup) => {
    backup.warmUp();
    const span = await spanOf(backup, { since: options.since, until: options.before ?? options.until });
    return span.retrying(() => search(backup, span, sql, options));
  });
}

/** "The row is missing" also holds before the row was made, so the search works back from the present. */
async function search(backup: Backup, span: Span, sql: string, options: FindOptions): Promise<Finding> {
  if (span.length === 0)
    throw new LitetapError('POINT_UNAVAILABLE', 'the replica has no point in that span of time');
  const [walk, tally] = [new Walk(span), new Tally(backup, span)];
  const query = new RepeatedQuery<boolean | LitetapError>(backup, walk, sql, (db, settings) =>
    evaluate(db, sql, options.params, settings).then(
      ({ holds }) => holds,
      (error: unknown) => (isSchemaMiss(error) ? error : Promise.reject(error)),
    ),
  );
  const finding = (outcome: Finding['outcome'], first?: StateStep, before?: StateStep): Finding => {
    tally.warn();
    return {
      outcome,
      first: first ? positionOf(first) : null,
      before: before ? positionOf(before) : null,
      ...(first && before && mergedField(first)),
      points: span.length,
      probes: query.runs,
    };
  };

  const isEarlier = options.before !== undefined;
  let newest: StateStep | undefined;
  let later: StateStep | undefined;
  /** The earliest point so far of the spell in which it holds. */
  let held: StateStep | undefined;
  let miss: LitetapError | undefined;
  let hasRun = false;
  for await (const step of walk.backwards()) {
    const result = await query.at(step.view);
    if (later) tally.add(later);
    [newest, later] = [newest ?? step, step];
    // In the past a table may not exist yet. One that is missing wherever the search looks is a mistake.
    if (result instanceof LitetapError) miss = result;
    else hasRun = true;
    if (result === true) held = step;
    else if (held) return finding('found', held, step);
    else if (!isEarlier) break;
  }
  if (!hasRun) throw miss;
  return held ? finding('always', held) : finding('never', undefined, newest);
}
