import { untilAborted } from '../base/async.js';
import { hasCode, LitetapError, throwIfAborted, toLitetapError } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';
import { parseTxid, type Target } from '../base/point.js';
import type { Database, Stats, Status, WaitOptions } from '../client/api.js';
import { Handle } from '../client/handle.js';
import { Timeline } from '../replica/timeline.js';
import type { Guest, Tenant } from './tenant.js';
import type { Tenants } from './tenants.js';

/** What is kept of a handle while its database is closed. */
export interface Memory {
  readonly stats: Stats;
  readonly status: Status;
  readonly since: number;
  readonly url: string;
  readonly pollInterval: number;
}

/** Ties one handle to its database, and after that was closed, to the same place in it again. */
export class Attachment implements Guest {
  /** Unset while the database is closed; then there is a `memory`. */
  db: Database | undefined;
  memory: Memory | undefined;
  readonly #tenants: Tenants;
  readonly #name: string;
  readonly #closing = new AbortController();
  #target: Target;
  #timeline: Timeline | undefined;
  #attaching: Promise<Database> | undefined;

  constructor(tenants: Tenants, name: string, target: Target) {
    this.#tenants = tenants;
    this.#name = name;
    this.#target = target;
  }

  /** Either aborts when the handle can no longer be used. */
  get closed(): readonly AbortSignal[] {
    return [this.#closing.signal, this.#tenants.closed];
  }

  assertOpen(): void {
    throwIfAborted(this.#closing.signal);
    throwIfAborted(this.#tenants.closed);
  }

  /** The database stays open while `work` runs. `options` bound the wait for it to open. */
  async use<T>(work: (db: Database) => T | Promise<T>, options: WaitOptions = {}): Promise<T> {
    this.assertOpen();
    return this.#tenants.use(this.#name, async (tenant, prove) => {
      if (this.db) return work(this.db);
      this.#attaching ??= this.#tenants.use(this.#name, () => this.#attach(tenant, prove));
      const { signal, timeout = 0 } = options;
      const deadline = timeout > 0 ? AbortSignal.timeout(Math.min(Math.ceil(timeout), MAX_DELAY)) : undefined;
      return work(await untilAborted(untilAborted(this.#attaching, signal), deadline));
    });
  }

  detach(): void {
    const { db } = this;
    const timeline = this.#timeline;
    [this.db, this.#timeline] = [undefined, undefined];
    if (!db || !timeline) return;
    const status = timeline.status();
    const { url, pollInterval } = db;
    this.memory = { stats: db.stats(), status, since: Date.now(), url, pollInterval };
    this.#target = timeline.now.target;
    void db.close();
  }

  async close(): Promise<void> {
    this.#closing.abort(new LitetapError('CLOSED', 'the database is closed'));
    this.detach();
  }

  async #attach(tenant: Tenant, prove: () => void): Promise<Database> {
    const { replica, family } = tenant;
    try {
      const timeline = await this.#locate(tenant);
      this.assertOpen();
      prove();
      if (this.memory && !replica.pacer.isWatched) replica.pacer.interval = this.memory.pollInterval;
      [this.db, this.#timeline, this.memory] = [new Handle(family, timeline), timeline, undefined];
      tenant.admit(this);
      return this.db;
    } catch (cause) {
      this.#noteFailure(toLitetapError(cause, 'STORE_UNAVAILABLE'));
      throw cause;
    } finally {
      this.#attaching = undefined;
    }
  }

  async #locate({ replica }: Tenant): Promise<Timeline> {
    const at = async (target: Target) =>
      new Timeline(replica, { view: await replica.open(target, this.#closing.signal), target });
    const before = this.memory?.status;
    let timeline = await at(this.#target);
    if (!before?.travelling) return timeline;
    // A chosen time leads elsewhere once more is written before it, or once compaction has merged its files.
    if (timeline.status().txid !== before.txid)
      timeline = await at({ kind: 'txid', txid: parseTxid(before.txid) });
    if (timeline.status().dataTime === before.dataTime) return timeline;
    throw new LitetapError(
      'POINT_UNAVAILABLE',
      `${replica.store.url} was closed while idle, and its TXID ${before.txid} of ${before.dataTime} has since been replaced`,
    );
  }

  #noteFailure(lastError: LitetapError): void {
    if (!this.memory) return;
    const isAway = hasCode(lastError, 'STORE_UNAVAILABLE', 'STORE_DENIED', 'STORE_MISCONFIGURED');
    const state = isAway ? 'unreachable' : 'stalled';
    this.memory = { ...this.memory, status: { ...this.memory.status, state, lastError } };
  }
}
