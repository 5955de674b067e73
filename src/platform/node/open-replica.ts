import { LitetapError } from '../../base/errors.js';
import { createLog, environment } from '../../base/log.js';
import { type Point, parsePoint, type Target } from '../../base/point.js';
import type { OpenOptions } from '../../client/api.js';
import { OpenReplica } from '../../client/open-replica.js';
import { Runtime } from '../../client/runtime.js';
import { Replica } from '../../replica/replica.js';
import type { Resources } from '../../replica/resources.js';
import { openStore, type StoreSettings } from '../../store/open-store.js';
import { prefixedStore } from '../../store/prefixed-store.js';
import type { Store } from '../../store/store.js';
import type { LocalCopy } from './disk-cache/local-copy.js';
import { fileLogger } from './file-logger.js';
import { otherFormats } from './formats.js';
import { NODE } from './platform.js';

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

/** `parsePoint` before a replica is open, with the zone and the log that it will have. */
export function readPoint(point: Point, { timeZone, logger }: OpenOptions): Promise<Target> {
  return parsePoint(point, { timeZone, log: createLog(logger ?? fileLogger()) });
}

export interface Sharing {
  /** Workers and caches that other replicas use too. Those settings in the options are then not read. */
  readonly runtime?: Runtime;
  /** A cache of its own, in place of the runtime's. */
  readonly resources?: Resources;
  /** Starts a worker at once, so that it loads while the store is listed. */
  readonly warmUp?: boolean;
}

/** The one way to open a replica in Node. Nothing has been read from it yet, and a failure leaves nothing behind. */
export async function openReplica(
  source: Source,
  given: OpenOptions,
  sharing: Sharing = {},
): Promise<OpenReplica> {
  const hydrate = given.hydrate ?? environment('LITESTREAM_HYDRATION_ENABLED')?.toLowerCase() === 'true';
  const options = { ...given, hydrate, logger: given.logger ?? fileLogger() };
  const runtime = sharing.runtime ?? new Runtime(options, NODE);
  const ownsRuntime = !sharing.runtime;
  let store: Store | undefined;
  let disk: LocalCopy | undefined;
  try {
    if (sharing.warmUp) runtime.pool.warmUp();
    store = await storeOf(source, options.store);
    if (options.cacheDir !== undefined || hydrate)
      disk = new (await import('./disk-cache/local-copy.js')).LocalCopy(options);
    const replica = new Replica(store, options, {
      resources: sharing.resources ?? runtime.resources,
      formats: (context) => otherFormats(context, options),
      disk,
    });
    const opened = new OpenReplica(replica, runtime, options, ownsRuntime);
    opened.onFirstState = disk?.start.bind(disk);
    return opened;
  } catch (error) {
    await Promise.all([store?.close?.(), disk?.close(), ownsRuntime && runtime.close()]);
    throw error;
  }
}
