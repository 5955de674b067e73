import { untilAborted } from '../../base/async.js';
import type { Database, Status } from '../../client/api.js';
import { type Exchange, lifetime, reply } from '../http/exchange.js';
import { toHttpError } from '../http/failures.js';
import type { Settings } from '../options.js';
import type { Services } from '../services.js';

/** Probes are impatient, and a poll that hangs shows in the lag. */
const CATCH_UP_MS = 800;

async function healthOf(db: Database): Promise<Status> {
  return untilAborted(db.health(), AbortSignal.timeout(CATCH_UP_MS)).catch(() => db.status());
}

const ageOf = ({ dataTime }: Status) => Date.now() - Date.parse(dataTime);

/** A transaction dated far ahead would hide a dead Litestream until that date. */
const isTooOld = (age: number, { maxAge }: Settings) => maxAge !== undefined && Math.abs(age) > maxAge;

/** The age is the replica's, even if `handle` is in the past. */
export async function statusJson(db: Database, settings: Settings, handle = db): Promise<string> {
  const age = ageOf(await healthOf(db));
  const stats = handle.stats();
  const { maxAge, timeZone, snapshots } = settings;
  return JSON.stringify({
    url: db.url,
    ...stats,
    lastError: stats.lastError ? toHttpError(stats.lastError) : null,
    age: age / 1000,
    maxAge: maxAge === undefined ? null : maxAge / 1000,
    tooOld: isTooOld(age, settings),
    timeZone,
    snapshots,
  });
}

export async function answerStatus(c: Exchange, { catalog, settings }: Services): Promise<Response> {
  const db = await catalog.get(c.req.param('name'), lifetime(c, settings.timeout));
  return reply(await statusJson(db, settings));
}

/**
 * It needs no token, so it holds no message, which might name the bucket. A directory is ready whatever one of its
 * databases does: every server would see the same, and all the others would be taken down with it.
 */
export async function answerReady(c: Exchange, { catalog, settings, traffic }: Services): Promise<Response> {
  const verdict = (reason: string | undefined, facts?: object) =>
    reply(JSON.stringify({ ready: !reason, reason, ...facts }), reason ? 503 : 200);
  if (traffic.draining.aborted) return verdict('draining');
  const name = c.req.param('name');
  const db = name === undefined ? catalog.single : await catalog.get(name, lifetime(c, settings.timeout));
  if (!db) return verdict(undefined);
  const { state, lag } = await healthOf(db);
  const reason = state === 'stalled' ? 'stalled' : lag * 1000 > settings.maxLag ? 'lagging' : undefined;
  return verdict(reason, { state, lag });
}

export async function answerMetrics(_c: Exchange, services: Services): Promise<Response> {
  const { settings, catalog, metrics, traffic, streams } = services;
  // Otherwise an idle server's lag would grow while its polling rests.
  if (catalog.single) await healthOf(catalog.single);
  const databases = catalog.active().map((db) => db.stats());
  const text = await metrics.render({
    ...catalog.totals(),
    databases,
    maxAge: settings.maxAge,
    tooOld: databases.filter((stats) => isTooOld(ageOf(stats), settings)).length,
    requests: traffic.requests,
    live: traffic.live,
    transactions: streams.transactions,
  });
  return new Response(text, { headers: { 'content-type': metrics.contentType } });
}
