import { createHash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { onAbort } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import { HttpError } from '../http/failures.js';
import type { Settings } from '../options.js';
import { ColumnTypes } from './column-types.js';
import type { Stream, StreamHost } from './stream.js';

/** Streams without a connection that may wait for their next request. Clients often leave them unclosed. */
const MOST_LIGHT_STREAMS = 1024;
const MOST_SPENT_BATONS = 4096;
const BATON_LENGTH = 32;

/**
 * The streams that are between two requests, by baton. A baton is random, and good for one use.
 *
 * A stream with no state of its own is not kept. Its baton says so, and opens a new one at any time and on any
 * server, since some clients never open a second stream.
 */
export class Streams implements StreamHost {
  readonly columnTypes = new ColumnTypes();
  readonly #settings: Settings;
  readonly #parked = new Map<string, { stream: Stream; forget(): void }>();
  readonly #light = new Set<string>();
  readonly #spent = new LRUCache<string, true>({ max: MOST_SPENT_BATONS });
  readonly #marks = new LRUCache<string, string>({ max: 1024, memoMethod: markOf });
  #connections = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  get transactions(): number {
    return [...this.#parked.values()].filter(({ stream }) => stream.inTransaction).length;
  }

  admitConnection(): () => void {
    if (this.#connections >= this.#settings.maxTransactions)
      throw new LitetapError('BUSY', 'too busy: too many transactions are open (--max-transactions)');
    this.#connections++;
    return () => void this.#connections--;
  }

  /** Gives the baton for the stream's next request, or null if it is closed. `last` is this request's. */
  park(stream: Stream, last: string | undefined, revoked: AbortSignal): string | null {
    if (last !== undefined) this.#spent.set(last, true);
    if (revoked.aborted) stream.close();
    if (stream.isClosed) return null;
    const baton = randomBytes(BATON_LENGTH).toString('base64url').slice(0, BATON_LENGTH);
    if (!stream.hasState) {
      stream.close();
      return (this.#marks.memo(stream.address) + baton).slice(0, BATON_LENGTH);
    }
    const expire = () => this.#remove(baton)?.close();
    const timer = setTimeout(expire, this.#settings.streamTimeout).unref();
    const stopWatching = onAbort(revoked, expire);
    const forget = () => {
      clearTimeout(timer);
      stopWatching();
    };
    this.#parked.set(baton, { stream, forget });
    if (!stream.hasConnection) this.#light.add(baton);
    const [oldest] = this.#light;
    if (oldest && this.#light.size > MOST_LIGHT_STREAMS) this.#remove(oldest)?.close();
    return baton;
  }

  /** Undefined if the stream had no state, so that a new one will do. */
  take(baton: string, address: string): Stream | undefined {
    if (this.#parked.get(baton)?.stream.address === address) return this.#remove(baton);
    const isStateless = baton.length === BATON_LENGTH && baton.startsWith(this.#marks.memo(address));
    if (isStateless && !this.#spent.has(baton)) return undefined;
    const idle = `it was idle for over ${this.#settings.streamTimeout / 1000} s`;
    const why = `${idle}, its baton was used already, or it is on another server`;
    throw new HttpError(400, 'STREAM_EXPIRED', `the stream has expired: ${why}`);
  }

  close(): void {
    for (const baton of this.#parked.keys()) this.#remove(baton)?.close();
  }

  #remove(baton: string): Stream | undefined {
    const entry = this.#parked.get(baton);
    entry?.forget();
    this.#parked.delete(baton);
    this.#light.delete(baton);
    return entry?.stream;
  }
}

/** How the baton of a stream without state begins. No other baton has the dot. */
function markOf(address: string): string {
  return `${createHash('sha256').update(address).digest('base64url').slice(0, 9)}.`;
}
