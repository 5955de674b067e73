import { within } from '../base/async.js';
import { hasCode, LitetapError, throwIfAborted, toLitetapError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { numberOption } from '../base/options.js';
import { LATEST, parseTxid, type Target } from '../base/point.js';
import type { Timeline } from '../replica/timeline.js';
import type { Role } from '../sql/access/role.js';
import { pendingPages } from '../sql/vfs/snapshot.js';
import type { Stats, Status, WaitOptions } from './api.js';
import {
  closedError,
  type EvictionListener,
  type OpenReplica,
  type ReplicaProvider,
} from './open-replica.js';
import type { Platform } from './platform.js';
import type { Context } from './pool/lease.js';
import type { ContextSource } from './queries.js';
import { grantsOf } from './role-grants.js';

/** What is kept of a handle while a directory has its database closed. */
interface Evicted {
  readonly since: number;
  readonly stats: Stats;
  status: Status;
  pollInterval: number;
}

/** Where one handle stands in its replica. If the replica is evicted, the next use returns to the same place. */
export class HandleState implements ContextSource, EvictionListener {
  readonly provider: ReplicaProvider;
  readonly role: Role | undefined;
  readonly platform: Platform;
  readonly url: string;
  readonly log: Log;
  /** Its signal is slow to make, and the server takes a handle for each request, so that is left until it is needed. */
  readonly #closing = new AbortController();
  #isClosed = false;
  /** One of these two is set. */
  #context: Context | undefined;
  #evicted: Evicted | undefined;
  #target: Target = LATEST;
  #returning: Promise<Context> | undefined;

  constructor(provider: ReplicaProvider, open: OpenReplica, timeline: Timeline, role: Role | undefined) {
    this.role = role;
    this.provider = provider;
    this.platform = open.runtime.platform;
    this.url = open.replica.store.url;
    this.log = open.replica.log;
    this.#enter(open, timeline);
  }

  /** Either aborts when the handle can no longer be used. */
  get closed(): readonly AbortSignal[] {
    return [this.#closing.signal, this.provider.closed];
  }

  /** Undefined while the replica is evicted. Throws once the handle is closed. */
  get context(): Context | undefined {
    this.assertOpen();
    return this.#context;
  }

  get pollInterval(): number {
    return (this.#context?.timeline.replica.pacer.interval ?? this.#evicted?.pollInterval) as number;
  }

  set pollInterval(ms: number) {
    const { context } = this;
    if (context) context.timeline.replica.pacer.interval = ms;
    else if (this.#evicted)
      this.#evicted.pollInterval = numberOption('pollInterval', ms, this.pollInterval, 1);
  }

  assertOpen(): void {
    if (this.#isClosed) throw closedError();
    throwIfAborted(this.provider.closed);
  }

  /** The replica stays open while `work` runs. `options` bound the wait for it to open again. */
  use<T>(work: (context: Context) => Promise<T>, options: WaitOptions = {}): Promise<T> {
    this.assertOpen();
    return this.provider.use(() =>
      this.#context ? work(this.#context) : this.#awaitReturn(options).then(work),
    );
  }

  status(): Status {
    const { context } = this;
    if (context) return context.timeline.status();
    const { status, since } = this.#evicted as Evicted;
    return status.travelling ? status : { ...status, lag: status.lag + (Date.now() - since) / 1000 };
  }

  stats(): Stats {
    const { context } = this;
    return context ? statsOf(context) : { ...(this.#evicted as Evicted).stats, ...this.status() };
  }

  beforeEviction(): void {
    if (!this.#context) return;
    const { timeline } = this.#context;
    const { pollInterval } = this;
    this.#evicted = {
      since: Date.now(),
      stats: statsOf(this.#context),
      status: timeline.status(),
      pollInterval,
    };
    this.#target = timeline.now.target;
    this.#context = undefined;
  }

  close(): void {
    this.#isClosed = true;
    this.#closing.abort(closedError());
    for (const lease of this.#context?.leases ?? []) {
      if (lease.context === this.#context) lease.release(closedError());
    }
  }

  #enter(open: OpenReplica, timeline: Timeline): Context {
    const { runtime, options, leases } = open;
    this.#context = {
      runtime,
      options,
      leases,
      timeline,
      grants: grantsOf(this.role),
      assertOpen: () => this.assertOpen(),
    };
    this.#evicted = undefined;
    if (open !== this.provider) open.addEvictionListener(this);
    return this.#context;
  }

  #awaitReturn({ signal, timeout = this.provider.options.timeout ?? 0 }: WaitOptions): Promise<Context> {
    this.#returning ??= this.provider.use((open) => this.#return(open, this.#evicted as Evicted));
    return within(this.#returning, signal, timeout);
  }

  async #return(open: OpenReplica, evicted: Evicted): Promise<Context> {
    try {
      const timeline = await this.#locate(open, evicted.status);
      this.assertOpen();
      const { pacer } = open.replica;
      if (!pacer.isWatched) pacer.interval = evicted.pollInterval;
      return this.#enter(open, timeline);
    } catch (cause) {
      const lastError = toLitetapError(cause, 'STORE_UNAVAILABLE');
      const isAway = hasCode(lastError, 'STORE_UNAVAILABLE', 'STORE_DENIED', 'STORE_MISCONFIGURED');
      evicted.status = { ...evicted.status, state: isAway ? 'unreachable' : 'stalled', lastError };
      throw cause;
    } finally {
      this.#returning = undefined;
    }
  }

  async #locate(open: OpenReplica, before: Status): Promise<Timeline> {
    const { signal } = this.#closing;
    let timeline = await open.timelineAt(this.#target, signal);
    if (!before.travelling) return timeline;
    // A chosen time leads elsewhere once more is written before it, or once compaction has merged its files.
    if (timeline.status().txid !== before.txid)
      timeline = await open.timelineAt({ kind: 'txid', txid: parseTxid(before.txid) }, signal);
    if (timeline.status().dataTime === before.dataTime) return timeline;
    throw new LitetapError(
      'POINT_UNAVAILABLE',
      `${this.url} was closed while idle, and its TXID ${before.txid} of ${before.dataTime} has since been replaced`,
    );
  }
}

function statsOf({ timeline, runtime: { pool } }: Context): Stats {
  const { replica } = timeline;
  return {
    ...timeline.status(),
    ...replica.stats(),
    pendingPages: pendingPages(replica),
    workers: pool.size,
    queuedQueries: pool.queued,
  };
}
