import type { Pause, RunRequest } from '../../engine/protocol.js';
import type { Pool } from './pool.js';

/** Past these a statement waits for its pages in its worker, so that the queue's limit holds for the rest. */
const MOST_PAUSED = 256;
const MOST_PAUSES = 200;
/** Among this many others, a statement runs no pass while it may be a point query, which would gain nothing by it. */
const CROWD = 8;
const POINT_QUERY_PAUSES = 6;
/** A pass that may find more than this takes too long for a visit. */
const MOST_VISIT_BYTES = 2 ** 20;

/** How often one statement has given up its worker to wait for pages, and what that allows its next attempt. */
export class Pauses {
  count = 0;
  /** Why its last attempt was given up, if it was. */
  last: Pause | undefined;
  readonly #pool: Pool;

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  get mayPause(): boolean {
    return this.count < MOST_PAUSES && this.#pool.paused < MOST_PAUSED;
  }

  get mayVisit(): boolean {
    return (
      this.mayPause && !this.last?.needsWorker && (this.last?.budget?.missBytes ?? 0) <= MOST_VISIT_BYTES
    );
  }

  instruct(request: RunRequest): void {
    const { queued, paused } = this.#pool;
    if (this.count < POINT_QUERY_PAUSES && queued + paused >= CROWD) request.skipsPass = true;
    if (this.last?.budget) request.budget = this.last.budget;
  }

  async wait(pages: Promise<void>): Promise<void> {
    this.count++;
    this.#pool.paused++;
    await pages.finally(() => this.#pool.paused--);
  }
}
