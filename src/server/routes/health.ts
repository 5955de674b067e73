import { randomUUID } from 'node:crypto';
import { ignore, within } from '../../base/async.js';
import type { Timeline } from '../../replica/timeline.js';
import { status } from '../../service/operations/backup.js';
import type { Call } from '../../service/operations/call.js';
import { isDamage } from '../../service/operations/catalog.js';
import type { Fleet, ReplicaStatus } from '../../service/operations/replies.js';
import { type Exchange, reply, replyWith } from '../http/exchange.js';
import { startCall } from '../http/request.js';
import type { ServerParts } from '../parts.js';

/** Tells a client that the server has been restarted. */
const INSTANCE = randomUUID();
/** How long a scrape waits for the ages of databases that nobody is reading. The next one has the rest. */
const SURVEY_MS = 3000;

export async function statusJson(
  call: Call,
  { settings }: ServerParts,
  timeline?: Timeline,
): Promise<string> {
  const facts = { ...(await status(call, timeline)), snapshots: settings.snapshots, instance: INSTANCE };
  return JSON.stringify(facts satisfies ReplicaStatus);
}

export async function answerStatus(c: Exchange, server: ServerParts): Promise<Response> {
  return reply(await statusJson(startCall(c, server), server));
}

export async function answerDatabases(c: Exchange, server: ServerParts): Promise<Response> {
  const { catalog } = server.service;
  return replyWith(startCall(c, server), { databases: catalog.isDirectory ? await catalog.names() : null });
}

export async function answerFleet(c: Exchange, server: ServerParts): Promise<Response> {
  const { catalog, survey } = server.service;
  const call = startCall(c, server);
  return replyWith(call, {
    databases: await survey.entries(await catalog.names(), call.signal),
  } satisfies Fleet);
}

/**
 * It needs no token, so it holds no message, which might name the bucket. A directory is ready whatever one of its
 * databases does: every server would see the same, and all the others would be taken down with it.
 */
export async function answerReady(c: Exchange, server: ServerParts): Promise<Response> {
  const { service, traffic } = server;
  const verdict = (reason: string | undefined, facts?: object) =>
    reply(JSON.stringify({ ready: !reason, reason, ...facts }), reason ? 503 : 200);
  if (traffic.draining.aborted) return verdict('draining');
  const call = startCall(c, server);
  if (service.catalog.isDirectory && !call.database) return verdict(undefined);
  try {
    const { state, lag } = await status(call);
    const isLagging = lag * 1000 > service.limits.maxLag;
    return verdict(state === 'stalled' ? 'stalled' : isLagging ? 'lagging' : undefined, { state, lag });
  } catch (error) {
    // Without a present, the one database can only have been damaged at the start.
    if (isDamage(error) || !call.database) return verdict('damaged');
    throw error;
  }
}

export async function answerMetrics(c: Exchange, server: ServerParts): Promise<Response> {
  const { service, metrics } = server;
  // Otherwise an idle server's lag would grow while its polling rests.
  if (!service.catalog.isDirectory) await status(startCall(c, server)).catch(ignore);
  await within(service.survey.update(), undefined, SURVEY_MS).catch(ignore);
  const { traffic, streams } = server;
  const load = { requests: traffic.requests, live: traffic.live, transactions: streams.transactions };
  return new Response(await metrics.render(service, load), {
    headers: { 'content-type': metrics.contentType },
  });
}
