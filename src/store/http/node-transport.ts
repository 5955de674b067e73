import type { Agent, ClientRequest, IncomingMessage, RequestOptions } from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import { urlToHttpOptions } from 'node:url';
import { ignore } from '../../base/async.js';
import { abortError } from '../../base/errors.js';
import { connectionFailure, misconfigured } from '../failures.js';
import { readTlsFiles } from '../local-files.js';
import type { StoreSettings } from '../settings.js';
import { proxyFor } from './proxy.js';
import { type HttpReply, type Transport, withDotsKept } from './transport.js';

type TlsSettings = Pick<StoreSettings, 'skipVerify' | 'rootCas' | 'clientCert' | 'clientKey'>;

export interface NodeTransport extends Transport {
  /** For a client library that should share these connections. */
  agentFor(origin: string): Promise<Agent>;
  close(): void;
}

interface Route {
  readonly agent: Agent;
  request(options: RequestOptions & { path: string }): ClientRequest;
}

// Idle sockets are dropped before S3 does so (20 s), and before a NAT forgets them without a word.
const AGENT_OPTIONS = { keepAlive: true, maxSockets: 256, timeout: 15_000 };

/**
 * Keep-alive connections on `node:http` and `node:https`, through a proxy if the environment names one.
 * Settings that cannot work for `origin` fail here, before any request.
 */
export async function createNodeTransport(origin: string, tls: TlsSettings): Promise<NodeTransport> {
  const routes = new Map<string, Promise<Route>>();
  const routeTo = (address: string) => {
    const route = routes.get(address) ?? openRoute(new URL(address), tls);
    routes.set(address, route);
    return route;
  };
  await routeTo(origin);
  return {
    agentFor: async (address) => (await routeTo(address)).agent,
    close() {
      for (const route of routes.values()) route.then(({ agent }) => agent.destroy(), ignore);
    },
    async get({ origin, path, headers, signal }) {
      const { agent, request } = await routeTo(origin);
      return new Promise((resolve, reject) => {
        if (signal?.aborted) return reject(abortError(signal));
        const options = { agent, path, headers: { ...headers, 'accept-encoding': 'identity' } };
        const outgoing = request(options);
        // Not the `signal` option: once the reply is whole, that can leave an error on a pooled socket.
        const abort = () => outgoing.destroy();
        signal?.addEventListener('abort', abort, { once: true });
        outgoing
          .on('close', () => signal?.removeEventListener('abort', abort))
          .on('response', (incoming) => resolve(toReply(incoming)))
          .on('error', (error) =>
            reject(signal?.aborted ? abortError(signal) : connectionFailure(origin, error)),
          )
          .end();
      });
    },
  };
}

async function openRoute(target: URL, settings: TlsSettings): Promise<Route> {
  const tls = target.protocol === 'https:' ? await tlsOptions(settings) : undefined;
  const { Agent, request } = tls ? await import('node:https') : (await import('node:http')).default;
  const proxy = proxyFor(target);
  const { protocol, hostname, port } = urlToHttpOptions(target);
  const send: Route['request'] = (options) => request({ protocol, hostname, port, ...options });
  if (!proxy) return { agent: new Agent({ ...AGENT_OPTIONS, ...tls }), request: send };
  return {
    agent: (await import('./proxy-agents.js')).proxyAgent(proxy, AGENT_OPTIONS, tls),
    request: tls ? send : (options) => send({ ...options, path: withDotsKept(options.path) }),
  };
}

async function tlsOptions(settings: TlsSettings): Promise<ConnectionOptions> {
  const { createSecureContext } = await import('node:tls');
  const files = await readTlsFiles(settings);
  try {
    // One context for all sockets, or each would parse the whole bundle again.
    return {
      secureContext: createSecureContext(files),
      ...(settings.skipVerify && { rejectUnauthorized: false }),
    };
  } catch (cause) {
    throw misconfigured('clientCert and clientKey must be a pair of PEM files', cause);
  }
}

function toReply(incoming: IncomingMessage): HttpReply {
  return {
    status: incoming.statusCode ?? 0,
    header: (name) => incoming.headers[name]?.toString(),
    body: incoming,
    discard: () => incoming.destroy(),
  };
}
