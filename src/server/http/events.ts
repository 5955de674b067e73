import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { type Exchange, whenClosed } from './exchange.js';
import { toHttpError } from './failures.js';

/** An event at least this often keeps proxies from closing a quiet stream. */
export const HEARTBEAT_MS = 5000;

/** A reply of server-sent events. Making one sends the headers, so the route returns `RESPONSE_ALREADY_SENT`. */
export class EventStream {
  readonly #outgoing: ServerResponse;
  readonly #gone = new AbortController();

  constructor(c: Exchange) {
    this.#outgoing = c.env.outgoing;
    whenClosed(c, () => this.#gone.abort());
    this.#outgoing.writeHead(200, {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store, no-transform',
      // nginx would hold events back.
      'x-accel-buffering': 'no',
    });
  }

  /** JSON holds no line break, so one `data` line carries it. */
  send(event: string, json: string, id?: string): void {
    if (this.#outgoing.writableEnded || this.#outgoing.destroyed) return;
    this.#outgoing.write(`event: ${event}\n${id ? `id: ${id}\n` : ''}data: ${json}\n\n`);
  }

  /** For an event that the next one of its kind makes up for: a client that is not reading misses it. */
  offer(event: string, json: string): void {
    if (!this.#outgoing.writableNeedDrain) this.send(event, json);
  }

  /** Waits while the client is not reading. */
  async drained(): Promise<void> {
    if (this.#outgoing.writableNeedDrain) await once(this.#outgoing, 'drain', { signal: this.#gone.signal });
  }

  /** Ends the stream once `work` has settled, with an `error` event if it failed. */
  async endAfter(work: Promise<void>): Promise<void> {
    await work.catch((error: unknown) => this.send('error', JSON.stringify({ error: toHttpError(error) })));
    this.#outgoing.end();
  }
}
