import { LitetapError } from '../../../base/errors.js';

/** There is no page 0, so its flags stand for all. */
export const ALL_PAGES = 0;
const ARRIVED = 1;
const USED = 2;
const ABANDONED = 4;

/** A byte for each page, shared between threads: whether it is in the file yet, and whether anything uses it. */
export class PageStates {
  readonly buffer: SharedArrayBuffer;
  /** Counts deliveries, so that a worker can sleep until the next. */
  readonly #deliveries: Int32Array;
  readonly #flags: Uint8Array;

  static create(pageCount: number): PageStates {
    return new PageStates(new SharedArrayBuffer(4 + pageCount + 1));
  }

  constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
    this.#deliveries = new Int32Array(buffer, 0, 1);
    this.#flags = new Uint8Array(buffer, 4);
  }

  deliver(pages: ArrayLike<number>): void {
    for (let i = 0; i < pages.length; i++) {
      const page = pages[i] as number;
      if (page < this.#flags.length) Atomics.or(this.#flags, page, ARRIVED);
    }
    Atomics.add(this.#deliveries, 0, 1);
    Atomics.notify(this.#deliveries, 0);
  }

  /** No more will arrive, so whoever waits must stop. */
  abandon(): void {
    Atomics.or(this.#flags, ALL_PAGES, ABANDONED);
    this.deliver([]);
  }

  hasArrived(page: number): boolean {
    return (
      (Atomics.load(this.#flags, ALL_PAGES) & ARRIVED || Atomics.load(this.#flags, page) & ARRIVED) !== 0
    );
  }

  /** Blocks the thread. */
  waitFor(page: number): void {
    for (;;) {
      const seen = Atomics.load(this.#deliveries, 0);
      if (this.hasArrived(page)) return;
      if (Atomics.load(this.#flags, ALL_PAGES) & ABANDONED)
        throw new LitetapError('CLOSED', `page ${page} will not arrive`);
      Atomics.wait(this.#deliveries, 0, seen);
    }
  }

  /** False if the page was in use already. */
  use(page: number): boolean {
    return (Atomics.or(this.#flags, page, USED) & USED) === 0;
  }

  isUsed(page: number): boolean {
    return ((this.#flags[page] as number) & USED) !== 0;
  }
}
