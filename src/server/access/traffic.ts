import { setMaxListeners } from 'node:events';
import { LitetapError } from '../../base/errors.js';
import { type Exchange, whenClosed } from '../http/exchange.js';
import type { Settings } from '../options.js';
import { Turns } from './turns.js';

/** Replies that clients have yet to take may add up to this many of the largest result. */
const UNSENT_RESULTS = 8;
/** These fit in a socket's buffer. */
const SMALL_REPLY = 16_384;
const JOBS_AT_ONCE = 2;

const busy = (message: string) => new LitetapError('BUSY', message);

/** Counts the work in hand, and refuses more than the limits allow before any is spent on it. */
export class Traffic {
  requests = 0;
  live = 0;
  /** Diffs and searches, which take much more memory and time than a query. */
  readonly jobs = new Turns(JOBS_AT_ONCE);
  #isVerifying = false;
  readonly #settings: Settings;
  readonly #draining = new AbortController();
  #unsentBytes = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
    setMaxListeners(0, this.#draining.signal);
  }

  /** Aborts when the server begins to shut down. */
  get draining(): AbortSignal {
    return this.#draining.signal;
  }

  drain(): void {
    this.#draining.abort(new LitetapError('CLOSED', 'the server is shutting down'));
  }

  /** The request keeps its place until its reply has been sent. */
  admit(c: Exchange): void {
    const { maxQueue } = this.#settings;
    if (this.requests >= maxQueue) throw busy(`too busy: ${maxQueue} requests are in hand (--max-queue)`);
    this.requests++;
    whenClosed(c, () => this.requests--);
  }

  admitLive(c: Exchange): void {
    const { maxLive } = this.#settings;
    if (this.live >= maxLive) throw busy(`too busy: ${maxLive} live queries are open (--max-live)`);
    this.live++;
    whenClosed(c, () => this.live--);
  }

  /** There is one place, which is kept until the returned function is called. */
  admitVerify(): () => void {
    if (this.#isVerifying)
      throw busy('too busy: a verify is running already, and the server runs one at a time');
    this.#isVerifying = true;
    return () => {
      this.#isVerifying = false;
    };
  }

  /** Counts a reply against memory until it has been sent. */
  hold(c: Exchange, json: string): string {
    if (json.length >= SMALL_REPLY) whenClosed(c, this.reserve(json));
    return json;
  }

  /** Counts `json` against memory until the returned function is called. */
  reserve({ length }: string): () => void {
    if (length >= SMALL_REPLY && this.#unsentBytes > UNSENT_RESULTS * this.#settings.limits.resultBytes)
      throw busy('too busy: other clients have yet to read their large results');
    this.#unsentBytes += length;
    return () => {
      this.#unsentBytes -= length;
    };
  }
}
