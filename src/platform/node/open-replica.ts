import { LitetapError } from '../../base/errors.js';
import type { ReplicaOptions } from '../../replica/options.js';
import { Replica, type ReplicaParts } from '../../replica/replica.js';
import type { Resources } from '../../replica/resources.js';
import { openStore, type StoreSettings } from '../../store/open-store.js';
import { prefixedStore } from '../../store/prefixed-store.js';
import type { Store } from '../../store/store.js';
import { fileLogger } from './file-logger.js';

/** A replica's URL, or a store. Without one, `LITESTREAM_REPLICA_URL` applies. */
export type Source = string | URL | Store | undefined;

/** A store that the caller passed in stays the caller's to close. */
export async function storeOf(source: Source, settings?: StoreSettings): Promise<Store> {
  if (source === undefined || typeof source === 'string' || source instanceof URL)
    return openStore(source?.toString(), settings);
  if (typeof source?.list !== 'function' || typeof source.read !== 'function') {
    throw new LitetapError(
      'INVALID_ARGUMENT',
      'the replica must be a URL, or a Store with list() and read()',
    );
  }
  return prefixedStore(source, '');
}

/** A replica with all that Node adds to it. Nothing has been read from it yet. */
export async function createReplica(
  source: Source,
  options: ReplicaOptions & { store?: StoreSettings },
  resources?: Resources,
): Promise<Replica> {
  const store = await storeOf(source, options.store);
  try {
    const usesDisk = options.cacheDir !== undefined || options.hydrate;
    const parts: ReplicaParts = {
      resources,
      rebuilder: async (reliable, log) =>
        (await import('../../formats/v03/rebuilder.js')).createRebuilder(reliable, log, options),
      disk: usesDisk ? new (await import('./disk-cache/local-copy.js')).LocalCopy(options) : undefined,
    };
    return new Replica(store, { ...options, logger: options.logger ?? fileLogger() }, parts);
  } catch (error) {
    await store.close?.();
    throw error;
  }
}
