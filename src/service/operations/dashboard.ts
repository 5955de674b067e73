// All of a dashboard's panels, on one state of the database.

import { mapConcurrently, onAbort } from '../../base/async.js';
import { hasCode, LitetapError } from '../../base/errors.js';
import { LATEST, positionOf, type Target } from '../../base/point.js';
import type { SqlValue } from '../../client/api.js';
import type { Timeline } from '../../replica/timeline.js';
import { across } from './across.js';
import { abortAfter, type Call } from './call.js';
import { failureOf } from './failure.js';
import { follow, readsClock, type Send } from './follow.js';
import { assertNotBefore, atPoint, holdStill, type PointInput, targetOf } from './points.js';
import { run } from './query.js';
import type { Dashboard, DashboardAnswer, Panel, PanelAnswer } from './replies.js';

export const PANELS_AT_ONCE = 4;
/** How often the panels so far are shown, while others are still running. */
const PARTIAL_EVERY_MS = 500;

type Answer = DashboardAnswer<SqlValue>;

export async function runDashboard(call: Call, dashboard: Dashboard, input: PointInput): Promise<Answer> {
  const at = await targetOf(call, input);
  const { answer } = await atPoint(call, at, (timeline) => runPanels(call, timeline, dashboard));
  assertNotBefore(input.minTxid, answer.txid, at);
  return answer;
}

/** Sends the panels for each new state, until the call is cancelled. `onPartial` hears of a slow run as it goes. */
export async function liveDashboard(
  call: Call,
  timeline: Timeline,
  dashboard: Dashboard,
  send: Send<Answer>,
  onPartial?: (answer: Answer) => void,
): Promise<void> {
  const db = await call.handle(timeline);
  const statements = dashboard.panels.map(({ sql }) => sql);
  // No state of this database tells of a write to another.
  const changesByItself = () =>
    dashboard.panels.some(({ thenSql }) => thenSql) || readsClock(call, db, statements);
  await follow(call, db, changesByItself, async () => {
    const { answer, mayPass } = await runPanels(call, timeline, dashboard, onPartial);
    await send(answer);
    return mayPass ? 'retry' : 'done';
  });
}

/** `mayPass` says that a panel has failed for a cause that may. */
async function runPanels(
  call: Call,
  timeline: Timeline,
  { title, panels }: Dashboard,
  onPartial?: (answer: Answer) => void,
): Promise<{ answer: Answer; mayPass: boolean }> {
  // The panels have a time limit of their own, so that a slow one does not cost the others their results.
  call.liftTimeLimit();
  const deadline = new AbortController();
  const timer = abortAfter(deadline, call.limits.timeout);
  const stopWatching = onAbort(call.signal, () => deadline.abort(call.signal.reason));
  // Together, the panels keep to the size of one result.
  const options = { signal: deadline.signal, maxBytes: Math.ceil(call.limits.resultBytes / panels.length) };

  const attempt = async () => {
    const still = await holdStill(timeline, deadline.signal);
    const db = await call.handle(still);
    const results = panels.map((panel): PanelAnswer<SqlValue> => ({ ...panel, pending: true }));
    const answer = { title, ...positionOf(still.now.view), panels: results, warnings: call.warnings() };
    let [mayPass, hasNews] = [false, true];
    const rowsOf = async ({ sql, thenSql }: Panel) => {
      const { travelling, time: chosen } = timeline.status();
      const at: Target = travelling ? { kind: 'time', time: Date.parse(chosen) } : LATEST;
      if (thenSql) return across(call, { sql, thenSql, truncate: true }, at, options);
      const { txid, time, ...rows } = await run(call, db, { sql, truncate: true }, options);
      return rows;
    };
    const runPanel = async (panel: Panel, index: number) => {
      try {
        results[index] = { ...panel, ...(await rowsOf(panel)) };
      } catch (error) {
        if (call.signal.aborted || !(error instanceof LitetapError)) throw error;
        if (error.code === 'SNAPSHOT_EXPIRED' || error.code === 'BUSY') throw error;
        results[index] = { ...panel, error: failureOf(error) };
        mayPass ||= error.retryable;
      }
      hasNews = true;
    };
    const showPartial = () => {
      if (hasNews) onPartial?.(answer);
      hasNews = false;
    };
    const partials = onPartial && setInterval(showPartial, PARTIAL_EVERY_MS);
    await mapConcurrently(panels, PANELS_AT_ONCE, runPanel).finally(() => clearInterval(partials));
    return { answer, mayPass };
  };
  try {
    return await attempt();
  } catch (error) {
    // The present has a newer state by now.
    if (!hasCode(error, 'SNAPSHOT_EXPIRED') || timeline.status().travelling) throw error;
    return await attempt();
  } finally {
    clearTimeout(timer);
    stopWatching();
    // After a failure, other panels may still be running.
    deadline.abort();
  }
}
