import { hasCode, type LitetapError } from '../../base/errors.js';
import type { HealthState } from '../options.js';

/** How well a replica is being followed. */
export class Health {
  error: LitetapError | undefined;
  /** From a restart until the new history's next transaction. */
  justRestarted = false;
  #upToDateAt = Date.now();

  get state(): HealthState {
    if (!this.error) return this.justRestarted ? 'restarted' : 'following';
    return hasCode(this.error, 'STORE_UNAVAILABLE', 'STORE_DENIED', 'STORE_MISCONFIGURED')
      ? 'unreachable'
      : 'stalled';
  }

  /** Milliseconds since the last poll that left us up to date. */
  get lag(): number {
    return Math.max(0, Date.now() - this.#upToDateAt);
  }

  /** Changes whenever listeners should hear of it. A store's errors vary too much to count as new reasons. */
  get summary(): string {
    return this.state === 'stalled' ? `stalled ${this.error?.message}` : this.state;
  }

  /** A poll vouches only for the moment at which it `started`. */
  record(started: number, error: LitetapError | undefined): void {
    this.error = error;
    if (!error) this.#upToDateAt = started;
  }
}
