// The routes, and what every request passes through.

import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Hono } from 'hono';
import { messageOf, throwIfAborted } from '../base/errors.js';
import { Call } from '../service/operations/call.js';
import { quote } from '../service/operations/failure.js';
import { isLimited } from '../service/operations/roles.js';
import { forbidden } from '../sql/access/role.js';
import { ANYONE } from './access/bearer.js';
import { Guard } from './access/guard.js';
import { type Env, type Exchange, GONE, reply, whenClosed } from './http/exchange.js';
import { HttpError, toHttpError } from './http/failures.js';
import { Fields } from './http/fields.js';
import { quirksOf, refusalJson } from './libsql/protocol.js';
import { LIBSQL_ROUTES } from './libsql/routes.js';
import type { ServerParts } from './parts.js';
import { ASSET_ROUTES } from './routes/assets.js';
import { BACKUP_ROUTES } from './routes/backup.js';
import { CHANGE_ROUTES } from './routes/changes.js';
import { DIRECTORY_ROUTES, HEALTH_ROUTES } from './routes/health.js';
import { HISTORY_ROUTES } from './routes/history.js';
import { MCP_ROUTE } from './routes/mcp.js';
import { ACROSS_ROUTE, QUERY_ROUTES } from './routes/query.js';
import type { Gate, Route } from './routes/route.js';
import { SNAPSHOT_ROUTE } from './routes/snapshot.js';

const PROBES = new Set(['/healthz', '/readyz', '/metrics']);
const IS_LIBSQL = /\/v[123](\/(pipeline|cursor|execute|batch))?$/;

export function createApp(server: ServerParts): Hono<Env> {
  const { service, traffic, tokens, settings } = server;
  const guard = new Guard(settings);
  const app = new Hono<Env>();

  /** Throws a refusal, or gives an answer in place of the route's own. */
  const pass = (c: Exchange, gate: Gate): Response | undefined => {
    if (gate !== 'none') guard.checkHost(c);
    if (gate === 'none' || gate === 'host') return undefined;
    const preflight = guard.checkOrigin(c);
    if (preflight) return preflight;
    c.set('bearer', tokens.bearerOf(c.env.incoming.headers.authorization));
    if (gate !== 'token') traffic.admit(c, gate === 'live' ? 'live' : 'requests');
    if (gate === 'query') throwIfAborted(traffic.draining);
    return undefined;
  };
  const add = (prefix: string, route: Route) => {
    const { path, method, gate = 'query' } = route;
    const methods = method ? [method] : ['GET', 'POST'];
    app.all(prefix + path, (c) =>
      observe(c, path, server, () => {
        if (!methods.includes(c.req.method === 'HEAD' ? 'GET' : c.req.method))
          return pass(c, 'token') ?? refuseMethod(c, methods);
        return pass(c, typeof gate === 'function' ? gate(c) : gate) ?? answer(c, server, route);
      }),
    );
  };

  const prefix = service.catalog.isDirectory ? '/db/:name{.+}' : '';
  const routes = [
    HEALTH_ROUTES,
    prefix ? [...DIRECTORY_ROUTES, ACROSS_ROUTE] : [],
    ASSET_ROUTES,
    QUERY_ROUTES,
    HISTORY_ROUTES,
    BACKUP_ROUTES,
    settings.mcp ? [MCP_ROUTE] : [],
    CHANGE_ROUTES,
  ];
  for (const route of [...routes.flat(), SNAPSHOT_ROUTE]) add(route.isGlobal ? '' : prefix, route);
  // The point comes first, since a database's name may hold `/at/`.
  for (const base of [prefix, `/at/:point${prefix}`]) for (const route of LIBSQL_ROUTES) add(base, route);

  const refusePath = (c: Exchange) => {
    const hint = c.req.path.startsWith('/at/')
      ? `; a libSQL URL with a point ends in /at/<point>/${prefix && 'db/<name>/'}, with the last slash`
      : prefix && '; this is a directory, so routes start with /db/<name>/ (libSQL URLs end in a slash)';
    throw new HttpError(404, 'NOT_FOUND', `there is no route ${quote(c.req.path)}${hint}`);
  };
  app.notFound((c) => observe(c, 'other', server, () => pass(c, 'token') ?? refusePath(c)));
  return app;
}

async function answer(c: Exchange, server: ServerParts, route: Route): Promise<Response> {
  const { service, settings } = server;
  const { role, revoked } = c.get('bearer') ?? ANYONE;
  if (role && isLimited(role) && !route.keepsToRole) throw forbidden(role, `use ${route.path}`);
  const fields = await Fields.read(c, settings.maxBody, route.fields);
  const timeZone = fields.text('timeZone', 'a name such as "Europe/Oslo"');
  const call = new Call(service, { role, revoked, database: c.req.param('name'), timeZone });
  whenClosed(c, () => {
    if (!c.env.outgoing.writableEnded) call.cancel(GONE);
    call.end();
  });
  const result = await route.answer({ c, server, call, fields, revoked });
  // Hono replaces the class `Response` after it has made that one.
  const isResponse = result === RESPONSE_ALREADY_SENT || result instanceof Response;
  return isResponse ? (result as Response) : reply(call.memory.keep(JSON.stringify(result)));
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
  log[level]('request', {
    method: c.req.method,
    path: c.req.path,
    role: c.get('bearer')?.role?.name,
    status,
    durationMs,
    ...failure,
  });
  return response;
}

function refuse(c: Exchange, error: HttpError, isLibsql: boolean): Response {
  const headers: Record<string, string> = {};
  if (error.status === 401) headers['www-authenticate'] = 'Bearer';
  if (error.status === 503) headers['retry-after'] = '1';
  const json = isLibsql ? refusalJson(error, quirksOf(c.env.incoming.headers)) : JSON.stringify({ error });
  return reply(json, error.status, headers);
}
