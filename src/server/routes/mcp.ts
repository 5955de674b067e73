import { randomUUID } from 'node:crypto';
import { LitetapError } from '../../base/errors.js';
import type { Call } from '../../service/operations/call.js';
import { isRecord } from '../../service/operations/json.js';
import { readJson, whenClosed } from '../http/exchange.js';
import type { Route, RouteRequest } from './route.js';

const SESSION_HEADER = 'mcp-session-id';

/** By session and request id. */
const running = new Map<string, Call>();

/** Each request has a server of its own, so any of several may answer. */
export const MCP_ROUTE: Route = {
  path: '/mcp',
  method: 'POST',
  isGlobal: true,
  keepsToRole: true,
  async answer(request) {
    const { c, call, server } = request;
    // Each tool has the time limit for itself, and tells the model when it is reached.
    call.liftTimeLimit();
    const [parsedBody, { createMcpHandler }, { createMcpServer }] = await Promise.all([
      readJson(c, server.settings.maxBody),
      import('@modelcontextprotocol/server'),
      import('../../mcp/server.js'),
    ]);
    relayCancellation(request, parsedBody);
    const handler = createMcpHandler(() => createMcpServer(server.service, call.role, call.signal));
    const { url, method, headers } = c.req.raw;
    return handler.fetch(new Request(url, { method, headers, signal: call.signal }), { parsedBody });
  },
};

/**
 * A newer client cancels by closing its request, and an older one by sending another. It is given a session's id only
 * so that its requests can be told from those of other clients, which have the same numbers.
 */
function relayCancellation({ c, call }: RouteRequest, { id, method, params }: Record<string, unknown>): void {
  if (method === 'initialize') c.env.outgoing.setHeader(SESSION_HEADER, randomUUID());
  const session = c.req.header(SESSION_HEADER);
  if (session === undefined) return;
  const keyOf = (requestId: unknown) => JSON.stringify([call.role?.name, session, requestId]);
  if (method === 'notifications/cancelled' && isRecord(params))
    running
      .get(keyOf(params.requestId))
      ?.cancel(new LitetapError('ABORTED', 'the client cancelled the call'));
  if (method !== 'tools/call') return;
  running.set(keyOf(id), call);
  whenClosed(c, () => running.delete(keyOf(id)));
}
