import { LitetapError } from '../../base/errors.js';
import type { WorkerSettings } from '../../engine/protocol.js';
import type { Platform } from '../platform.js';
import { Thread } from './thread.js';

/** How many workers there may be beyond `workers`, in place of those that are blocked on the store. */
export const SPARE_WORKERS = 8;
/** A worker costs about this much more to start than to wait for, so a short queue starts none. */
const GROW_AFTER_MS = 15;
const SWEEP_EVERY_MS = 2000;
/** How long a worker may be idle: a spare one, and any other but the last. */
const IDLE_MS = { spare: 5000, ordinary: 60_000 };

export interface PoolSettings extends WorkerSettings {
  readonly workers: number;
  readonly queuedQueries: number;
}

/** What a statement asks of the pool. */
export interface Claim {
  /** The thread that holds its connection's state, where alone it can run. */
  readonly home?: Thread;
  /** The thread that has its connection or its pages, if that is free. */
  readonly preferred?: Thread;
  /** It will block its worker while it waits for the store. */
  readonly blocks?: boolean;
  /** It has been admitted before, so a full queue does not refuse it. */
  readonly isResumed?: boolean;
}

interface Waiter {
  resolve(thread: Thread): void;
  reject(error: LitetapError): void;
}

interface Slot {
  state: 'starting' | 'idle' | 'lent';
  lastUsed: number;
  /** It has grown, and ends as soon as it holds no state. */
  isDue: boolean;
}

/**
 * Lends worker threads, for one request at a time, in the order of asking. An open transaction holds a connection but
 * no thread, so one that is abandoned keeps nobody waiting. A thread that is blocked on the store does not count
 * towards `workers`, so a cached query never waits behind cold ones.
 */
export class Pool {
  /** Statements that wait for the store without a thread. */
  paused = 0;
  readonly settings: PoolSettings;
  readonly #platform: Platform;
  readonly #slots = new Map<Thread, Slot>();
  readonly #waiters = new Map<Claim, Waiter>();
  #growth: ReturnType<typeof setTimeout> | undefined;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_EVERY_MS);
  #closed: LitetapError | undefined;

  constructor(platform: Platform, settings: PoolSettings) {
    this.#platform = platform;
    this.settings = settings;
    this.#sweeper.unref?.();
  }

  get size(): number {
    return this.#slots.size;
  }

  get queued(): number {
    return this.#waiters.size;
  }

  /** Starts the first worker, so that it boots while the replica is being listed. */
  warmUp(): void {
    if (this.size === 0) this.#spawn();
  }

