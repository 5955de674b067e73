import { LitetapError } from '../../base/errors.js';
import type { WorkerSettings } from '../../engine/protocol.js';
import type { Platform } from '../platform.js';
import { Thread } from './thread.js';

/** A worker costs about this much more to start than to wait for, so a short queue starts none. */
const GROW_AFTER_MS = 15;
const RETIRE_AFTER_MS = 60_000;

export interface PoolSettings extends WorkerSettings {
  readonly workers: number;
  readonly queuedQueries: number;
}

/** What a statement asks of the pool. */
export interface Claim {
  /** The thread that holds its connection, if it has one. */
  readonly thread: Thread | undefined;
  /** It may be short, so it can run inside a statement that waits for the store. */
  readonly mayVisit: boolean;
  /** It has been admitted before, so a full queue does not refuse it. */
  readonly isResumed: boolean;
}

interface Waiter {
  resolve(thread: Thread): void;
  reject(error: LitetapError): void;
}

interface Seat {
  isStarting: boolean;
  /** Statements that it is lent to: its own, and a visitor. */
  users: number;
  /** Transactions, iterators and dedicated connections that live on the thread. */
  residents: number;
  lastUsed: number;
}

/**
 * Lends worker threads, for one request at a time. An open transaction holds a connection but no thread, so one
 * that is abandoned keeps nobody waiting.
 */
export class Pool {
  /** Statements that wait for the store without a thread. */
  paused = 0;
  readonly #platform: Platform;
  readonly #settings: PoolSettings;
  readonly #seats = new Map<Thread, Seat>();
  readonly #waiters = new Map<Claim, Waiter>();
  #growth: ReturnType<typeof setTimeout> | undefined;
  readonly #retirement = setInterval(() => this.#retire(), RETIRE_AFTER_MS);
  #closed: LitetapError | undefined;
  #hasJumped = false;

  constructor(platform: Platform, settings: PoolSettings) {
    this.#platform = platform;
    this.#settings = settings;
    this.#retirement.unref?.();
  }

  get size(): number {
    return this.#seats.size;
  }

  get queued(): number {
    return this.#waiters.size;
  }

