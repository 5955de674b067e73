import { numberOption } from '../../base/options.js';
import type { ReplicaOptions } from '../options.js';
import type { Polled, PollTimer } from './poll-timer.js';

/** While someone waits for a TXID. */
const EAGER_INTERVAL_MS = 100;
/** A poll this overdue means that the process was suspended, which is as good as having rested. */
const OVERDUE_MS = 10_000;

/** Decides when one replica is polled, and when polling rests. */
export class Pacer implements Polled {
  readonly #timer: PollTimer;
  readonly #poll: () => Promise<void>;
  readonly #restAfter: number;
  #interval: number;
  #lastPoll = Date.now();
  #lastUse = Date.now();
  #resting = false;
  #catchingUp: Promise<void> | undefined;
  #watchers = 0;
  #eagerWatchers = 0;

  constructor(timer: PollTimer, options: ReplicaOptions, poll: () => Promise<void>) {
    this.#timer = timer;
    this.#poll = poll;
    this.#interval = numberOption('pollInterval', options.pollInterval, 1000, 1);
    this.#restAfter = numberOption('restAfter', options.restAfter, 60_000);
  }

  get interval(): number {
    return this.#interval;
  }

  set interval(ms: number) {
    this.#interval = numberOption('pollInterval', ms, this.#interval, 1);
    this.#timer.reschedule();
  }

  get nextPoll(): number {
    if (this.#resting) return Number.POSITIVE_INFINITY;
    return (
      this.#lastPoll +
      (this.#eagerWatchers > 0 ? Math.min(this.#interval, EAGER_INTERVAL_MS) : this.#interval)
    );
  }

  get isWatched(): boolean {
    return this.#watchers > 0;
  }

  async poll(): Promise<void> {
    this.#resting = !this.isWatched && Date.now() - this.#lastUse > this.#restAfter;
    if (!this.#resting) await this.#poll();
  }

  /** Any poll counts, whoever asked for it. */
  polled(): void {
    this.#lastPoll = Date.now();
  }

  /** Notes a use. If polling was resting, gives the poll that the user should wait for. */
  use(): Promise<void> | undefined {
    const now = Date.now();
    const wasSuspended = now > this.nextPoll + OVERDUE_MS && now > this.#lastUse + OVERDUE_MS;
    this.#lastUse = now;
    if (this.#resting || wasSuspended) {
      this.#resting = false;
      this.#lastPoll = now;
      this.#catchingUp ??= this.#poll().finally(() => {
        this.#catchingUp = undefined;
      });
      this.#timer.reschedule();
    }
    return this.#catchingUp;
  }

  /** Keeps polling awake until the returned function is called. */
  watch(eager = false): () => void {
    let change = 1;
    const count = () => {
      this.#watchers += change;
      if (eager) this.#eagerWatchers += change;
      if (change > 0) void this.use();
      else this.#lastUse = Date.now();
      change = change > 0 ? -1 : 0;
      this.#timer.reschedule();
    };
    count();
    return count;
  }
}
