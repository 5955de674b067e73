import { randomBytes } from 'node:crypto';
import { HttpError } from '../http/failures.js';
import type { Stream } from './stream.js';

/** Streams without a connection that may wait for their next request. Clients often leave them unclosed. */
const MOST_LIGHT_STREAMS = 1024;

/** The streams that are between two requests, by baton. A baton is random, and good for one use. */
export class Streams {
  readonly #timeout: number;
  readonly #parked = new Map<string, { stream: Stream; timer: ReturnType<typeof setTimeout> }>();
  readonly #light = new Set<string>();

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  get transactions(): number {
    return [...this.#parked.values()].filter(({ stream }) => stream.inTransaction).length;
  }

  /** Gives the baton for the stream's next request, or null if it is closed. */
  park(stream: Stream): string | null {
    if (stream.isClosed) return null;
    const baton = randomBytes(24).toString('base64url');
    const timer = setTimeout(() => this.#remove(baton)?.close(), this.#timeout).unref();
    this.#parked.set(baton, { stream, timer });
    if (!stream.hasConnection) this.#light.add(baton);
    const [oldest] = this.#light;
    if (oldest && this.#light.size > MOST_LIGHT_STREAMS) this.#remove(oldest)?.close();
    return baton;
  }

  take(baton: string, name: string | undefined): Stream {
    const stream = this.#parked.get(baton)?.stream.name === name ? this.#remove(baton) : undefined;
    if (stream) return stream;
    const why = `it was idle for over ${this.#timeout / 1000} s, its baton was used already, or it is on another server`;
    throw new HttpError(400, 'STREAM_EXPIRED', `the stream has expired: ${why}`);
  }

  close(): void {
    for (const baton of this.#parked.keys()) this.#remove(baton)?.close();
  }

  #remove(baton: string): Stream | undefined {
    const entry = this.#parked.get(baton);
    clearTimeout(entry?.timer);
    this.#parked.delete(baton);
    this.#light.delete(baton);
    return entry?.stream;
  }
}
