// What changed between two points, and when a condition came to hold.

import { untilAborted } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import type { Database } from '../../client/api.js';
import { conditionQuery } from '../../client/condition.js';
import { cellsOf } from '../../output/cells.js';
import { changesBetween, scriptBetween, summaryBetween } from '../../service/diff/handles.js';
import { findPoint } from '../../service/index.js';
import { FixedState } from '../../service/serving/fixed-state.js';
import { classify } from '../../sqlite/statements.js';
import { atPoint, PointReader, pointOf } from '../databases/points.js';
import { type Exchange, lifetime, reply, warningHeader } from '../http/exchange.js';
import { invalid } from '../http/failures.js';
import { Fields } from '../http/fields.js';
import { toJson } from '../http/values.js';
import type { Settings } from '../options.js';
import type { Services } from '../services.js';

const DEFAULT_ROWS = 100;
const MOST_ROWS = 1000;
const TABLE = "a table's name";

/** A request's fields, and a way to run work on handles at its `from` and `to`, when its turn has come. */
async function readDiff(c: Exchange, { catalog, settings, traffic }: Services, more: readonly string[]) {
  const signal = lifetime(c, settings.timeout);
  const fields = await Fields.read(c, settings.maxBody, ['from', 'to', 'timeZone', ...more]);
  if (fields.raw('from') === undefined) throw invalid('a diff needs from: a time, or "txid:<hex>"');
  const points = new PointReader(fields, settings.timeZone);
  const [start, end] = [await points.read('from'), await points.read('to')];
  const compare = async <T>(work: (from: Database, to: Database) => Promise<T>): Promise<T> => {
    const db = await catalog.get(c.req.param('name'), signal);
    const at = (target: typeof start, next: (handle: Database) => Promise<T>) =>
      atPoint(db, target, { signal }, (handle) =>
        FixedState.of(handle, signal, (state) => next(comparable(state))),
      );
    const job = () => at(start, (from) => at(end, (to) => work(from, to)));
    return untilAborted(traffic.jobs.run(signal, job), signal);
  };
  return { fields, signal, warnings: points.warnings, compare };
}

function comparable(state: FixedState): Database {
  if (!state.isRebuilt) return state.handle();
  const advice = 'use a query or a restore with that time instead';
  throw new LitetapError('UNSUPPORTED', `a diff cannot read a point that Litestream 0.3 wrote; ${advice}`);
}

export async function answerDiff(c: Exchange, services: Services): Promise<Response> {
  const { signal, warnings, compare } = await readDiff(c, services, []);
  const summary = await compare((from, to) => summaryBetween(from, to, { signal }));
  return reply(services.traffic.hold(c, toJson({ ...summary, warnings })));
}

export async function answerDiffRows(c: Exchange, services: Services): Promise<Response> {
  const { settings, traffic } = services;
  const { fields, signal, warnings, compare } = await readDiff(c, services, ['table', 'offset', 'limit']);
  const table = fields.requiredText('table', TABLE);
  const offset = fields.whole('offset', 0, Number.MAX_SAFE_INTEGER) ?? 0;
  const limit = Math.min(fields.whole('limit', 1, MOST_ROWS) ?? DEFAULT_ROWS, settings.maxRows);
  const page = await compare((from, to) =>
    changesBetween(from, to, { table, offset, limit, integers: 'bigint', signal }),
  );

  // Large rows make a page shorter, since `next` says where to go on.
  const rows: string[] = [];
  let size = 0;
  for (const change of page.changes) {
    const [key, old, next] = [change.key, change.old, change.new].map((row) => row && cellsOf(row));
    const json = toJson({ ...change, key, old, new: next });
    size += json.length;
    if (size <= settings.limits.resultBytes) rows.push(json);
    else if (rows.length > 0) break;
    else throw tooLarge('that row', settings);
  }
  const next = page.more || rows.length < page.changes.length ? offset + rows.length : null;
  const others = JSON.stringify({ from: page.from, to: page.to, columns: page.columns, next, warnings });
  return reply(traffic.hold(c, `${others.slice(0, -1)},"rows":[${rows.join()}]}`));
}

/** Gathered before any is sent, so that a failure cannot leave half a script on someone's disk. */
export async function answerUndo(c: Exchange, services: Services): Promise<Response> {
  const { settings, traffic } = services;
  const { fields, signal, warnings, compare } = await readDiff(c, services, ['table']);
  const table = fields.text('table', TABLE);
  const options = { tables: table === undefined ? undefined : [table], signal };
  const { script, name } = await compare(async (from, to) => {
    let script = '';
    for await (const statement of scriptBetween(to, from, options)) {
      script += `${statement}\n`;
      if (script.length > settings.limits.resultBytes) throw tooLarge('the script', settings);
    }
    return { script, name: `undo-${from.status().txid}-${to.status().txid}.sql` };
  });
  return reply(traffic.hold(c, script), 200, {
    ...warningHeader(warnings),
    'content-type': 'application/sql; charset=utf-8',
    'content-disposition': `attachment; filename="${name}"`,
    'x-content-type-options': 'nosniff',
  });
}

export async function answerFind(c: Exchange, { catalog, settings, traffic }: Services): Promise<Response> {
  const signal = lifetime(c, settings.timeout);
  const fields = await Fields.read(c, settings.maxBody, ['condition', 'since', 'until', 'timeZone']);
  const condition = fields.requiredText('condition', 'a SQL query or expression');
  if (classify(conditionQuery(condition)).travels) throw invalid('a condition cannot travel in time');
  const points = new PointReader(fields, settings.timeZone);
  const bound = async (name: string) =>
    fields.raw(name) === undefined ? undefined : pointOf(await points.read(name));
  const [since, until] = [await bound('since'), await bound('until')];
  const name = c.req.param('name');
  await catalog.get(name, signal);
  const { store, options } = catalog.backupOf(name);
  const job = () => findPoint(store, condition, { ...options, since, until, signal });
  const finding = await untilAborted(traffic.jobs.run(signal, job), signal);
  return reply(JSON.stringify({ ...finding, warnings: points.warnings }));
}

function tooLarge(what: string, { limits }: Settings): LitetapError {
  const message = `${what} is over the limit of ${limits.resultBytes} bytes (--max-result); use litetap diff`;
  return new LitetapError('LIMIT_EXCEEDED', message);
}
