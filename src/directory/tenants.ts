import { ignore } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { MAX_DELAY, numberOption } from '../base/options.js';
import type { OpenReplica, ReplicaProvider } from '../client/open-replica.js';
import type { Runtime } from '../client/runtime.js';
import { openReplica } from '../platform/node/open-replica.js';
import type { ReplicaStats } from '../replica/options.js';
import { prefixedStore } from '../store/prefixed-store.js';
import type { Store } from '../store/store.js';
import type { DirectoryOptions } from './api.js';

const COUNTERS = [
  'cacheHits',
  'cacheMisses',
  'requests',
  'lists',
  'bytes',
  'bytesUsed',
  'requestErrors',
] as const;
type Totals = Record<(typeof COUNTERS)[number], number>;

interface Slot {
  readonly opening: Promise<OpenReplica>;
  open?: OpenReplica;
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

  constructor(store: Store, runtime: Runtime, options: DirectoryOptions) {
    this.options = { ...options, wait: options.wait ?? 0, restAfter: options.restAfter ?? 10_000 };
    this.#store = store;
    this.#runtime = runtime;
    this.#maxOpen = numberOption('maxOpen', options.maxOpen, 100, 1);
    this.#idleTimeout = numberOption('idleTimeout', options.idleTimeout, 60_000);
    const period = Math.min(MAX_DELAY, Math.max(10, this.#idleTimeout / 4));
    this.#sweeper = setInterval(() => this.#sweep(), period).unref();
  }

  /** Only those in which a state has been found count, so that mistyped names do not push real databases out. */
  get size(): number {
    let size = 0;
    for (const { open } of this.#slots.values()) if (open?.hasState) size++;
    return size;
  }

  /** Aborts when the directory closes. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  provider(name: string): ReplicaProvider {
    const { options, closed } = this;
    return { options, closed, use: (work) => this.use(name, work) };
  }

  /** The database stays open while `work` runs. */
  async use<T>(name: string, work: (open: OpenReplica) => Promise<T>): Promise<T> {
    throwIfAborted(this.closed);
    const slot = this.#slots.get(name) ?? this.#create(name);
    this.#slots.delete(name);
    this.#slots.set(name, slot);
    slot.users++;
    try {
      return await work(slot.open ?? (await slot.opening));
    } finally {
      slot.users--;
      slot.lastUsed = Date.now();
      if (!slot.open?.hasState && slot.users === 0) this.#evict(name, slot);
      this.#trim();
    }
  }

  /** Those that are open now, by name. */
  opened(): Map<string, OpenReplica> {
    return new Map([...this.#slots].flatMap(([name, { open }]) => (open ? [[name, open]] : [])));
  }

  totals(): Totals {
    const totals = { ...this.#closedTotals };
    for (const { open } of this.#slots.values()) if (open) addTo(totals, open.replica.stats());
    return totals;
  }

  async close(): Promise<void> {
    this.#closing.abort(new LitetapError('CLOSED', 'the directory is closed'));
    clearInterval(this.#sweeper);
    for (const [name, slot] of this.#slots) this.#evict(name, slot);
    await Promise.all(this.#closings);
  }

  #create(name: string): Slot {
    const store = prefixedStore(this.#store, name);
    const opening = openReplica(store, this.options, { runtime: this.#runtime }).then((open) => {
      slot.open = open;
      return open;
    });
    const slot: Slot = { opening, users: 0, lastUsed: Date.now() };
    return slot;
  }

  #trim(): void {
    let excess = this.#slots.size > this.#maxOpen ? this.size - this.#maxOpen : 0;
    for (const [name, slot] of this.#slots) {
      if (excess <= 0) return;
      if (isBusy(slot)) continue;
      this.#evict(name, slot);
      excess--;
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

  #evict(name: string, { open, opening }: Slot): void {
    if (!this.#slots.delete(name)) return;
    if (open) addTo(this.#closedTotals, open.replica.stats());
    const closing = (open ? open.close(this.closed.reason) : opening.then((opened) => opened.close()))
      .catch(ignore)
      .finally(() => this.#closings.delete(closing));
    this.#closings.add(closing);
  }
}

function isBusy({ users, open }: Slot): boolean {
  return users > 0 || open?.isBusy === true;
}

function addTo(totals: Totals, stats: ReplicaStats): void {
  for (const name of COUNTERS) totals[name] += stats[name];
}
