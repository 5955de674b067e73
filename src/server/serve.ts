import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { sleep } from '../base/async.js';
import { LitetapError, messageOf } from '../base/errors.js';
import { createLog } from '../base/log.js';
import { type Source, storeOf } from '../platform/node/open-replica.js';
import { Traffic } from './access/traffic.js';
import { createApp } from './app.js';
import { readDashboards } from './dashboard-file.js';
import { type Catalog, openCatalog } from './databases/catalog.js';
import { isProbe } from './libsql/column-types.js';
import { Streams } from './libsql/streams.js';
import { Metrics } from './monitoring/metrics.js';
import { type ServeOptions, type Settings, settle } from './options.js';
import { PANELS_AT_ONCE } from './routes/dashboards.js';
import type { Services } from './services.js';

export type { ServeOptions };

export interface RunningServer {
  /** Without a slash at the end. */
  readonly url: string;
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
  const log = createLog(options.logger);
  const metrics = new Metrics();
  const dashboards = await readDashboards(options.dashboards ?? []);
  const store = await storeOf(source, options.store);
  let catalog: Catalog | undefined;
  const release = async () => {
    await catalog?.close();
    await store.close?.();
  };
  try {
    catalog = await openCatalog(store, { ...options, ...instrument(options, settings, metrics) }, log);
    const [traffic, streams] = [new Traffic(settings), new Streams(settings)];
    const services = { settings, catalog, dashboards, traffic, streams, metrics, log };
    const server = await listen(services);
    const { port } = server.address() as AddressInfo;
    const url = `http://${isIPv6(settings.host) ? `[${settings.host}]` : settings.host}:${port}`;
    log.info('listening', { url, replica: store.url, directory: !catalog.single });
    let closed: Promise<void> | undefined;
    return { url, close: () => (closed ??= drain(server, services).finally(release)) };
  } catch (error) {
    await release();
    throw error;
  }
}

function instrument(options: ServeOptions, settings: Settings, metrics: Metrics): ServeOptions {
  const { limits, maxQueue, maxLive } = settings;
  return {
    // `Streams` keeps the clients to their limit. The rest is for the connections that a request takes for itself.
    limits: { ...limits, connections: limits.connections + PANELS_AT_ONCE * (maxQueue + maxLive) },
    fixedPollInterval: true,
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

async function listen(services: Services): Promise<Server> {
  const { host, port } = services.settings;
  const server = createServer(
    {
      keepAliveTimeout: KEEP_ALIVE_MS,
      requestTimeout: SLOW_CLIENT_MS,
      headersTimeout: SLOW_CLIENT_MS,
      connectionsCheckingInterval: SLOW_CLIENT_MS / 6,
    },
    getRequestListener(createApp(services).fetch),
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
  server.on('error', (error) => services.log.error('cannot accept a connection', { error: error.message }));
  return server;
}

/** The port stays open meanwhile: a transaction's next statement may come on a new connection. */
async function drain(server: Server, { traffic, streams, settings, log }: Services): Promise<void> {
  const work = () => ({ requests: traffic.requests, live: traffic.live, transactions: streams.transactions });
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
