import { ignore } from '../../base/async.js';
import { hasCode, type LitetapError, messageOf, toLitetapError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { Serial } from '../../base/serial.js';
import { formatTxid } from '../../base/txid.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import type { HealthState, ReplicaEvents } from '../options.js';
import { relisting } from '../relisting.js';
import type { View } from '../view.js';
import { type Follower, type ListingResult, MOST_PROBED_FILES } from './follower.js';
import type { Poller } from './pacer.js';

/** A listing costs twelve times a GET, but only a listing shows what lies beyond a gap. */
const LIST_EVERY_POLLS = 10;
const LIST_AT_LEAST_EVERY_MS = 60_000;
/** After a store could not say whether a key is missing, it is listed for this many polls. */
const POLLS_WITHOUT_PROBES = 100;
/** Everything is listed this often within `maxLag`, so that one slow or failed listing makes no query stale. */
const FULL_LISTINGS_IN_MAX_LAG = 3;

/** How well a replica is being followed. */
export class Health {
  error: LitetapError | undefined;
  /** From a restart until the new history's next transaction. */
  justRestarted = false;
  #upToDateAt = Date.now();
  #provenAt = Date.now();

  get state(): HealthState {
    if (!this.error) return this.justRestarted ? 'restarted' : 'following';
    return hasCode(this.error, 'STORE_UNAVAILABLE', 'STORE_DENIED', 'STORE_MISCONFIGURED')
      ? 'unreachable'
      : 'stalled';
  }

  /** Milliseconds since the last poll that left us up to date. */
  get lag(): number {
    return Math.max(0, Date.now() - this.#upToDateAt);
  }

  /** The same, by full listings alone. A cheaper poll cannot see past a gap, or past a cache that keeps misses. */
  get provenLag(): number {
    return Math.max(0, Date.now() - this.#provenAt);
  }

  /** Changes whenever listeners should hear of it. A store's errors vary too much to count as new reasons. */
  get summary(): string {
    return this.state === 'stalled' ? `stalled ${this.error?.message}` : this.state;
  }

  /** A poll vouches only for the moment at which it `started`. */
  record(started: number, error: LitetapError | undefined, wasFull = false): void {
    this.error = error;
    if (error) return;
    this.#upToDateAt = started;
    if (wasFull) this.#provenAt = started;
  }
}

/** Chooses the follower's polls, runs them one at a time, and turns what they find into health and events. */
export class PollRunner implements Poller {
  readonly health = new Health();
  startedAt = Date.now();
  readonly #follower: Follower;
  readonly #log: Log;
  readonly #maxLag: number;
  readonly #onAdvance: (before: View, after: View) => void;
  readonly #serial = new Serial();
  readonly #listeners = new Set<{ event: keyof ReplicaEvents; call: () => void }>();
  #listedAt = 0;
  #probesLeft = 0;
  #pollsWithoutProbes = 0;
  #closed = false;

  constructor(follower: Follower, log: Log, maxLag: number, onAdvance: (before: View, after: View) => void) {
    this.#follower = follower;
    this.#log = log;
    this.#maxLag = maxLag;
    this.#onAdvance = onAdvance;
    // A miss that some cache keeps would hold up the very file that a listing then shows.
    if (Number.isFinite(maxLag)) this.#pollsWithoutProbes = Number.POSITIVE_INFINITY;
  }

  /** Asks for the next file by its key, unless it is time to list. A failure shows in the health. */
  pollRoutinely(): Promise<void> {
    return this.#pollQuietly('routine', async (retries) =>
      retries === 0 && (await this.#probe()) ? {} : this.#list(retries),
    );
  }

  /** Catches up from a listing. A failure shows in the health. */
  poll(): Promise<void> {
    return this.#pollQuietly('poll', (retries) => this.#list(retries));
  }

  /** Catches up from a full listing, which it gives. One just made, since `listedAt`, may be handed in. */
  pollFull(fresh?: { listing: readonly ListedFile[]; listedAt: number }): Promise<ListingResult> {
    const step = (retries: number) =>
      this.#listing(() => this.#follower.pollFull(retries > 0 ? undefined : fresh?.listing));
    return this.#serial.run('full', () => this.#track(step, fresh?.listedAt));
  }

  /** Every file, and the head up to date if there is one. With `orRecent`, only level 0 may be listed again. */
  async list(orRecent = false): Promise<ListingResult> {
    const follower = this.#follower;
    const recent = async () => {
      const listing = orRecent && (await follower.pollTail()) && follower.known.recent;
      return listing && { listing, problem: undefined, history: follower.head?.history };
    };
    if (!follower.head) return (await recent()) || follower.list();
    if (!orRecent) return this.pollFull();
    const step = (retries: number) =>
      this.#listing(async () => (retries === 0 && (await recent())) || follower.pollFull());
    return this.#serial.run('recent', () => this.#track(step));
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

  async #pollQuietly(kind: string, step: (retries: number) => Promise<{ problem?: LitetapError }>) {
    this.startedAt = Date.now();
    if (this.#follower.head && !this.#closed)
      await this.#serial.run(kind, () => this.#track(step)).catch(ignore);
  }

  /** Whether that was enough to be up to date. */
  async #probe(): Promise<boolean> {
    const isDue = this.#probesLeft-- <= 0 || Date.now() - this.#listedAt >= LIST_AT_LEAST_EVERY_MS;
    if (this.#pollsWithoutProbes-- > 0 || isDue || this.health.error) return false;
    const found = await this.#follower.pollNext();
    if (found === 'unknown') this.#pollsWithoutProbes = POLLS_WITHOUT_PROBES;
    return found === true;
  }

  #list(retries: number): Promise<{ problem?: LitetapError }> {
    const isFullDue = retries > 0 || this.health.provenLag * FULL_LISTINGS_IN_MAX_LAG >= this.#maxLag;
    return this.#listing(async () =>
      !isFullDue && (await this.#follower.pollTail()) ? {} : this.#follower.pollFull(),
    );
  }

  #listing<T>(poll: () => Promise<T>): Promise<T> {
    this.#listedAt = Date.now();
    this.#probesLeft = LIST_EVERY_POLLS - 1;
    return poll();
  }

  async #track<T extends { problem?: LitetapError }>(
    step: (retries: number) => Promise<T>,
    started = Date.now(),
  ) {
    const { head: before, restarts } = this.#follower;
    const { summary } = this.health;
    this.startedAt = Date.now();
    try {
      const listings = this.#follower.fullPolls;
      const found = await relisting(step);
      this.health.record(started, found.problem, this.#follower.fullPolls > listings);
      return found;
    } catch (error) {
      // Every listing shows a file that every read misses: a cache has kept the answer to our asking for it early.
      if (hasCode(error, 'FILE_MISSING')) this.#pollsWithoutProbes = Number.POSITIVE_INFINITY;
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
      // A primary that writes several files between two polls is followed sooner by listing.
      if (head.txid - before.txid > MOST_PROBED_FILES) this.#probesLeft = 0;
      this.health.justRestarted = restarted;
      this.#onAdvance(before, head);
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
