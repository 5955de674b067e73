// The routes, and what every request passes through.
import { Hono } from 'hono';
import { messageOf, throwIfAborted } from '../base/errors.js';
import { quote } from '../service/operations/failure.js';
import { Guard } from './access/guard.js';
import { type Env, type Exchange, reply } from './http/exchange.js';
import { HttpError, toHttpError } from './http/failures.js';
import { quirksOf, refusalJson } from './libsql/protocol.js';
import { answerBatch, answerCursor, answerExecute, answerPipeline } from './libsql/routes.js';
import type { ServerParts } from './parts.js';
import { ASSETS, answerAsset } from './routes/assets.js';
import { answerHistory, answerInfo, answerVerify } from './routes/backup.js';
import { answerDiff, answerDiffRows, answerFind, answerUndo } from './routes/changes.js';
import { answerDatabases, answerFleet, answerMetrics, answerReady, answerStatus } from './routes/health.js';
import { answerDashboard, answerLive, answerQuery, isLive } from './routes/query.js';
import { answerSnapshot } from './routes/snapshot.js';

type Answer = (c: Exchange, server: ServerParts) => Response | Promise<Response>;
/** Throws a refusal, or gives an answer in place of the route's own. */
type Gate = (c: Exchange) => Response | undefined;

const PROBES = new Set(['/healthz', '/readyz', '/metrics']);
const IS_LIBSQL = /\/v[123](\/(pipeline|cursor|execute|batch))?$/;

export function createApp(server: ServerParts): Hono<Env> {
  const { service, traffic, dashboards } = server;
  const guard = new Guard(server.settings);
  const app = new Hono<Env>();

  const anyone: Gate = () => undefined;
  const knownHost: Gate = (c) => void guard.checkHost(c);
  const trusted: Gate = (c) => {
    guard.checkHost(c);
    const preflight = guard.checkOrigin(c);
    if (!preflight) guard.checkToken(c);
    return preflight;
  };
  const queued: Gate = (c) => trusted(c) ?? void traffic.admit(c);
  const fresh: Gate = (c) => queued(c) ?? void throwIfAborted(traffic.draining);
  const live: Gate = (c) => trusted(c) ?? void traffic.admitLive(c);

  const add = (methods: string[], route: string, gate: Gate, answer: Answer, prefix = '') =>
    app.all(prefix + route, (c) =>
      observe(c, route, server, () => {
        if (methods.includes(c.req.method === 'HEAD' ? 'GET' : c.req.method))
          return gate(c) ?? answer(c, server);
        return trusted(c) ?? refuseMethod(c, methods);
      }),
    );

  add(['GET'], '/healthz', anyone, () => reply('{"ok":true}'));
  add(['GET'], '/readyz', anyone, answerReady);
  add(['GET'], '/metrics', trusted, answerMetrics);
  add(['GET'], '/databases', fresh, answerDatabases);
  add(['GET'], '/dashboards', fresh, () => reply(JSON.stringify({ dashboards })));
  for (const [path, asset] of Object.entries(ASSETS))
    add(['GET'], path, knownHost, (c) => answerAsset(c, asset));

  const prefix = service.catalog.isDirectory ? '/db/:name{.+}' : '';
  if (prefix) add(['GET'], '/fleet', fresh, answerFleet);
  if (prefix) add(['GET'], '/readyz', queued, answerReady, prefix);
  add(['GET', 'POST'], '/query', fresh, answerQuery, prefix);
  add(['GET', 'POST'], '/live', live, answerLive, prefix);
  add(['GET'], '/status', fresh, answerStatus, prefix);
  add(['GET'], '/history', fresh, answerHistory, prefix);
  add(['GET'], '/info', fresh, answerInfo, prefix);
  add(['POST'], '/verify', fresh, answerVerify, prefix);
  add(['GET', 'POST'], '/diff/rows', fresh, answerDiffRows, prefix);
  add(['GET', 'POST'], '/diff/undo', fresh, answerUndo, prefix);
  add(['GET', 'POST'], '/diff', fresh, answerDiff, prefix);
  add(['GET', 'POST'], '/find', fresh, answerFind, prefix);
  add(['GET'], '/dashboard', (c) => (isLive(c) ? live : fresh)(c), answerDashboard, prefix);
  add(['GET'], '/snapshot/:file', fresh, answerSnapshot, prefix);

  // The point comes first, since a database's name may hold `/at/`.
  for (const base of [prefix, `/at/:point${prefix}`]) {
    add(['POST'], '/v1/execute', queued, answerExecute, base);
    add(['POST'], '/v1/batch', queued, answerBatch, base);
    for (const version of ['/v2', '/v3']) {
      add(['GET'], version, trusted, () => reply('{}'), base);
      add(['POST'], `${version}/pipeline`, queued, answerPipeline, base);
    }
    add(['POST'], '/v3/cursor', queued, answerCursor, base);
  }

  const refusePath = (c: Exchange) => {
    const hint = c.req.path.startsWith('/at/')
      ? `; a libSQL URL with a point ends in /at/<point>/${prefix && 'db/<name>/'}, with the last slash`
      : prefix && '; this is a directory, so routes start with /db/<name>/ (libSQL URLs end in a slash)';
    throw new HttpError(404, 'NOT_FOUND', `there is no route ${quote(c.req.path)}${hint}`);
  };
  app.notFound((c) => observe(c, 'other', server, () => trusted(c) ?? refusePath(c)));
  return app;
}

