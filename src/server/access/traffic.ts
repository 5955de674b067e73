import { LitetapError } from '../../base/errors.js';
import { type Exchange, whenClosed } from '../http/exchange.js';
import type { Settings } from '../options.js';

/** Counts the work in hand, and refuses more than the limits allow before any is spent on it. */
export class Traffic {
  readonly inHand = { requests: 0, live: 0 };
  readonly #limits: Record<keyof Traffic['inHand'], readonly [most: number, what: string]>;
  readonly #draining = new AbortController();

  constructor({ maxQueue, maxLive }: Settings) {
    this.#limits = {
      requests: [maxQueue, 'requests are in hand (--max-queue)'],
      live: [maxLive, 'live queries are open (--max-live)'],
    };
  }

  /** Aborts when the server begins to shut down. */
  get draining(): AbortSignal {
    return this.#draining.signal;
  }

  drain(): void {
    this.#draining.abort(new LitetapError('CLOSED', 'the server is shutting down'));
  }

  /** The request keeps its place until its reply has been sent. */
  admit(c: Exchange, kind: keyof Traffic['inHand']): void {
    const [most, what] = this.#limits[kind];
    if (this.inHand[kind] >= most) throw new LitetapError('BUSY', `too busy: ${most} ${what}`);
    this.inHand[kind]++;
    whenClosed(c, () => this.inHand[kind]--);
  }
}
