import { LitetapError } from '../base/errors.js';
import { numberOption } from '../base/options.js';
import { Resources } from '../replica/resources.js';
import type { OpenOptions } from './api.js';
import type { Platform } from './platform.js';
import { Pool } from './pool/pool.js';
import { IdleConnections } from './pool/remote-connection.js';

const MIB = 2 ** 20;
/** An iterator or transaction this idle is taken for abandoned, but only once its place is needed. */
const ABANDONED_AFTER_MS = 10_000;

/** A transaction, iterator or connection. */
interface Held {
  readonly kind: string;
  readonly idleSince: number;
  release(reason: LitetapError): void;
}

/** The workers, memory and limits behind one `open()`, or behind many replicas that share them. */
export class Runtime {
  readonly platform: Platform;
  readonly resources: Resources;
  readonly pool: Pool;
  readonly idleConnections: IdleConnections;
  readonly resultBytes: number;
  readonly fetchBytes: number;
  readonly #mostHeld: number;
  readonly #held = new Set<Held>();

  constructor(options: OpenOptions, platform: Platform) {
    const { limits = {}, setup } = options;
    if (setup !== undefined && typeof setup !== 'function' && !(setup instanceof URL)) {
      throw new LitetapError('INVALID_ARGUMENT', 'setup must be a function, or the URL object of a module');
    }
    const workerMemory = numberOption('limits.workerMemory', limits.workerMemory, 1024 * MIB, 16 * MIB);
    this.platform = platform;
    const tempBytes = numberOption('limits.tempBytes', limits.tempBytes, 8192 * MIB);
    const spill = { ...platform.spill, limit: Math.min(tempBytes, platform.spill.limit) };
    this.resources = new Resources(options, spill);
    this.resultBytes = numberOption('limits.resultBytes', limits.resultBytes, 512 * MIB, 1);
    this.fetchBytes = numberOption('limits.fetchBytes', limits.fetchBytes, Number.POSITIVE_INFINITY);
    this.#mostHeld = numberOption('limits.connections', limits.connections, 256, 1);
    this.idleConnections = new IdleConnections(Math.min(this.resources.cache.size, workerMemory / 4));
    this.pool = new Pool(platform, {
      workerMemory,
      workers: numberOption('workers', options.workers, platform.workers, 1),
      queuedQueries: numberOption('limits.queuedQueries', limits.queuedQueries, 10_000),
      tempBytes,
      spillBytes: spill.limit,
    });
  }

  /** Counts a transaction, iterator or connection against the limit, until `letGo`. */
  hold(lease: Held): void {
    if (this.#held.size >= this.#mostHeld) {
      const [idlest] = [...this.#held]
        .filter((held) => held.kind !== 'connection')
        .sort((a, b) => a.idleSince - b.idleSince);
      if (!idlest || Date.now() - idlest.idleSince < ABANDONED_AFTER_MS) {
        const what = `${this.#mostHeld} transactions, iterators and connections are open already`;
        throw new LitetapError('BUSY', `${what} (limits.connections); end some first`);
      }
      idlest.release(
        new LitetapError('CLOSED', `this ${idlest.kind} was left idle, and its connection was needed`),
      );
    }
    this.#held.add(lease);
  }

  letGo(lease: Held): void {
    this.#held.delete(lease);
  }

  close(): Promise<void> {
    return this.pool.close();
  }
}
