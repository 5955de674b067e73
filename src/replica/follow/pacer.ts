// When replicas are polled: a `Pacer` for each, and one `PollTimer` for all of them.
import { MAX_DELAY, numberOption } from '../../base/options.js';
import type { ReplicaOptions } from '../options.js';

/** While someone waits for a TXID. */
const EAGER_INTERVAL_MS = 100;
const MOST_AT_ONCE = 32;
/** A timer that is this late shows that the process was frozen: suspended, or with its event loop blocked. */
const FROZEN_MS = 1000;
/** The timer also runs during a poll, so that a freeze can be told from a store that does not answer. */
const HEARTBEAT_MS = 500;
/** A poll can also be this late because others fill the queue. */
const OVERDUE_MS = 10_000;

export interface Poller {
  /** The cheapest poll that will do. Neither of these may fail. */
  pollRoutinely(): Promise<void>;
  /** A poll that lists. */
  poll(): Promise<void>;
  /** When the latest poll began, whoever asked for it. */
  readonly startedAt: number;
}

/** Decides when one replica is polled, when polling rests, and when a query must wait for a poll. */
export class Pacer {
  readonly #timer: PollTimer;
  readonly #poller: Poller;
  readonly #restAfter: number;
  #interval: number;
  #lastUse = Date.now();
  #resting = false;
  #polling = false;
  #freezesSeen: number;
  #catchingUp: Promise<void> | undefined;
  #watchers = 0;
  #eagerWatchers = 0;

  constructor(timer: PollTimer, options: ReplicaOptions, poller: Poller) {
    this.#timer = timer;
    this.#poller = poller;
    this.#freezesSeen = timer.freezes;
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

  /** By `Date.now()`; Infinity for not at all. */
  get nextPoll(): number {
    if (this.#resting) return Number.POSITIVE_INFINITY;
    const { startedAt } = this.#poller;
    // A clock that was set back must not put off the next poll.
    if (startedAt > Date.now()) return Date.now();
    return (
      startedAt + (this.#eagerWatchers > 0 ? Math.min(this.#interval, EAGER_INTERVAL_MS) : this.#interval)
    );
  }

  /** Whether someone is waiting on its polls, so that the process should stay alive for them. */
  get isWatched(): boolean {
    return this.#watchers > 0;
  }

  /** The timer's call. */
  async poll(): Promise<void> {
    this.#resting = !this.isWatched && Date.now() - this.#lastUse > this.#restAfter;
    if (this.#resting) return;
    this.#polling = true;
    await (this.#missedPolls() ? this.#catchUp() : (this.#catchingUp ?? this.#poller.pollRoutinely()));
    this.#polling = false;
  }

  /** Notes a use. If no poll has run lately, gives the one that the user should wait for. */
  use(): Promise<void> | undefined {
    const now = Date.now();
    const isOverdue = !this.#polling && now > Math.max(this.nextPoll, this.#lastUse) + OVERDUE_MS;
    this.#lastUse = now;
    if (this.#missedPolls() || this.#resting || isOverdue) {
      this.#resting = false;
      void this.#catchUp();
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

  /** True once for each freeze during which a poll fell due. */
  #missedPolls(): boolean {
    const seen = this.#freezesSeen;
    this.#freezesSeen = this.#timer.freezes;
    return seen !== this.#freezesSeen && Date.now() >= this.nextPoll;
  }

  /** Always a new poll: one that is under way may have asked before the freeze. */
  #catchUp(): Promise<void> {
    const polling = this.#poller.poll().finally(() => {
      if (this.#catchingUp === polling) this.#catchingUp = undefined;
    });
    this.#catchingUp = polling;
    return polling;
  }
}

/** One timer that polls any number of replicas, a bounded number at a time. */
export class PollTimer {
  readonly #members = new Set<Pacer>();
  readonly #running = new Set<Pacer>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #dueAt = Number.POSITIVE_INFINITY;
  #freezes = 0;

  /** How often the process has been frozen, counting a freeze that has only just ended. */
  get freezes(): number {
    this.#noteFreeze();
    return this.#freezes;
  }

  add(member: Pacer): void {
    this.#members.add(member);
    this.reschedule();
  }

  delete(member: Pacer): void {
    this.#members.delete(member);
    this.reschedule();
  }

  /** To be called when a member's `nextPoll` or `isWatched` has changed. */
  reschedule(): void {
    this.#noteFreeze();
    clearTimeout(this.#timer);
    const now = Date.now();
    const idle = this.#running.size < MOST_AT_ONCE ? this.#idle() : [];
    const heartbeat = this.#running.size > 0 ? now + HEARTBEAT_MS : Number.POSITIVE_INFINITY;
    this.#dueAt = Math.max(
      now,
      idle.reduce((soonest, member) => Math.min(soonest, member.nextPoll), heartbeat),
    );
    if (this.#members.size === 0) return;
    this.#timer = setTimeout(() => this.#pollDue(), Math.min(this.#dueAt - now, MAX_DELAY));
    if (!idle.some((member) => member.isWatched)) this.#timer.unref?.();
  }

  #noteFreeze(): void {
    if (Date.now() <= this.#dueAt + FROZEN_MS) return;
    this.#freezes++;
    this.#dueAt = Date.now();
  }

  #idle(): Pacer[] {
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
