import { setMaxListeners } from 'node:events';
import { LitetapError } from '../../base/errors.js';
import { type Exchange, whenClosed } from '../http/exchange.js';
import type { Settings } from '../options.js';

const busy = (message: string) => new LitetapError('BUSY', message);

/** Counts the work in hand, and refuses more than the limits allow before any is spent on it. */
export class Traffic {
  requests = 0;
  live = 0;
  readonly #settings: Settings;
  readonly #draining = new AbortController();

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
}
