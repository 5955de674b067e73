import { once } from 'node:events';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { onAbort } from '../../base/async.js';
import type { RouteRequest } from '../routes/route.js';
import { whenClosed } from './exchange.js';
import { toHttpError } from './failures.js';

/** An event at least this often keeps proxies from closing a quiet stream, and tells the client that it is alive. */
const HEARTBEAT_MS = 5000;

export interface Events {
  /** Resolves once the client has taken it. */
  send(event: string, json: string, id?: string): Promise<void>;
  /** For an event that the next one of its kind makes up for: a client that is not reading misses it. */
  offer(event: string, json: () => string): void;
}

/**
 * Answers with the server-sent events of `work`. Up to the first event a failure is an HTTP error, and after it an
 * `error` event, and there is no time limit. `heartbeat` is called after the first event, and then every few seconds.
 */
export function streamEvents(
  { c, call, server }: RouteRequest,
  work: (events: Events) => Promise<void>,
  heartbeat: (events: Events) => void,
): Promise<Response> {
  const { outgoing } = c.env;
  const { draining } = server.traffic;
  whenClosed(
    c,
    onAbort(draining, () => call.cancel(draining.reason)),
  );
  return new Promise((resolve, reject) => {
    let timer: ReturnType<typeof setInterval> | undefined;
    const write = (event: string, json: string, id?: string) => {
      if (outgoing.writableEnded || outgoing.destroyed) return;
      if (!timer) {
        // nginx would hold events back.
        const headers = { 'cache-control': 'no-store, no-transform', 'x-accel-buffering': 'no' };
        outgoing.writeHead(200, { 'content-type': 'text/event-stream', ...headers });
        call.liftTimeLimit();
        timer = setInterval(heartbeat, HEARTBEAT_MS, events);
        queueMicrotask(() => heartbeat(events));
        resolve(RESPONSE_ALREADY_SENT);
      }
      // JSON holds no line break, so one `data` line carries it.
      outgoing.write(Buffer.from(`event: ${event}\n${id ? `id: ${id}\n` : ''}data: ${json}\n\n`));
    };
    const drained = async () => {
      if (outgoing.writableNeedDrain) await once(outgoing, 'drain', { signal: call.signal });
    };
    const events: Events = {
      send(...event) {
        write(...event);
        return drained();
      },
      offer: (event, json) => void (outgoing.writableNeedDrain || write(event, json())),
    };
    work(events)
      .catch((error: unknown) =>
        timer ? write('error', JSON.stringify({ error: toHttpError(error) })) : reject(error),
      )
      .finally(() => {
        clearInterval(timer);
        if (timer) outgoing.end();
        else resolve(RESPONSE_ALREADY_SENT);
      });
  });
}
