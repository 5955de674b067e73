import { ignore, onAbort } from '../../base/async.js';
import { abortError, LitetapError } from '../../base/errors.js';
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

interface Waiter {
  /** The thread that holds its connection, if it has one. */
  readonly thread: Thread | undefined;
  resolve(thread: Thread): void;
  reject(error: LitetapError): void;
}

interface Seat {
  state: 'starting' | 'idle' | 'busy';
  /** Transactions, iterators and dedicated connections that live on the thread. */
  residents: number;
  lastUsed: number;
}

/**
 * Lends worker threads, for one request at a time. An open transaction holds a connection but no thread, so one
 * that is abandoned keeps nobody waiting.
 */
export class Pool {
  readonly #platform: Platform;
  readonly #settings: PoolSettings;
  readonly #seats = new Map<Thread, Seat>();
  readonly #waiters = new Set<Waiter>();
  #growth: ReturnType<typeof setTimeout> | undefined;
  readonly #retirement = setInterval(() => this.#retire(), RETIRE_AFTER_MS);
  #closed: LitetapError | undefined;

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
      if (seat.state !== 'idle' || (wanted && thread !== wanted)) continue;
      if (!found || seat.residents < found[1].residents) found = entry;
    }
    if (!found) return undefined;
    found[1].state = 'busy';
    found[0].setBusy(true);
    // Otherwise a slow query here would hold up the transactions that live here.
    if (!wanted && found[1].residents > 0) this.#grow();
    return found[0];
  }

  acquire(wanted: Thread | undefined, signal: AbortSignal): Promise<Thread> {
    let stopListening = ignore;
    const turn = new Promise<Thread>((resolve, reject) => {
      const { queuedQueries } = this.#settings;
      const refusal = this.#closed ?? wanted?.death ?? (signal.aborted ? abortError(signal) : undefined);
      if (refusal) return reject(refusal);
      const isStarting = [...this.#seats.values()].filter((seat) => seat.state === 'starting').length;
      if (this.#waiters.size >= queuedQueries + Math.max(isStarting, this.#seats.size === 0 ? 1 : 0)) {
        return reject(
          new LitetapError('BUSY', `too busy: ${queuedQueries} queries are waiting already (queuedQueries)`),
        );
      }
      const waiter = { thread: wanted, resolve, reject };
      this.#waiters.add(waiter);
      stopListening = onAbort(signal, () => this.#waiters.delete(waiter) && reject(abortError(signal)));
      this.#considerGrowing();
    });
    // An iterator waits here for each of its batches, under one signal.
    turn.then(stopListening, stopListening);
    return turn;
  }

  release(thread: Thread): void {
    const seat = this.#seats.get(thread);
    if (!seat) return;
    seat.lastUsed = Date.now();
    for (const waiter of this.#waiters) {
      if (waiter.thread && waiter.thread !== thread) continue;
      this.#waiters.delete(waiter);
      seat.state = 'busy';
      waiter.resolve(thread);
      return;
    }
    seat.state = 'idle';
    thread.setBusy(false);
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

  #considerGrowing(): void {
    const isWanted = () => [...this.#waiters].some((waiter) => !waiter.thread);
    if (this.#seats.size === 0 && isWanted()) this.#spawn();
    if (this.#growth || this.#seats.size >= this.#settings.workers || !isWanted()) return;
    this.#growth = setTimeout(() => {
      this.#growth = undefined;
      if (isWanted()) this.#grow();
    }, GROW_AFTER_MS);
  }

  #grow(): void {
    const isStarting = [...this.#seats.values()].some((seat) => seat.state === 'starting');
    if (!isStarting && this.#seats.size < this.#settings.workers) this.#spawn();
  }

  #spawn(): void {
    if (this.#closed) return;
    const seat: Seat = { state: 'starting', residents: 0, lastUsed: Date.now() };
    const { tempBytes, workerMemory } = this.#settings;
    const thread: Thread = new Thread(
      this.#platform,
      { tempBytes, workerMemory },
      {
        ready: () => {
          this.release(thread);
          this.#considerGrowing();
        },
        died: () => {
          this.#seats.delete(thread);
          // If no worker can start, starting another would go on for ever.
          const isHopeless = seat.state === 'starting' && this.#seats.size === 0;
          this.#rejectWaiters(
            thread.death as LitetapError,
            (waiter) => isHopeless || waiter.thread === thread,
          );
          if (seat.state !== 'starting') this.#considerGrowing();
        },
      },
    );
    this.#seats.set(thread, seat);
  }

  #rejectWaiters(error: LitetapError, which: (waiter: Waiter) => boolean): void {
    for (const waiter of this.#waiters)
      if (which(waiter) && this.#waiters.delete(waiter)) waiter.reject(error);
  }

  #retire(): void {
    for (const [thread, { state, residents, lastUsed }] of [...this.#seats].slice(1)) {
      if (state !== 'idle' || residents > 0 || Date.now() - lastUsed < RETIRE_AFTER_MS) continue;
      this.#seats.delete(thread);
      void thread.stop(new LitetapError('CLOSED', 'the worker was idle'));
    }
  }
}
