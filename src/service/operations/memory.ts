// One budget for all results: their rows from the moment they leave a worker, and their text until it has been sent.
import { LitetapError } from '../../base/errors.js';

/** The budget, in results of the largest size. Garbage and copies make the process grow by about three times as much. */
const LARGEST_RESULTS = 6;
const SMALLEST_BUDGET = 32 * 2 ** 20;
/** A call that holds less is never refused, so that large results cannot starve small ones. */
const SMALL_BYTES = 64 * 1024;

export class MemoryBudget {
  used = 0;
  readonly limit: number;

  constructor(resultBytes: number) {
    this.limit = Math.max(SMALLEST_BUDGET, LARGEST_RESULTS * resultBytes);
  }
}

/** What one call holds of the budget. */
export class Reservation {
  /** Whether others have left it no room. */
  wasRefused = false;
  readonly #budget: MemoryBudget;
  #bytes = 0;
  #isClosed = false;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  /** Throws `BUSY` if there is no room now, and `LIMIT_EXCEEDED` if there never will be. */
  add(bytes: number): void {
    if (this.#isClosed) return;
    const { used, limit } = this.#budget;
    const total = this.#bytes + bytes;
    if (total > limit) {
      const message = `the reply would take over ${limit} bytes of memory (--max-result); ask for less at a time`;
      throw new LitetapError('LIMIT_EXCEEDED', message);
    }
    this.wasRefused = total > SMALL_BYTES && used + bytes > limit;
    if (this.wasRefused)
      throw new LitetapError(
        'BUSY',
        "too busy: other clients' results fill the memory for them (--max-result)",
      );
    this.#bytes = total;
    this.#budget.used += bytes;
  }

  /** The text of each item, counted as it is written: names and escapes can make it far larger than the items. */
  encode<T>(items: readonly T[], toText: (item: T) => string): string[] {
    return items.map((item) => this.keep(toText(item)));
  }

  keep(text: string): string {
    this.add(text.length);
    return text;
  }

  /** Gives back all that it holds, and may be added to again. */
  clear(): void {
    this.#budget.used -= this.#bytes;
    this.#bytes = 0;
  }

  close(): void {
    this.clear();
    this.#isClosed = true;
  }
}
