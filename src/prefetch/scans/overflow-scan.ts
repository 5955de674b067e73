import { nextOverflow, type Overflow, overflows } from '../../sqlite/btree.js';
import { SCANS } from '../costs.js';
import type { Scanner } from './scanner.js';

function run(first: number, count: number, step = 1): number[] {
  return Array.from({ length: Math.max(0, count) }, (_, i) => first + i * step);
}

/** SQLite reading long values. Each overflow page names only the next, but they mostly lie side by side. */
export class OverflowScan {
  /** Pages read of the present chain. */
  streak = 0;
  readonly #scanner: Scanner;
  #pagesRead = 0;
  #chainsRead = 0;
  #last = 0;
  #next = 0;
  #remaining = 0;
  /** Pages in a row that were adjacent, and which way they ran. */
  #adjacent = 0;
  #step = 1;
  #isBroken = false;
  /** The furthest page asked for in the present run. */
  #edge = 0;

  constructor(scanner: Scanner) {
    this.#scanner = scanner;
  }

  /** Takes a page that no tree is known to hold. It may continue a chain, or start one in any of `leaves`. */
  follow(page: number, leaves: Iterable<number>, isMiss: boolean): void {
    this.streak = page === this.#next ? this.streak + 1 : 1;
    if (page === this.#next) this.#continue(page, isMiss);
    else if (!this.#start(page, leaves, isMiss)) this.#suspect(page);
    this.#pagesRead++;
    this.#last = page;
    this.#next = 0;
  }

  saw(page: number, bytes: Uint8Array): void {
    if (page === this.#last) this.#next = nextOverflow(bytes);
  }

  upcoming(count: number): number[] {
    return run(this.#last + this.#step, Math.min(count, this.#remaining), this.#step);
  }

  #start(page: number, leaves: Iterable<number>, isMiss: boolean): boolean {
    for (const leaf of leaves) {
      const bytes = this.#scanner.peek(leaf);
      const chains = bytes ? overflows(bytes, leaf) : [];
      const position = chains.findIndex((chain) => chain.first === page);
      if (position < 0) continue;

      const isNear = page > this.#last && page - this.#last <= 8;
      this.#remaining = (chains[position] as Overflow).length - 1;
      [this.#adjacent, this.#step, this.#isBroken] = [1, 1, false];
      if (!isNear || isMiss) this.#edge = page;
      this.#chainsRead++;
      const own = Math.min(
        this.#remaining,
        this.#chainsRead > 1
          ? this.#scanner.window(SCANS.sureStreak)
          : SCANS.firstOverflowBytes / this.#scanner.pageSize,
      );
      // Chains that follow each other in the file are a scan; otherwise the leaf says where the next ones are.
      this.#fetchRun(page, isNear && this.#chainsRead > 2 ? Math.max(own, this.#window()) : own);
      if (!isNear && this.#chainsRead > 1) this.#fetchChains(chains.slice(position + 1));
      return true;
    }
    return false;
  }

  /** A root, or a chain whose leaf SQLite had already. Only the next read tells which. */
  #suspect(page: number): void {
    [this.#adjacent, this.#step, this.#isBroken, this.#remaining, this.#edge] = [1, 1, true, 0, page];
  }

  #continue(page: number, isMiss: boolean): void {
    const step = page - this.#last;
    // A chain of unknown length is taken to be several times as long as what has been read of it.
    this.#remaining = this.#remaining > 0 ? this.#remaining - 1 : 4 * this.streak;
    if (step === this.#step) this.#adjacent++;
    else [this.#adjacent, this.#step, this.#isBroken] = [1, step === -1 ? -1 : 1, step < 0 || step > 2];
    if (this.#adjacent === 1 || isMiss) this.#edge = page;
    this.#fetchRun(
      page,
      Math.min(
        this.#remaining,
        this.#isBroken ? SCANS.growth * this.#adjacent : this.#scanner.window(SCANS.sureStreak),
      ),
    );
  }

  #window(): number {
    return this.#scanner.window(this.#pagesRead);
  }

  #fetchRun(page: number, count: number): void {
    const asked = Math.max(0, (this.#edge - page) * this.#step);
    if (
      asked >= count ||
      (asked > count * SCANS.topUpAt && count < this.#remaining) ||
      asked > count * SCANS.topUpAt + this.#remaining
    )
      return;
    this.#scanner.prefetch(run(page + (asked + 1) * this.#step, count - asked, this.#step));
    this.#edge = page + count * this.#step;
  }

  #fetchChains(chains: readonly Overflow[]): void {
    let left = this.#window();
    const pages = chains.flatMap(({ first, length }) => {
      const count = Math.min(left, length);
      left -= count;
      return run(first, count);
    });
    this.#scanner.prefetch(pages);
  }
}
