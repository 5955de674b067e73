// Dashboards: all of a file's panels, on one state of the database.

import { ignore, mapConcurrently, sleep } from '../../base/async.js';
import { hasCode, LitetapError } from '../../base/errors.js';
import type { Database } from '../../client/api.js';
import { FixedState } from '../../service/serving/fixed-state.js';
import type { Dashboard, Panel } from '../dashboard-file.js';
import { firstRows } from '../databases/first-rows.js';
import { assertNotBefore, atPoint, catchUp, minTxidOf, PointReader } from '../databases/points.js';
import { deadlineOf, type Exchange, lifetime, reply, TXID_HEADER } from '../http/exchange.js';
import { HttpError, quote, toHttpError } from '../http/failures.js';
import { Fields } from '../http/fields.js';
import { resultFields, toJson } from '../http/values.js';
import type { Settings } from '../options.js';
import type { Services } from '../services.js';
import { streamResults } from './live.js';

export const PANELS_AT_ONCE = 4;
/** How soon a live dashboard tries a panel again whose failure may pass, if no transaction comes first. */
const RETRY_MS = 2000;
/** Changes with every new state. */
const CLOCK = 'select litestream_txid(), litestream_time()';

export function answerDashboards(_c: Exchange, { dashboards }: Services): Response {
  return reply(JSON.stringify({ dashboards }));
}

export function isLive(c: Exchange): boolean {
  return ['true', '1'].includes(c.req.query('live') ?? '');
}

export async function answerDashboard(c: Exchange, services: Services): Promise<Response> {
  const { settings, catalog, dashboards, traffic } = services;
  const signal = lifetime(c, settings.timeout);
  // The panels have a time limit of their own, so that a slow one does not cost the others their results.
  const gone = lifetime(c, 0);
  const fields = await Fields.read(c, settings.maxBody, ['name', 'at', 'timeZone', 'minTxid', 'live']);
  const name = fields.requiredText('name', "a dashboard's name; see /dashboards");
  const dashboard = dashboards.find((each) => each.name === name);
  if (!dashboard)
    throw new HttpError(404, 'NOT_FOUND', `there is no dashboard ${quote(name)}; see /dashboards`);
  const points = new PointReader(fields, settings.timeZone);
  const [at, minTxid] = [await points.read('at'), minTxidOf(c, fields.raw('minTxid'))];
  const { warnings } = points;
  const run = async (handle: Database, ended: AbortSignal) => ({
    ...(await runPanels(handle, dashboard, settings, ended)),
    warnings,
  });

  if (fields.flag('live')) {
    return streamResults(c, services, { at, minTxid, signal, firstResult: gone }, (handle, ended) =>
      follow(handle, settings, ended, () => run(handle, ended)),
    );
  }
  const db = await catalog.get(c.req.param('name'), signal);
  if (minTxid) await catchUp(db, minTxid, settings.txidTimeout, signal);
  const result = await atPoint(db, at, { signal }, (handle) => run(handle, gone));
  assertNotBefore(minTxid, result.txid, at);
  return reply(traffic.hold(c, toJson(result)), 200, { [TXID_HEADER]: result.txid });
}

/** Runs again for each new state, and soon after a failure that may pass. */
async function* follow<T extends { panels: readonly object[] }>(
  handle: Database,
  { maxLag }: Settings,
  ended: AbortSignal,
  run: () => Promise<T>,
): AsyncGenerator<T, void> {
  const states = handle.live(CLOCK, undefined, { maxLag, timeout: 0, signal: ended });
  if ((await states.next()).done) return;
  for (let next: ReturnType<typeof states.next> | undefined; ; ) {
    const result = await run();
    yield result;
    next ??= states.next();
    const mayPass = result.panels.some(
      (panel) => 'error' in panel && toHttpError(panel.error).status === 503,
    );
    const state = await Promise.race(mayPass ? [next, sleep(RETRY_MS, ended).catch(ignore)] : [next]);
    if (state?.done || ended.aborted) return;
    if (state) next = undefined;
    // It may fail while the panels run, before anything waits for it.
    else next.catch(ignore);
  }
}

async function runPanels(handle: Database, { panels }: Dashboard, settings: Settings, ended: AbortSignal) {
  const deadline = deadlineOf(ended, settings.timeout);
  // Together, the panels keep to the size of one result.
  const resultBytes = Math.ceil(settings.limits.resultBytes / panels.length);
  const share = { ...settings, limits: { ...settings.limits, resultBytes } };
  const runPanel = async (db: Database, { sql }: Panel) => {
    try {
      const options = { signal: deadline.signal, timeout: 0, rowMode: 'array', integers: 'bigint' } as const;
      const { txid, time, ...result } = resultFields(await firstRows(db, sql, undefined, options, share));
      return result;
    } catch (error) {
      if (ended.aborted || !(error instanceof LitetapError) || error.code === 'SNAPSHOT_EXPIRED') throw error;
      return { error: toHttpError(error) };
    }
  };
  const attempt = () =>
    FixedState.of(handle, deadline.signal, async (state) => {
      const db = state.handle();
      const results = await mapConcurrently(panels, PANELS_AT_ONCE, (panel) => runPanel(db, panel));
      return { ...state.position, panels: results };
    });
  try {
    return await attempt();
  } catch (error) {
    // A handle that follows has a newer state by now.
    if (!hasCode(error, 'SNAPSHOT_EXPIRED') || handle.status().travelling) throw error;
    return await attempt();
  } finally {
    deadline.clear();
  }
}
