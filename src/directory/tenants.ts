import { ignore } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { MAX_DELAY, numberOption } from '../base/options.js';
import type { Runtime } from '../client/runtime.js';
import { createReplica } from '../platform/node/open-replica.js';
import type { ReplicaStats } from '../replica/options.js';
import { prefixedStore } from '../store/prefixed-store.js';
import type { Store } from '../store/store.js';
import type { DirectoryOptions } from './api.js';
import { Tenant } from './tenant.js';

const COUNTERS = ['cacheHits', 'cacheMisses', 'requests', 'lists', 'bytes', 'requestErrors'] as const;
type Totals = Record<(typeof COUNTERS)[number], number>;

interface Slot {
  readonly opening: Promise<Tenant>;
  tenant?: Tenant;
  /** Whether a state has been found in it. Mistyped names must not push real databases out. */
  isProven: boolean;
  users: number;
  lastUsed: number;
}

/** The open databases of a directory. It opens them on demand, and closes the idle ones. */
export class Tenants {
  readonly options: DirectoryOptions;
  readonly #store: Store;
  readonly #runtime: Runtime;
  readonly #maxOpen: number;
  readonly #idleTimeout: number;
  /** The least recently used first. */
  readonly #slots = new Map<string, Slot>();
  readonly #closings = new Set<Promise<void>>();
  readonly #closedTotals = Object.fromEntries(COUNTERS.map((name) => [name, 0])) as Totals;
  readonly #closing = new AbortController();
  readonly #sweeper: NodeJS.Timeout;
  #proven = 0;

  constructor(store: Store, runtime: Runtime, options: DirectoryOptions) {
    this.options = { ...options, wait: options.wait ?? 0, restAfter: options.restAfter ?? 10_000 };
    this.#store = store;
    this.#runtime = runtime;
    this.#maxOpen = numberOption('maxOpen', options.maxOpen, 100, 1);
    this.#idleTimeout = numberOption('idleTimeout', options.idleTimeout, 60_000);
    const period = Math.min(MAX_DELAY, Math.max(10, this.#idleTimeout / 4));
    this.#sweeper = setInterval(() => this.#sweep(), period).unref();
  }

  get size(): number {
    return this.#proven;
  }

  /** Aborts when the directory closes. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** The tenant stays open while `work` runs. `work` calls `prove` once it has found a state in it. */
  async use<T>(name: string, work: (tenant: Tenant, prove: () => void) => Promise<T>): Promise<T> {
    throwIfAborted(this.closed);
    const slot = this.#slots.get(name) ?? this.#create(name);
    this.#slots.delete(name);
    this.#slots.set(name, slot);
    slot.users++;
    try {
      return await work(slot.tenant ?? (await slot.opening), () => {
        if (!slot.isProven && !this.closed.aborted) this.#proven++;
        slot.isProven = true;
      });
    } finally {
      slot.users--;
      slot.lastUsed = Date.now();
      if (!slot.isProven && slot.users === 0) this.#evict(name, slot);
      this.#trim();
    }
  }

  totals(): Totals {
    const totals = { ...this.#closedTotals };
    for (const { tenant } of this.#slots.values()) if (tenant) addTo(totals, tenant.replica.stats());
    return totals;
  }

  async close(): Promise<void> {
    this.#closing.abort(new LitetapError('CLOSED', 'the directory is closed'));
    clearInterval(this.#sweeper);
    for (const [name, slot] of this.#slots) {
      for (const lease of slot.tenant?.family.leases ?? []) lease.release(this.closed.reason);
      this.#evict(name, slot);
    }
    await Promise.all(this.#closings);
  }

  #create(name: string): Slot {
    const { options } = this;
    const runtime = this.#runtime;
    const opening = createReplica(prefixedStore(this.#store, name), options, runtime.resources).then(
      (replica) => {
        slot.tenant = new Tenant(replica, { runtime, options, leases: new Set() });
        return slot.tenant;
      },
    );
    const slot: Slot = { opening, isProven: false, users: 0, lastUsed: Date.now() };
    return slot;
  }

  #trim(): void {
    for (const [name, slot] of this.#slots) {
      if (this.#proven <= this.#maxOpen) return;
      if (!isBusy(slot)) this.#evict(name, slot);
    }
  }

  #sweep(): void {
    const now = Date.now();
    for (const [name, slot] of this.#slots) {
      if (isBusy(slot)) slot.lastUsed = now;
      else if (now - slot.lastUsed >= this.#idleTimeout) this.#evict(name, slot);
    }
    this.#trim();
  }

  #evict(name: string, { tenant, opening, isProven }: Slot): void {
    if (!this.#slots.delete(name)) return;
    if (isProven) this.#proven--;
    if (tenant) addTo(this.#closedTotals, tenant.replica.stats());
    const closing = (tenant ? tenant.close() : opening.then((opened) => opened.close()))
      .catch(ignore)
      .finally(() => this.#closings.delete(closing));
    this.#closings.add(closing);
  }
}

function isBusy({ users, tenant }: Slot): boolean {
  return users > 0 || tenant?.isBusy === true;
}

function addTo(totals: Totals, stats: ReplicaStats): void {
  for (const name of COUNTERS) totals[name] += stats[name];
}
