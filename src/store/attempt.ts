import { onAbort } from '../base/async.js';
import { abortError, throwIfAborted } from '../base/errors.js';
import type { Link, Transfer } from './link.js';

/** One try at a call to a store. It ends when cancelled or stalled, whether or not the store takes notice. */
export class Attempt {
  /** How many requests `lap` has closed. */
  requests = 0;
  readonly #controller = new AbortController();
  readonly #cancellers: readonly AbortSignal[];
  readonly #stallTimeout: number;
  readonly #link: Link;
  readonly #transfer: Transfer;
  #lapStart = performance.now();
  #lapBytes = 0;

  constructor(cancellers: readonly AbortSignal[], stallTimeout: number, link: Link) {
    for (const signal of cancellers) throwIfAborted(signal);
    this.#cancellers = cancellers;
    this.#stallTimeout = stallTimeout;
    this.#link = link;
    this.#transfer = link.begin();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Notes a sign of life. It throws once the attempt is over, so that a late reply changes nothing. */
  heard(bytes = 0): void {
    throwIfAborted(this.signal);
    this.#link.heard(this.#transfer, bytes);
    this.#lapBytes += bytes;
  }

  /** What the request that just ended cost. A listing makes several in one attempt. */
  lap(): { bytes: number; durationMs: number } {
    const now = performance.now();
    const cost = { bytes: this.#lapBytes, durationMs: now - this.#lapStart };
    this.requests++;
    this.#lapStart = now;
    this.#lapBytes = 0;
    return cost;
  }

  /** On a full line, a request is not stalled while those that began about as early as its silence make progress. */
  get #lastSign(): number {
    const { began, lastHeard = began } = this.#transfer;
    return Math.max(lastHeard, this.#link.lastProgress(lastHeard + this.#stallTimeout / 10));
  }

  async watch(work: (attempt: Attempt) => Promise<void>): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let stops: (() => void)[] = [];
    try {
      await new Promise<void>((resolve, reject) => {
        const end = (error: unknown) => {
          reject(error);
          this.#controller.abort(error);
        };
        // One timer that looks back is cheaper than one that is reset for each chunk.
        const check = () => {
          const left = this.#lastSign + this.#stallTimeout - performance.now();
          if (left > 0) timer = setTimeout(check, left);
          else end(new Error(`no reply for ${this.#stallTimeout} ms`));
        };
        timer = setTimeout(check, this.#stallTimeout);
        stops = this.#cancellers.map((signal) => onAbort(signal, () => end(abortError(signal))));
        work(this).then(resolve, end);
      });
    } finally {
      clearTimeout(timer);
      this.#link.end(this.#transfer);
      for (const stop of stops) stop();
    }
  }
}
