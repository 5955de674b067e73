import { LRUCache } from 'lru-cache';
import { sleep } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { Memo } from '../../base/memo.js';
import { numberOption } from '../../base/options.js';
import type { Database, OpenOptions, Stats } from '../../client/api.js';
import type { BackupOptions } from '../../client/backup-options.js';
import { type Directory, listDatabases, openDirectory } from '../../directory/index.js';
import { open } from '../../platform/node/open.js';
import { prefixedStore } from '../../store/prefixed-store.js';
import type { Store } from '../../store/store.js';
import { HttpError, quote } from '../http/failures.js';

/** Listing a directory takes requests for each of its databases. */
const NAMES_LAST_MS = 10_000;
/** A database that has not been asked for in this long is no longer polled, so its lag means nothing. */
const TENANT_RESTS_AFTER_MS = 10_000;
const MOST_HANDLES = 1000;

export type Totals = Pick<
  Stats,
  'cacheHits' | 'cacheMisses' | 'cacheBytes' | 'cacheSize' | 'workers' | 'queuedQueries'
>;

/** What a server serves: one database, whose name is undefined, or a directory of them. */
export interface Catalog {
  /** Unset for a directory. */
  readonly single?: Database;
  names(): Promise<string[] | null>;
  /** A handle that follows, and that all requests share: they must not move or close it. */
  get(name: string | undefined, signal?: AbortSignal): Promise<Database>;
  /** What the backup functions need to open a database for themselves. */
  backupOf(name: string | undefined): { readonly store: Store; readonly options: BackupOptions };
  /** The databases that are being followed. */
  active(): Database[];
  totals(): Totals;
  close(): Promise<void>;
}

/** Leaves `store` open. An empty one gets `options.wait` to show which kind it is. */
export async function openCatalog(
  store: Store,
  options: OpenOptions & { directory?: boolean },
  log: Log,
): Promise<Catalog> {
  // Listing at once stops the server from starting with a wrong bucket or wrong credentials.
  if (options.directory) return ofDirectory(store, options, await listDatabases(store, options));
  if (options.directory === false) return ofDatabase(store, options);
  const deadline = Date.now() + numberOption('wait', options.wait, 30_000);
  for (let isFirst = true; ; isFirst = false) {
    try {
      return await ofDatabase(store, { ...options, wait: 0 });
    } catch (error) {
      if (!hasCode(error, 'REPLICA_EMPTY')) throw error;
      const found = await findDatabases(store, options);
      if (found.length > 0) return ofDirectory(store, options, found);
      if (Date.now() >= deadline) throw error;
    }
    if (isFirst) log.notice(`waiting for the first snapshot at ${store.url}`);
    await sleep(Math.min(1000, deadline - Date.now()), options.signal);
  }
}

async function findDatabases(store: Store, options: OpenOptions): Promise<string[]> {
  try {
    return await listDatabases(store, options);
  } catch (error) {
    // A first snapshot has just come, or we may list only the folders of one replica.
    if (hasCode(error, 'INVALID_ARGUMENT', 'STORE_DENIED')) return [];
    throw error;
  }
}

async function ofDatabase(store: Store, options: OpenOptions): Promise<Catalog> {
  const db = await open(store, options);
  return {
    single: db,
    names: async () => null,
    get: async () => db,
    backupOf: () => ({ store, options: forBackup(options) }),
    active: () => [db],
    totals: () => db.stats(),
    close: () => db.close(),
  };
}

async function ofDirectory(store: Store, options: OpenOptions, found: string[]): Promise<Catalog> {
  const restAfter = options.restAfter ?? TENANT_RESTS_AFTER_MS;
  const directory = await openDirectory(store, { ...options, wait: 0, restAfter });
  const names = new Memo(NAMES_LAST_MS, () => directory.list(), found);
  // These need no closing, and outlive the closing of an idle database.
  const handles = new LRUCache<string, { db: Database; used: number }>({ max: MOST_HANDLES });
  return {
    names: () => names.get(),
    async get(name = '', signal) {
      const known = handles.get(name)?.db;
      const db = known ?? (await openTenant(directory, name, signal));
      if (!known && !names.last?.includes(name)) names.expire();
      handles.set(name, { db, used: Date.now() });
      return db;
    },
    backupOf: (name = '') => ({ store: prefixedStore(store, name), options: forBackup(options) }),
    active: () => [...handles.values()].flatMap(({ db, used }) => (Date.now() - used < restAfter ? db : [])),
    totals: () => directory.stats(),
    close: () => directory.close(),
  };
}

/** The cache folder and the signal are the server's own, and a request has its own time limit. */
function forBackup(options: OpenOptions): BackupOptions {
  const { at, cacheDir, cacheDirSize, signal, timeout, wait, ...shared } = options;
  return shared;
}

async function openTenant(directory: Directory, name: string, signal?: AbortSignal): Promise<Database> {
  try {
    return await directory.open(name, { signal });
  } catch (error) {
    if (!hasCode(error, 'REPLICA_EMPTY')) throw error;
    throw new HttpError(404, 'REPLICA_EMPTY', `there is no database ${quote(name)}; see /databases`);
  }
}
