import { throwIfAborted } from '../base/errors.js';
import { Handle } from '../client/handle.js';
import { Runtime } from '../client/runtime.js';
import { readPoint, type Source, storeOf } from '../platform/node/open-replica.js';
import { NODE } from '../platform/node/platform.js';
import { checkRole, forbidden, seesDatabase } from '../sql/access/role.js';
import type { Directory, DirectoryOptions, ListDatabasesOptions } from './api.js';
import { Discovery } from './discover.js';
import { mapDatabases } from './map-databases.js';
import { checkName } from './names.js';
import { Tenants } from './tenants.js';

export type * from './api.js';
export { mapDatabases };

/** The sorted names of the databases in a directory replica, such as `eu/acme.db`. */
export async function listDatabases(source?: Source, options: ListDatabasesOptions = {}): Promise<string[]> {
  const store = await storeOf(source, options.store);
  try {
    const discovery = new Discovery(store, options);
    return await discovery.list(options.signal).finally(() => discovery.close());
  } finally {
    await store.close?.();
  }
}

/** Opens a directory replica, whose databases share workers, cache and polling. Nothing is requested yet. */
export async function openDirectory(source?: Source, options: DirectoryOptions = {}): Promise<Directory> {
  throwIfAborted(options.signal);
  const { role } = options;
  if (role !== undefined) checkRole(role);
  // Parsed once, so that "an hour ago" is the same moment in every database.
  const target = await readPoint(options.at ?? 'latest', options);
  const runtime = new Runtime(options, NODE);
  const store = await storeOf(source, options.store);
  let discovery: Discovery;
  let tenants: Tenants;
  try {
    discovery = new Discovery(store, options);
    tenants = new Tenants(store, runtime, { ...options, signal: undefined });
  } catch (error) {
    await store.close?.();
    throw error;
  }
  let closed: Promise<void> | undefined;

  const directory: Directory = {
    url: store.url,

    async list({ signal } = {}) {
      throwIfAborted(tenants.closed);
      return (await discovery.list(signal)).filter((name) => seesDatabase(role, name));
    },

    async open(name, { signal } = {}) {
      checkName(name);
      if (role && !seesDatabase(role, name)) throw forbidden(role, 'read this database');
      throwIfAborted(tenants.closed);
      runtime.pool.warmUp();
      return Handle.at(tenants.provider(name), target, signal);
    },

    async *map(work, mapOptions = {}) {
      const visit = async (name: string, signal: AbortSignal) => {
        const db = await directory.open(name, { signal });
        try {
          // Held throughout, so that it is not closed and opened again between two statements.
          return await tenants.use(name, async () => work(db, { name, signal }));
        } finally {
          await db.close();
        }
      };
      yield* mapDatabases(await directory.list(mapOptions), visit, mapOptions);
    },

    stats() {
      const totals = tenants.totals();
      const { lists, errors } = discovery.counts;
      const { cache } = runtime.resources;
      return {
        ...totals,
        requests: totals.requests + lists,
        lists: totals.lists + lists,
        requestErrors: totals.requestErrors + errors,
        cacheBytes: cache.bytes,
        cacheSize: cache.size,
        openDatabases: tenants.size,
        workers: runtime.pool.size,
        queuedQueries: runtime.pool.queued,
      };
    },

    close() {
      closed ??= Promise.all([tenants.close(), discovery.close(), runtime.close()]).then(() =>
        store.close?.(),
      );
      return closed;
    },

    [Symbol.asyncDispose]: () => directory.close(),
  };
  return directory;
}