  /** Starts the first worker, so that it boots while the replica is being listed. */
  warmUp(): void {
    if (this.#seats.size === 0) this.#spawn();
  }

  /** A thread that is free now: `wanted`, or else any, with a preference for one that nobody lives on. */
  tryAcquire(wanted?: Thread): Thread | undefined {
    let found: [Thread, Seat] | undefined;
    for (const entry of this.#seats) {
      const [thread, seat] = entry;
      if (seat.isStarting || seat.users > 0 || (wanted && thread !== wanted)) continue;
      if (!found || seat.residents < found[1].residents) found = entry;
    }
    if (!found) return undefined;
    found[1].users++;
    found[0].setBusy(true);
    // Otherwise a slow query here would hold up the transactions that live here.
    if (!wanted && found[1].residents > 0) this.#grow();
    return found[0];
  }

  acquire(claim: Claim): Promise<Thread> {
    return new Promise<Thread>((resolve, reject) => {
      const refusal = this.#closed ?? claim.thread?.death ?? (claim.isResumed ? undefined : this.#overload());
      if (refusal) return reject(refusal);
      this.#waiters.set(claim, { resolve, reject });
      if (claim.mayVisit) for (const thread of this.#seats.keys()) this.#lend(thread);
      this.#considerGrowing();
    });
  }

  /** Fails the `acquire` of `claim`, if that still waits. */
  withdraw(claim: Claim, error: LitetapError): void {
    this.#waiters.get(claim)?.reject(error);
    this.#waiters.delete(claim);
  }

  release(thread: Thread): void {
    const seat = this.#seats.get(thread);
    if (!seat) return;
    seat.lastUsed = Date.now();
    seat.users--;
    this.#lend(thread);
    if (seat.users === 0) thread.setBusy(false);
  }

  changeResidents(thread: Thread, change: 1 | -1): void {
    const seat = this.#seats.get(thread);
    if (seat) seat.residents += change;
  }

  async close(): Promise<void> {
    const closed = new LitetapError('CLOSED', 'the database is closed');
    this.#closed = closed;
    clearTimeout(this.#growth);
    clearInterval(this.#retirement);
    this.#rejectWaiters(closed, () => true);
    const threads = [...this.#seats.keys()];
    this.#seats.clear();
    await Promise.all(threads.map((thread) => thread.stop(closed)));
  }

  #overload(): LitetapError | undefined {
    const { queuedQueries } = this.#settings;
    if (this.#waiters.size < queuedQueries) return undefined;
    const starting = [...this.#seats.values()].filter((seat) => seat.isStarting).length;
    if (this.#waiters.size < queuedQueries + Math.max(starting, this.#seats.size === 0 ? 1 : 0))
      return undefined;
    return new LitetapError('BUSY', `too busy: ${queuedQueries} queries are waiting already (queuedQueries)`);
  }

  /** Gives the thread to a waiter that it can take: as its own statement, or as a visitor. */
  #lend(thread: Thread): void {
    const seat = this.#seats.get(thread);
    if (!seat || this.#waiters.size === 0) return;
    const isVisit = seat.users > 0;
    if (isVisit && (seat.users > 1 || !thread.takesVisitor)) return;
    const mayCome = (claim: Claim) => !isVisit || (claim.mayVisit && (thread.isBlocked || !claim.isResumed));
    const claim = this.#next((claim) => (claim.thread ?? thread) === thread && mayCome(claim));
    if (!claim) return;
    if (seat.users++ === 0) thread.setBusy(true);
    this.#waiters.get(claim)?.resolve(thread);
    this.#waiters.delete(claim);
  }

  /**
   * The oldest claim that `fits`. Cold statements come back to the queue again and again, so while there are some,
   * every other turn goes to the newest statement, which may find all its pages cached.
   */
  #next(fits: (claim: Claim) => boolean): Claim | undefined {
    const mayJump = this.paused > 0 && !this.#hasJumped;
    const newest = mayJump && [...this.#waiters.keys()].findLast((claim) => !claim.isResumed && fits(claim));
    this.#hasJumped = !!newest;
    if (newest) return newest;
    for (const claim of this.#waiters.keys()) if (fits(claim)) return claim;
    return undefined;
  }

  #considerGrowing(): void {
    const isWanted = () => [...this.#waiters.keys()].some((claim) => !claim.thread);
    if (this.#seats.size === 0 && isWanted()) this.#spawn();
    if (this.#growth || this.#seats.size >= this.#settings.workers || !isWanted()) return;
    this.#growth = setTimeout(() => {
      this.#growth = undefined;
      if (isWanted()) this.#grow();
    }, GROW_AFTER_MS);
  }

  #grow(): void {
    const isStarting = [...this.#seats.values()].some((seat) => seat.isStarting);
    if (!isStarting && this.#seats.size < this.#settings.workers) this.#spawn();
  }

  #spawn(): void {
    if (this.#closed) return;
    const seat: Seat = { isStarting: true, users: 1, residents: 0, lastUsed: Date.now() };
    const { tempBytes, spillBytes, workerMemory } = this.#settings;
    const thread: Thread = new Thread(
      this.#platform,
      { tempBytes, spillBytes, workerMemory },
      {
        cold: () => this.#lend(thread),
        ready: () => {
          seat.isStarting = false;
          this.release(thread);
          this.#considerGrowing();
        },
        died: () => {
          this.#seats.delete(thread);
          // If no worker can start, starting another would go on for ever.
          const isHopeless = seat.isStarting && this.#seats.size === 0;
          this.#rejectWaiters(thread.death as LitetapError, (claim) => isHopeless || claim.thread === thread);
          if (!seat.isStarting) this.#considerGrowing();
        },
      },
    );
    this.#seats.set(thread, seat);
  }

  #rejectWaiters(error: LitetapError, which: (claim: Claim) => boolean): void {
    for (const claim of this.#waiters.keys()) if (which(claim)) this.withdraw(claim, error);
  }

  #retire(): void {
    for (const [thread, { users, residents, lastUsed }] of [...this.#seats].slice(1)) {
      if (users > 0 || residents > 0 || Date.now() - lastUsed < RETIRE_AFTER_MS) continue;
      this.#seats.delete(thread);
      void thread.stop(new LitetapError('CLOSED', 'the worker was idle'));
    }
  }
}
