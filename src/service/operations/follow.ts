// When a live query or dashboard runs again.
import { ignore, sleep } from '../../base/async.js';
import { LitetapError, throwIfAborted } from '../../base/errors.js';
import type { Database } from '../../client/api.js';
import type { Call } from './call.js';

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 2000;
/** How often what changes by itself, as SQL that reads the clock does, runs again while nothing is written. */
const TICK_MS = 10_000;
const READS_CLOCK =
  /\b(now|current_(date|time|timestamp))\b|\b(date|time|datetime|julianday|unixepoch)\s*\(\s*(\)|['?:@$])|strftime\s*\(\s*'[^']*'\s*(\)|,\s*[?:@$])/i;
/** Changes with every new state. */
const STATE = 'select litestream_txid(), litestream_time()';

/** Resolves once the client has taken the result. Nothing is computed meanwhile, so a slow one gets the newest. */
export type Send<T> = (result: T) => Promise<void>;

/**
 * Calls `refresh` now and for each new state of `db`, until the call is cancelled. After the first, failures that may
 * pass are ridden out for as long as `maxLag` allows.
 */
export async function follow(
  call: Call,
  db: Database,
  changesByItself: () => Promise<boolean> | boolean,
  refresh: () => Promise<'done' | 'retry'>,
): Promise<void> {
  const { signal, limits, memory } = call;
  const states = db.live(STATE, undefined, { maxLag: limits.maxLag, signal });
  await states.next();
  let outcome = await refresh();
  let [upToDate, delay] = [Date.now(), FIRST_RETRY_MS];
  const rideOut = (error: unknown) => {
    if (!(error instanceof LitetapError) || !error.retryable || signal.aborted) throw error;
    const behind = Date.now() - upToDate;
    if (behind <= limits.maxLag) return 'retry' as const;
    const message = `the live query may be ${behind / 1000} s behind, and maxLag allows ${limits.maxLag / 1000} s`;
    throw new LitetapError('STALE', `${message}: ${error.message}`, { cause: error });
  };

  for (let moving = states.next(); ; ) {
    memory.clear();
    const hasMoved = await settlesWithin(moving, outcome === 'retry' ? delay : TICK_MS);
    throwIfAborted(signal);
    if (hasMoved) moving = states.next();
    // It may fail before anything waits for it.
    moving.catch(ignore);
    if (outcome === 'done') [upToDate, delay] = [Date.now(), FIRST_RETRY_MS];
    else delay = Math.min(2 * delay, LONGEST_RETRY_MS);
    const isDue = hasMoved || outcome === 'retry' || (await changesByItself());
    if (isDue) outcome = await refresh().catch(rideOut);
  }
}

async function settlesWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  const waiting = new AbortController();
  try {
    return await Promise.race([work.then(() => true), sleep(ms, waiting.signal).then(() => false)]);
  } finally {
    waiting.abort();
  }
}

/** In doubt it does. */
export async function readsClock(
  { signal }: Call,
  db: Database,
  statements: readonly string[],
): Promise<boolean> {
  const views = db.all<{ sql: string }>("select sql from sqlite_schema where type = 'view'", [], { signal });
  return views.then(
    (found) => [...statements, ...found.map(({ sql }) => sql)].some((sql) => READS_CLOCK.test(sql)),
    () => true,
  );
}
