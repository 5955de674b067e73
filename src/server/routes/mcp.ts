import { readJson } from '../http/exchange.js';
import type { Route } from './route.js';

/** Each request has a server of its own, so nothing is kept between two, and any of several servers may answer. */
export const MCP_ROUTE: Route = {
  path: '/mcp',
  method: 'POST',
  isGlobal: true,
  keepsToRole: true,
  async answer({ c, call, server: { service, settings } }) {
    // Each tool has the time limit for itself, and tells the model when it is reached.
    call.liftTimeLimit();
    const [parsedBody, { createMcpHandler }, { createMcpServer }] = await Promise.all([
      readJson(c, settings.maxBody),
      import('@modelcontextprotocol/server'),
      import('../../mcp/server.js'),
    ]);
    const handler = createMcpHandler(() => createMcpServer(service, call.role, call.signal));
    const { url, method, headers } = c.req.raw;
    return handler.fetch(new Request(url, { method, headers, signal: call.signal }), { parsedBody });
  },
};
