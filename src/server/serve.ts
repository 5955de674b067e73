import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { sleep } from '../base/async.js';
import { LitetapError, messageOf } from '../base/errors.js';
import { Serial } from '../base/serial.js';
import { readDashboards } from '../config/dashboard.js';
import type { Source } from '../platform/node/open-replica.js';
import { DATABASES_AT_ONCE } from '../service/operations/across.js';
import { PANELS_AT_ONCE } from '../service/operations/dashboard.js';
import { JOBS_AT_ONCE, openService } from '../service/operations/service.js';
import { Tokens } from './access/tokens.js';
import { Traffic } from './access/traffic.js';
import { createApp } from './app.js';
import { isProbe, PROBES_AT_ONCE } from './libsql/column-types.js';
import { Streams } from './libsql/streams.js';
import { Metrics } from './monitoring/metrics.js';
import { type ServeOptions, type Settings, settle } from './options.js';
import type { ServerParts } from './parts.js';

export type { ServeOptions };

export interface RunningServer {
  /** Without a slash at the end. */
  readonly url: string;
  /** Reads the policy again. If it is bad this rejects, and the old rules stay in force. */
  reloadPolicy(): Promise<void>;
  /** Refuses new work, and gives requests and transactions `drainTimeout` to finish. */
  close(): Promise<void>;
}

/** Longer than balancers keep an idle connection, so that they never send on one that we are closing. */
const KEEP_ALIVE_MS = 75_000;
/** For a client to send its request, and between two reads of its reply. */
const SLOW_CLIENT_MS = 30_000;

/** Serves a replica, or a directory of them, over HTTP. docs/server.md is its manual. */
export async function serve(source?: Source, options: ServeOptions = {}): Promise<RunningServer> {
  const settings = settle(options);
  const metrics = new Metrics();
  const dashboards = await readDashboards(options.dashboards ?? []);
  const service = await openService(source, { ...options, ...instrument(options, settings, metrics) });
  try {
    const [traffic, streams] = [new Traffic(settings), new Streams(settings)];
    const tokens = new Tokens(settings, service);
    await tokens.load();
    // One at a time, so that the last reading wins.
    const readings = new Serial();
    const parts = { settings, service, dashboards, tokens, traffic, streams, metrics };
    const server = await listen(parts);
    const { port } = server.address() as AddressInfo;
    const url = `http://${isIPv6(settings.host) ? `[${settings.host}]` : settings.host}:${port}`;
    service.log.info('listening', { url, replica: service.url, directory: service.catalog.isDirectory });
    let closed: Promise<void> | undefined;
    return {
      url,
      reloadPolicy: () => readings.run('policy', () => tokens.load()),
      close: () => (closed ??= drain(server, parts).finally(service.close)),
    };
  } catch (error) {
    await service.close();
    throw error;
  }
}

function instrument(options: ServeOptions, settings: Settings, metrics: Metrics): ServeOptions {
  const { maxTransactions, maxQueue, maxLive } = settings;
  return {
    // `Streams` keeps the clients to their limit of connections.
    limits: {
      ...options.limits,
      queuedQueries: options.limits?.queuedQueries ?? PANELS_AT_ONCE * (maxQueue + maxLive),
      connections: maxTransactions + PROBES_AT_ONCE + JOBS_AT_ONCE * 2 * DATABASES_AT_ONCE,
    },
    trace(statement) {
      if (isProbe(statement.sql)) return;
      metrics.ran(statement);
      options.trace?.(statement);
    },
    onRequest(request) {
      metrics.requested(request);
      options.onRequest?.(request);
    },
  };
}

async function listen(parts: ServerParts): Promise<Server> {
  const { host, port } = parts.settings;
  const server = createServer(
    {
      keepAliveTimeout: KEEP_ALIVE_MS,
      requestTimeout: SLOW_CLIENT_MS,
      headersTimeout: SLOW_CLIENT_MS,
      connectionsCheckingInterval: SLOW_CLIENT_MS / 6,
    },
    getRequestListener(createApp(parts).fetch),
  );
  // Silence is the client's fault only if it has something to read: a query may take longer.
  server.setTimeout(SLOW_CLIENT_MS, (socket) => {
    if (socket.writableLength > 0 || socket.timeout !== SLOW_CLIENT_MS) socket.destroy();
  });
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const isTaken = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE';
    const why = isTaken ? 'it is in use; choose another with --port' : messageOf(cause);
    throw new LitetapError('LOCAL_IO', `cannot listen on port ${port} of ${host}: ${why}`, { cause });
  }
  server.on('error', (error) =>
    parts.service.log.error('cannot accept a connection', { error: error.message }),
  );
  return server;
}

/** The port stays open meanwhile: a transaction's next statement may come on a new connection. */
async function drain(
  server: Server,
  { traffic, streams, settings, service: { log } }: ServerParts,
): Promise<void> {
  const work = () => ({ ...traffic.inHand, transactions: streams.transactions });
  const deadline = Date.now() + settings.drainTimeout;
  log.info('draining', work());
  traffic.drain();
  while (Object.values(work()).some(Boolean) && Date.now() < deadline) await sleep(20);
  const unfinished = work();
  const closed = once(server.close(), 'close');
  server.closeAllConnections();
  await closed;
  streams.close();
  log.info('stopped', unfinished);
}
