import { hasCode } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { Memo } from '../../base/memo.js';
import { numberOption } from '../../base/options.js';
import { LATEST } from '../../base/point.js';
import type { OpenReplica, ReplicaProvider } from '../../client/open-replica.js';
import type { Runtime } from '../../client/runtime.js';
import { listDatabases } from '../../directory/index.js';
import { checkName } from '../../directory/names.js';
import { Tenants } from '../../directory/tenants.js';
import { openReplica } from '../../platform/node/open-replica.js';
import { awaitFirstSnapshot } from '../../replica/first-snapshot.js';
import type { ReplicaStats } from '../../replica/options.js';
import { prefixedStore } from '../../store/prefixed-store.js';
import { ReliableStore } from '../../store/reliable-store.js';
import type { Store } from '../../store/store.js';
import type { ServiceOptions } from './limits.js';

/** Listing a directory takes requests for each of its databases. */
const NAMES_LAST_MS = 10_000;

/** What is served: a directory of databases, or one database, whose name is empty. */
export interface Catalog {
  readonly isDirectory: boolean;
  readonly single?: OpenReplica;
  names(): Promise<string[]>;
  provider(name: string): ReplicaProvider;
  /** Says that a database of this name exists, so that `names` does not leave it out. */
  found(name: string): void;
  /** The databases that are open, by name. */
  opened(): Map<string, OpenReplica>;
  totals(): Pick<ReplicaStats, 'cacheHits' | 'cacheMisses'>;
  close(): Promise<void>;
}

/** Whether the backup is there but its present cannot be read. Its files and its past may well be. */
export function isDamage(error: unknown): boolean {
  return hasCode(error, 'REPLICA_GAP', 'REPLICA_CORRUPT', 'DATABASE_CORRUPT');
}

/**
 * Reads the store at once, so that a wrong bucket or wrong credentials stop the start. An empty one gets
 * `options.wait` to show which kind it is. Leaves `store` open.
 */
export async function openCatalog(
  store: Store,
  runtime: Runtime,
  given: ServiceOptions,
  log: Log,
): Promise<Catalog> {
  const options = { ...given, wait: 0 };
  if (options.directory) return ofDirectory(store, runtime, options, await listDatabases(store, options));
  const look = async () => {
    const single = await ofDatabase(store, runtime, options, log);
    if (single || options.directory === false) return single;
    const found = await listDatabases(store, options).catch((error: unknown) => {
      // A first snapshot has just come, or we may list only the folders of one replica.
      if (hasCode(error, 'INVALID_ARGUMENT', 'STORE_DENIED')) return [];
      throw error;
    });
    return found.length > 0 ? ofDirectory(store, runtime, options, found) : undefined;
  };
  const wait = numberOption('wait', given.wait, 30_000);
  return awaitFirstSnapshot(new ReliableStore(store, options), look, { wait, log, signal: options.signal });
}

/** Undefined if there is no backup at the store's root. */
async function ofDatabase(store: Store, runtime: Runtime, options: ServiceOptions, log: Log) {
  const open = await openReplica(prefixedStore(store, ''), options, { runtime, warmUp: true });
  try {
    await open.timelineAt(LATEST, options.signal);
  } catch (error) {
    if (!isDamage(error)) {
      await open.close();
      if (hasCode(error, 'REPLICA_EMPTY')) return undefined;
      throw error;
    }
    log.notice(`only the past can be read: ${(error as Error).message}`);
  }
  return {
    isDirectory: false,
    single: open,
    names: async () => [''],
    provider: () => open,
    found() {},
    opened: () => new Map([['', open]]),
    totals: () => open.replica.stats(),
    close: () => open.close(),
  } satisfies Catalog;
}

function ofDirectory(store: Store, runtime: Runtime, given: ServiceOptions, first: string[]): Catalog {
  const options = { ...given, signal: undefined };
  const tenants = new Tenants(store, runtime, options);
  const list = () => listDatabases(store, { ...options, signal: tenants.closed });
  const names = new Memo(NAMES_LAST_MS, list, first);
  return {
    isDirectory: true,
    names: () => names.get(),
    provider(name) {
      checkName(name);
      return tenants.provider(name);
    },
    found(name) {
      if (!names.last?.includes(name)) names.expire();
    },
    opened: () => tenants.opened(),
    totals: () => tenants.totals(),
    close: () => tenants.close(),
  };
}
