import { randomUUID } from 'node:crypto';
import { ignore, within } from '../../base/async.js';
import type { Timeline } from '../../replica/timeline.js';
import { databases, fleet, status } from '../../service/operations/backup.js';
import { isDamage } from '../../service/operations/catalog.js';
import type { ReplicaStatus } from '../../service/operations/replies.js';
import { permissionsOf } from '../../service/operations/roles.js';
import { reply } from '../http/exchange.js';
import type { Route, RouteRequest } from './route.js';

/** Tells a client that the server has been restarted. */
const INSTANCE = randomUUID();
/** How long a scrape waits for the ages of databases that nobody is reading. The next one has the rest. */
const SURVEY_MS = 3000;
const GLOBAL = { method: 'GET', isGlobal: true } as const;

export const HEALTH_ROUTES: readonly Route[] = [
  { ...GLOBAL, path: '/healthz', gate: 'none', answer: () => ({ ok: true }) },
  { ...GLOBAL, path: '/readyz', gate: 'none', answer: answerReady },
  { ...GLOBAL, path: '/metrics', gate: 'token', answer: answerMetrics },
  {
    ...GLOBAL,
    path: '/databases',
    keepsToRole: true,
    answer: async ({ call }) => ({ databases: await databases(call) }),
  },
  {
    ...GLOBAL,
    path: '/whoami',
    keepsToRole: true,
    answer: ({ call }) => permissionsOf(call.service, call.role),
  },
  { path: '/status', keepsToRole: true, method: 'GET', answer: statusOf },
];

export const DIRECTORY_ROUTES: readonly Route[] = [
  { ...GLOBAL, path: '/fleet', keepsToRole: true, answer: ({ call }) => fleet(call) },
  { path: '/readyz', method: 'GET', gate: 'draining', keepsToRole: true, answer: answerReady },
];

export async function statusOf({ call, server }: RouteRequest, timeline?: Timeline): Promise<ReplicaStatus> {
  return { ...(await status(call, timeline)), snapshots: server.settings.snapshots, instance: INSTANCE };
}

/**
 * It needs no token, so it holds no message, which might name the bucket. A directory is ready whatever one of its
 * databases does: every server would see the same, and all the others would be taken down with it.
 */
async function answerReady({ call, server: { service, traffic } }: RouteRequest): Promise<Response> {
  const verdict = (reason: string | undefined, facts?: object) =>
    reply(JSON.stringify({ ready: !reason, reason, ...facts }), reason ? 503 : 200);
  if (traffic.draining.aborted) return verdict('draining');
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

async function answerMetrics({ call, server }: RouteRequest): Promise<Response> {
  const { service, metrics, traffic, streams } = server;
  // Otherwise an idle server's lag would grow while its polling rests.
  if (!service.catalog.isDirectory) await status(call).catch(ignore);
  await within(service.survey.update(), undefined, SURVEY_MS).catch(ignore);
  const text = await metrics.render(service, { ...traffic.inHand, transactions: streams.transactions });
  return new Response(text, { headers: { 'content-type': metrics.contentType } });
}
