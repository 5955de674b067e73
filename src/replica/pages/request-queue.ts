import { ignore } from '../../base/async.js';

const BACKGROUND_REQUESTS = 128;
const BACKGROUND_BYTES = 24 * 2 ** 20;
/** One request in twenty may be sent twice. */
const HEDGES_PER_REQUEST = 0.05;
const SOONEST_HEDGE_MS = 100;
const SLOWEST_BYTES_PER_MS = 5000;

export interface Job {
  readonly length: number;
  /** Makes one attempt, retries included. */
  fetch(signal: AbortSignal): Promise<Uint8Array>;
  /** Aborts every attempt. */
  readonly signal: AbortSignal;
  /** Whether nobody wants it any more; it is then dropped, if it has not started. */
  isAbandoned(): boolean;
}

export interface Ticket {
  /** Undefined if the job was dropped. */
  readonly result: Promise<Uint8Array | undefined>;
  /** A reader waits for it: start now, and try a second time if it is slow. */
  hurry(): void;
}

interface Waiting {
  readonly job: Job;
  start(): void;
  drop(): void;
}

/** Runs read-ahead at bounded concurrency, and lets a read that someone waits for go first. */
export class RequestQueue {
  readonly #waiting = new Set<Waiting>();
  #running = 0;
  #runningBytes = 0;
  #usualMs = 0;
  #hedges = 2;

  add(job: Job): Ticket {
    let resolve: (bytes: Uint8Array | undefined) => void = ignore;
    let reject: (error: unknown) => void = ignore;
    const result = new Promise<Uint8Array | undefined>((...settle) => {
      [resolve, reject] = settle;
    });
    const attempts = new Set<AbortController>();
    let hedge: ReturnType<typeof setTimeout> | undefined;
    let settled = false;
    const finish = () => {
      settled = true;
      clearTimeout(hedge);
      for (const loser of attempts) loser.abort();
    };
    const attempt = () => {
      this.#run(job, attempts).then(resolve, reject).then(finish);
    };
    const waiting = { job, start: attempt, drop: () => resolve(undefined) };
    this.#waiting.add(waiting);
    this.#pump();

    const hurry = () => {
      if (this.#waiting.delete(waiting)) attempt();
      if (settled || hedge !== undefined || this.#usualMs === 0) return;
      const patience = Math.max(SOONEST_HEDGE_MS, 4 * this.#usualMs) + job.length / SLOWEST_BYTES_PER_MS;
      hedge = setTimeout(() => {
        if (this.#hedges < 1 || job.signal.aborted) return;
        this.#hedges--;
        attempt();
      }, patience);
    };
    return { result, hurry };
  }

  async #run(job: Job, attempts: Set<AbortController>): Promise<Uint8Array> {
    const controller = new AbortController();
    const started = performance.now();
    attempts.add(controller);
    this.#running++;
    this.#runningBytes += job.length;
    try {
      const bytes = await job.fetch(controller.signal);
      const took = performance.now() - started;
      this.#usualMs = this.#usualMs === 0 ? took : this.#usualMs * 0.9 + took * 0.1;
      this.#hedges = Math.min(10, this.#hedges + HEDGES_PER_REQUEST);
      return bytes;
    } finally {
      attempts.delete(controller);
      this.#running--;
      this.#runningBytes -= job.length;
      this.#pump();
    }
  }

  #pump(): void {
    for (const waiting of this.#waiting) {
      if (this.#running >= BACKGROUND_REQUESTS || this.#runningBytes >= BACKGROUND_BYTES) return;
      this.#waiting.delete(waiting);
      if (waiting.job.signal.aborted || waiting.job.isAbandoned()) waiting.drop();
      else waiting.start();
    }
  }
}
