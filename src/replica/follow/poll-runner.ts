import { hasCode, type LitetapError, messageOf, toLitetapError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { Serial } from '../../base/serial.js';
import { formatTxid } from '../../base/txid.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import type { ReplicaEvents } from '../options.js';
import type { View } from '../view.js';
import type { Follower, Survey } from './follower.js';
import { Health } from './health.js';

const MOST_REPLANS = 4;

/** Runs `attempt` again while listed files vanish beneath it, a bounded number of times. */
export async function replanning<T>(attempt: (isRetry: boolean) => Promise<T>): Promise<T> {
  for (let replans = 0; ; replans++) {
    try {
      return await attempt(replans > 0);
    } catch (error) {
      if (!hasCode(error, 'FILE_MISSING', 'FILE_CHANGED') || replans === MOST_REPLANS) throw error;
    }
  }
}

interface Hooks {
  started(): void;
  advanced(before: View, after: View): void;
}

/** Runs the follower one step at a time, and turns what each step found into health and events. */
export class PollRunner {
  readonly health = new Health();
  readonly #follower: Follower;
  readonly #log: Log;
  readonly #hooks: Hooks;
  readonly #serial = new Serial();
  readonly #listeners = new Set<{ event: keyof ReplicaEvents; call: () => void }>();
  #closed = false;

  constructor(follower: Follower, log: Log, hooks: Hooks) {
    this.#follower = follower;
    this.#log = log;
    this.#hooks = hooks;
  }

  /** Catches up as cheaply as it can. A failure shows in the health. */
  async poll(): Promise<void> {
    const step = async (isRetry: boolean) =>
      !isRetry && (await this.#follower.pollTail()) ? {} : this.#follower.pollFull();
    await this.#serial.run('poll', () => this.#track(step)).catch(() => undefined);
  }

  /** Catches up from a full listing, which it gives. One just made, since `listedAt`, may be handed in. */
  pollFull(fresh?: { listing: readonly ListedFile[]; listedAt: number }): Promise<Survey> {
    const step = (isRetry: boolean) => this.#follower.pollFull(isRetry ? undefined : fresh?.listing);
    return this.#serial.run('pollFull', () => this.#track(step, fresh?.listedAt));
  }

  on(event: keyof ReplicaEvents, call: () => void): () => void {
    const listener = { event, call };
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  close(): void {
    this.#closed = true;
    this.#listeners.clear();
  }

  async #track<T extends { problem?: LitetapError }>(
    step: (isRetry: boolean) => Promise<T>,
    started = Date.now(),
  ) {
    const { head: before, restarts } = this.#follower;
    const { summary } = this.health;
    this.#hooks.started();
    try {
      const found = await replanning(step);
      this.health.record(started, found.problem);
      return found;
    } catch (error) {
      this.health.record(started, toLitetapError(error, 'STORE_UNAVAILABLE'));
      throw this.health.error;
    } finally {
      if (before && !this.#closed) this.#report(before, restarts, summary);
    }
  }

  #report(before: View, restarts: number, summary: string): void {
    const head = this.#follower.head as View;
    const restarted = this.#follower.restarts !== restarts;
    const txid = formatTxid(head.txid);
    if (head !== before) {
      this.health.justRestarted = restarted;
      this.#hooks.advanced(before, head);
      this.#log.debug('advanced', { txid });
    }
    if (restarted) {
      this.#log.warn('the replica started again with another history', { txid });
      this.#emit('restart');
    }
    if (this.health.summary !== summary) {
      const { state, error } = this.health;
      this.#log[error ? 'warn' : 'info'](state, { txid, reason: error?.message });
      this.#emit('health');
    }
    if (head !== before) this.#emit('change');
  }

  #emit(event: keyof ReplicaEvents): void {
    for (const listener of [...this.#listeners])
      if (listener.event === event) callListener(listener.call, this.#log);
  }
}

/** A listener that throws must not stop the poll, or the other listeners. */
export function callListener(call: () => void, log: Log): void {
  try {
    call();
  } catch (error) {
    log.error('an event listener failed', { error: messageOf(error) });
  }
}
