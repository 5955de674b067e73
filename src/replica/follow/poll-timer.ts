import { MAX_DELAY } from '../../base/options.js';

const MOST_AT_ONCE = 32;

export interface Polled {
  /** When it next wants to be polled, by `Date.now()`; Infinity for not at all. */
  readonly nextPoll: number;
  /** Whether someone is waiting on its polls, so that the process should stay alive for them. */
  readonly isWatched: boolean;
  /** Must not fail. */
  poll(): Promise<void>;
}

/** One timer that polls any number of replicas, a bounded number at a time. */
export class PollTimer {
  readonly #members = new Set<Polled>();
  readonly #running = new Set<Polled>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  add(member: Polled): void {
    this.#members.add(member);
    this.reschedule();
  }

  delete(member: Polled): void {
    this.#members.delete(member);
    this.reschedule();
  }

  /** To be called when a member's `nextPoll` or `isWatched` has changed. */
  reschedule(): void {
    clearTimeout(this.#timer);
    const idle = this.#idle();
    if (idle.length === 0 || this.#running.size >= MOST_AT_ONCE) return;
    const next = idle.reduce(
      (soonest, member) => Math.min(soonest, member.nextPoll),
      Number.POSITIVE_INFINITY,
    );
    this.#timer = setTimeout(() => this.#pollDue(), Math.max(0, Math.min(next - Date.now(), MAX_DELAY)));
    if (!idle.some((member) => member.isWatched)) this.#timer.unref?.();
  }

  #idle(): Polled[] {
    return [...this.#members].filter((member) => !this.#running.has(member));
  }

  #pollDue(): void {
    const due = this.#idle().filter((member) => member.nextPoll <= Date.now());
    for (const member of due
      .sort((a, b) => a.nextPoll - b.nextPoll)
      .slice(0, MOST_AT_ONCE - this.#running.size)) {
      this.#running.add(member);
      void member.poll().finally(() => {
        this.#running.delete(member);
        this.reschedule();
      });
    }
    this.reschedule();
  }
}