function refuseMethod(c: Exchange, methods: string[]): never {
  c.env.outgoing.setHeader('allow', methods.join(', '));
  throw new HttpError(405, 'INVALID_ARGUMENT', `this route takes ${methods.join(' or ')}`);
}

/** Most clients show only the status line, so the advice is there too. */
function refuseWebSocket(c: Exchange): never {
  c.env.outgoing.statusMessage = 'Use http:// in place of ws://';
  throw new HttpError(400, 'UNSUPPORTED', 'this server has no WebSockets; use an http:// or https:// URL');
}

/** Answers, whatever `answer` throws, and leaves a line in the log. SQL and its errors stay out: they hold data. */
async function observe(
  c: Exchange,
  route: string,
  { metrics, service: { log }, traffic }: ServerParts,
  answer: () => Response | Promise<Response>,
): Promise<Response> {
  const began = performance.now();
  let response: Response;
  let failure: { code: string; error?: string } | undefined;
  try {
    if (c.env.incoming.headers.upgrade?.toLowerCase() === 'websocket') refuseWebSocket(c);
    response = await answer();
  } catch (error) {
    const refusal = toHttpError(error);
    failure = { code: refusal.code, error: refusal.status >= 500 ? messageOf(error) : undefined };
    response = refuse(c, refusal, IS_LIBSQL.test(route === 'other' ? c.req.path : route));
  }
  const { outgoing } = c.env;
  if (traffic.draining.aborted && !outgoing.headersSent) outgoing.setHeader('connection', 'close');
  const { status } = response;
  metrics.replied(route, status);
  const level = status === 500 ? 'error' : status > 500 ? 'warn' : PROBES.has(route) ? 'debug' : 'info';
  const durationMs = Math.round((performance.now() - began) * 100) / 100;
  log[level]('request', { method: c.req.method, path: c.req.path, status, durationMs, ...failure });
  return response;
}

function refuse(c: Exchange, error: HttpError, isLibsql: boolean): Response {
  const headers: Record<string, string> = {};
  if (error.status === 401) headers['www-authenticate'] = 'Bearer';
  if (error.status === 503) headers['retry-after'] = '1';
  const json = isLibsql ? refusalJson(error, quirksOf(c.env.incoming.headers)) : JSON.stringify({ error });
  return reply(json, error.status, headers);
}
