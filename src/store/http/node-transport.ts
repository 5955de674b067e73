import type { Agent, ClientRequest, IncomingMessage, RequestOptions } from 'node:http';
import { abortError, LitetapError } from '../../base/errors.js';
import { connectionFailure } from '../failures.js';
import { readTlsFiles } from '../local-files.js';
import type { StoreSettings } from '../settings.js';
import type { HttpReply, Transport } from './transport.js';

type TlsSettings = Pick<StoreSettings, 'skipVerify' | 'rootCas' | 'clientCert' | 'clientKey'>;

export interface NodeTransport extends Transport {
  /** For a client library that should share these connections. */
  readonly agent: Agent;
  close(): void;
}

// Idle sockets are dropped before S3 does so (20 s), and before a NAT forgets them without a word.
const AGENT_OPTIONS = { keepAlive: true, maxSockets: 256, timeout: 15_000 };

/** Keep-alive connections on `node:http` or `node:https`. */
export async function createNodeTransport(secure: boolean, tls: TlsSettings): Promise<NodeTransport> {
  const { agent, request } = secure ? await httpsClient(tls) : await httpClient();
  return {
    agent,
    close: () => agent.destroy(),
    get: ({ origin, path, headers, signal }) =>
      new Promise((resolve, reject) => {
        if (signal?.aborted) return reject(abortError(signal));
        const options = { agent, path, headers: { ...headers, 'accept-encoding': 'identity' } };
        const outgoing = request(origin, options);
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
      }),
  };
}

interface Client {
  readonly agent: Agent;
  request(origin: string, options: RequestOptions): ClientRequest;
}

async function httpClient(): Promise<Client> {
  const { Agent, request } = (await import('node:http')).default;
  return { agent: new Agent(AGENT_OPTIONS), request };
}

async function httpsClient(tls: TlsSettings): Promise<Client> {
  const { Agent, request } = await import('node:https');
  const { createSecureContext } = await import('node:tls');
  const files = await readTlsFiles(tls);
  try {
    // One context for all sockets, or each would parse the whole bundle again.
    const secureContext = createSecureContext(files);
    const trust = tls.skipVerify ? { rejectUnauthorized: false } : {};
    return { agent: new Agent({ ...AGENT_OPTIONS, ...trust, secureContext }), request };
  } catch (cause) {
    throw new LitetapError('STORE_MISCONFIGURED', 'clientCert and clientKey must be a pair of PEM files', {
      cause,
    });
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
