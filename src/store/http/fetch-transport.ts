import { ignore } from '../../base/async.js';
import { LitetapError, throwIfAborted } from '../../base/errors.js';
import { connectionFailure, fieldOf, misconfigured } from '../failures.js';
import { type HttpReply, type HttpRequest, type Transport, withDotsKept } from './transport.js';

// A cached listing would be stale, and Chromium queues ranges of one URL behind its cache's lock.
const FETCH_OPTIONS = { cache: 'no-store', credentials: 'omit' } as const;

export function createFetchTransport(): Transport {
  // Listings and reads send different headers, so CORS may allow one and not the other.
  const allowed = new Set<'list' | 'read'>();
  return {
    async get(request) {
      const kind = request.headers.range ? 'read' : 'list';
      try {
        const reply = await send(request).catch((error: unknown) => {
          if (allowed.has(kind) || !globalThis.location) throw error;
          return sendAgainIfReachable(request, error);
        });
        allowed.add(kind);
        return reply;
      } catch (error) {
        throwIfAborted(request.signal);
        throw connectionFailure(
          request.origin,
          error instanceof TypeError ? (fieldOf(error, 'cause') ?? error) : error,
        );
      }
    },
  };
}

/** A browser reports CORS and network failures alike. A request that needs no CORS tells them apart. */
async function sendAgainIfReachable(request: HttpRequest, failure: unknown): Promise<HttpReply> {
  const { origin, path, signal } = request;
  try {
    await fetch(origin + path, { ...FETCH_OPTIONS, method: 'HEAD', mode: 'no-cors', signal });
  } catch {
    const message = `cannot reach ${origin}; check the endpoint and the network, and that the page may connect to it (mixed content, Content-Security-Policy, CORS)`;
    throw new LitetapError('STORE_UNAVAILABLE', message, { cause: failure });
  }
  try {
    return await send(request);
  } catch (cause) {
    const message = `${origin} answers, but the browser may not read it; check the bucket's name and region, and give it a CORS rule that allows GET from ${location.origin} with any header`;
    throw misconfigured(message, cause);
  }
}

async function send({ origin, path, headers, signal }: HttpRequest): Promise<HttpReply> {
  const response = await fetch(origin + withDotsKept(path), {
    ...FETCH_OPTIONS,
    redirect: 'manual',
    headers,
    signal,
  });
  return {
    status: response.type === 'opaqueredirect' ? 302 : response.status,
    header: (name) => response.headers.get(name) ?? undefined,
    body: chunksOf(response),
    discard: () => void response.body?.cancel().catch(ignore),
  };
}

// Safari's streams are not async iterables.
async function* chunksOf({ body }: Response): AsyncGenerator<Uint8Array> {
  if (!body) return;
  const reader = body.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    reader.cancel().catch(ignore);
  }
}