  /** A thread for `claim`, if one is free now. */
  tryAcquire(claim: Claim): Thread | undefined {
    const { home, preferred, blocks } = claim;
    if (!home && !this.#hasRoom(claim)) return undefined;
    let found: Thread | undefined;
    for (const [thread, { state }] of this.#slots) {
      if (state !== 'idle' || (home && thread !== home)) continue;
      if (!home && blocks && thread.residents.size > 0 && this.size < this.#mostThreads) continue;
      if (!found || thread === preferred) found = thread;
      else if (found !== preferred && thread.residents.size < found.residents.size) found = thread;
    }
    if (!found) return undefined;
    (this.#slots.get(found) as Slot).state = 'lent';
    found.setBusy(true);
    // Otherwise the next slow query would hold up the transactions that live here.
    if (!home && found.residents.size > 0 && this.size < this.settings.workers) this.#spawn();
    return found;
  }

  acquire(claim: Claim): Promise<Thread> {
    return new Promise<Thread>((resolve, reject) => {
      const refusal = this.#closed ?? claim.home?.death ?? (claim.isResumed ? undefined : this.#overload());
      if (refusal) return reject(refusal);
      const thread = this.tryAcquire(claim);
      if (thread) return resolve(thread);
      this.#waiters.set(claim, { resolve, reject });
      this.#considerGrowing();
    });
  }

  /**
   * Whether the statement that was lent `thread` may block it. The last thread is kept for statements that need not
   * wait, and so is one where the state of other connections lives.
   */
  mayBlock(thread: Thread, { home, blocks }: Claim): boolean {
    return !!home || !!blocks || (thread.residents.size === 0 && this.#count('lent') < this.#mostThreads);
  }

  /** Fails the `acquire` of `claim`, if that still waits. */
  withdraw(claim: Claim, error: LitetapError): void {
    this.#waiters.get(claim)?.reject(error);
    this.#waiters.delete(claim);
  }

  release(thread: Thread): void {
    const slot = this.#slots.get(thread);
    if (!slot) return;
    slot.state = 'idle';
    slot.lastUsed = Date.now();
    if (slot.isDue) this.#retire(thread);
    this.#serveWaiters();
    if (slot.state === 'idle') thread.setBusy(false);
  }

  async close(): Promise<void> {
    const closed = new LitetapError('CLOSED', 'the database is closed');
    this.#closed = closed;
    clearTimeout(this.#growth);
    clearInterval(this.#sweeper);
    for (const claim of this.#waiters.keys()) this.withdraw(claim, closed);
    const threads = [...this.#slots.keys()];
    this.#slots.clear();
    await Promise.all(threads.map((thread) => thread.stop(closed)));
  }

  get #mostThreads(): number {
    return this.settings.workers + SPARE_WORKERS;
  }

  #count(state: Slot['state']): number {
    let count = 0;
    for (const slot of this.#slots.values()) if (slot.state === state) count++;
    return count;
  }

  /** Whether one more statement may run, on a thread that is idle or new. */
  #hasRoom({ blocks }: Claim): boolean {
    let computing = 0;
    for (const [thread, { state }] of this.#slots) if (state === 'lent' && !thread.hasBlocked) computing++;
    return computing < this.settings.workers && (!blocks || this.#count('lent') < this.#mostThreads - 1);
  }

  #overload(): LitetapError | undefined {
    const { queuedQueries } = this.settings;
    const soonServed = this.size === 0 ? 1 : this.#count('starting');
    if (this.#waiters.size < queuedQueries + soonServed) return undefined;
    return new LitetapError('BUSY', `too busy: ${queuedQueries} queries are waiting already (queuedQueries)`);
  }

  #serveWaiters(): void {
    if (this.#waiters.size === 0) return;
    let hasRoom = this.#hasRoom({});
    let idle = this.#count('idle');
    for (const [claim, waiter] of this.#waiters) {
      if (idle === 0) break;
      const thread = hasRoom || claim.home ? this.tryAcquire(claim) : undefined;
      if (!thread) continue;
      this.#waiters.delete(claim);
      waiter.resolve(thread);
      hasRoom = this.#hasRoom({});
      idle--;
    }
    this.#considerGrowing();
  }

  get #wantsThread(): boolean {
    if (this.#waiters.size === 0 || !this.#hasRoom({})) return false;
    for (const claim of this.#waiters.keys()) if (!claim.home && this.#hasRoom(claim)) return true;
    return false;
  }

  #considerGrowing(): void {
    if (this.size === 0 && this.#wantsThread) this.#spawn();
    if (this.#growth || !this.#wantsThread) return;
    this.#growth = setTimeout(() => {
      this.#growth = undefined;
      if (this.#wantsThread) this.#spawn();
    }, GROW_AFTER_MS);
  }

  #spawn(): void {
    if (this.#closed || this.size >= this.#mostThreads || this.#count('starting') > 0) return;
    const slot: Slot = { state: 'starting', lastUsed: Date.now(), isDue: false };
    const thread: Thread = new Thread(this.#platform, this.settings, {
      blocked: () => this.#serveWaiters(),
      ready: () => this.release(thread),
      died: (error) => {
        this.#slots.delete(thread);
        // If no worker can start, starting another would go on for ever.
        const isHopeless = slot.state === 'starting' && this.size === 0;
        for (const claim of this.#waiters.keys())
          if (isHopeless || claim.home === thread) this.withdraw(claim, error);
        if (slot.state !== 'starting') this.#serveWaiters();
      },
    });
    this.#slots.set(thread, slot);
  }

  /** WebAssembly's memory never shrinks, so ending its worker is the only way to give it back. */
  #sweep(): void {
    for (const [thread, slot] of [...this.#slots].reverse()) {
      const mostIdle = this.size > this.settings.workers ? IDLE_MS.spare : IDLE_MS.ordinary;
      slot.isDue = thread.isGrown;
      if (slot.isDue || (this.size > 1 && Date.now() - slot.lastUsed >= mostIdle)) this.#retire(thread);
    }
  }

  #retire(thread: Thread): void {
    if (this.#slots.get(thread)?.state !== 'idle' || thread.residents.size > 0) return;
    // A statement may wait here for the state that the one before it has just let go.
    for (const claim of this.#waiters.keys()) if (claim.home === thread) return;
    this.#slots.delete(thread);
    void thread.stop(new LitetapError('CLOSED', 'the worker was no longer needed'));
    this.warmUp();
  }
}
