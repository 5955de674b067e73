import { type Link, MOST_REQUESTS } from '../../store/link.js';

/** Round trips' worth of bytes that may be on their way: enough to fill the line, with little queueing on it. */
const TRIPS_IN_FLIGHT = 2;
/** One request in twenty may be sent twice. */
const HEDGES_PER_REQUEST = 0.05;
const SOONEST_HEDGE_MS = 100;

export interface Job {
  readonly length: number;
  readonly link: Link;
  /** Makes one attempt, retries included. */
  fetch(signal: AbortSignal): Promise<Uint8Array>;
  /** Whether nobody wants it any more; it is then dropped, if it has not started. */
  isAbandoned(): boolean;
}

export interface Ticket {
  /** Undefined if the job was dropped or cancelled. */
  readonly result: Promise<Uint8Array | undefined>;
  /** A reader waits for it: start now, and try a second time if nothing comes. */
  hurry(): void;
  cancel(): void;
}

interface Entry {
  readonly job: Job;
  readonly attempts: Set<AbortController>;
  resolve(bytes: Uint8Array | undefined): void;
  reject(error: unknown): void;
  began: number;
  timer?: ReturnType<typeof setTimeout>;
  isSettled?: boolean;
}

/** Keeps the line just full with read-ahead, so that a read that someone waits for goes first and is not held up. */
export class RequestQueue {
  readonly #waiting = new Set<Entry>();
  #running = 0;
  #runningBytes = 0;
  #hedges = 2;

  add(job: Job): Ticket {
    let entry: Entry;
    const result = new Promise<Uint8Array | undefined>((resolve, reject) => {
      entry = { job, attempts: new Set(), resolve, reject, began: 0 };
      this.#waiting.add(entry);
    });
    this.#pump();
    return { result, hurry: () => this.#hurry(entry), cancel: () => this.#cancel(entry) };
  }

  #hurry(entry: Entry): void {
    if (this.#waiting.delete(entry)) this.#attempt(entry);
    if (!entry.isSettled && entry.timer === undefined) this.#hedge(entry);
  }

  /** A request is sent again once neither it nor any before it has brought anything for several round trips. */
  #hedge(entry: Entry): void {
    const { link, length } = entry.job;
    const lastSign = Math.max(entry.began, link.lastProgress(entry.began + link.latency));
    const silence = Math.max(SOONEST_HEDGE_MS, 4 * link.latency) + (2 * length) / link.throughput;
    const left = lastSign + silence - performance.now();
    if (left > 0) entry.timer = setTimeout(() => this.#hedge(entry), left);
    else if (this.#hedges >= 1) {
      this.#hedges--;
      this.#attempt(entry);
    }
  }

  /** Aborting a request closes its connection, so one that is worth less than that gets a moment to end. */
  #cancel(entry: Entry): void {
    const { link, length } = entry.job;
    clearTimeout(entry.timer);
    if (entry.attempts.size === 0 || length > link.bytesPerRequest) this.#settle(entry, undefined);
    else entry.timer = setTimeout(() => this.#settle(entry, undefined), 4 * link.latency);
  }

  #attempt(entry: Entry): void {
    const { job, attempts } = entry;
    const controller = new AbortController();
    attempts.add(controller);
    entry.began = performance.now();
    this.#running++;
    this.#runningBytes += job.length;
    const end = (bytes?: Uint8Array) => {
      attempts.delete(controller);
      this.#running--;
      this.#runningBytes -= job.length;
      if (bytes) this.#hedges = Math.min(10, this.#hedges + HEDGES_PER_REQUEST);
      this.#settle(entry, bytes);
      this.#pump();
    };
    job.fetch(controller.signal).then(end, (error: unknown) => {
      entry.reject(error);
      end();
    });
  }

  #settle(entry: Entry, bytes: Uint8Array | undefined): void {
    entry.isSettled = true;
    entry.resolve(bytes);
    clearTimeout(entry.timer);
    this.#waiting.delete(entry);
    for (const loser of entry.attempts) loser.abort();
  }

  #pump(): void {
    for (const entry of this.#waiting) {
      const { job } = entry;
      if (this.#running >= MOST_REQUESTS || this.#runningBytes >= TRIPS_IN_FLIGHT * job.link.bytesPerTrip)
        return;
      this.#waiting.delete(entry);
      if (job.isAbandoned()) this.#settle(entry, undefined);
      else this.#attempt(entry);
    }
  }
}
