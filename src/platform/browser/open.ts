import { LitetapError } from '../../base/errors.js';
import type { Database, OpenOptions as NodeOptions } from '../../client/api.js';
import { Handle } from '../../client/handle.js';
import { OpenReplica } from '../../client/open-replica.js';
import { Runtime } from '../../client/runtime.js';
import type { FormatContext, Readable, ReplicaFormat } from '../../formats/format.js';
import { Lister } from '../../formats/ltx/listing.js';
import { listGenerations } from '../../formats/v03/generations.js';
import { claimOf } from '../../formats/v03/plan.js';
import { Replica } from '../../replica/replica.js';
import { createFetchS3Store } from '../../store/backends/s3/fetch-store.js';
import { prefixedStore } from '../../store/prefixed-store.js';
import type { StoreSettings } from '../../store/settings.js';
import type { Store } from '../../store/store.js';
import { BROWSER } from './platform.js';

const NODE_ONLY = ['cacheDir', 'cacheDirSize', 'hydrate', 'setup'] as const;
/** Temp tables and sorts have no disk to go to. */
const TEMP_BYTES = 512 * 2 ** 20;

export interface OpenOptions extends Omit<NodeOptions, (typeof NODE_ONLY)[number]> {
  /** Without keys or `credentials`, requests go unsigned. */
  readonly store?: Pick<
    StoreSettings,
    | 'accessKeyId'
    | 'secretAccessKey'
    | 'sessionToken'
    | 'credentials'
    | 'anonymous'
    | 'region'
    | 'endpoint'
    | 'forcePathStyle'
    | 'sseCustomerKey'
    | 'sseCustomerAlgorithm'
    | 'sseCustomerKeyMD5'
  >;
  /** The most statements that compute at once, each on a Web Worker. Default 1. */
  readonly workers?: number;
}

/** Rebuilding Litestream 0.3's format takes a disk. Without this, such a replica would pass for an empty one. */
function refusedV03({ store, signal }: FormatContext): ReplicaFormat<Readable> {
  const rebuild = async () => {
    throw new LitetapError('UNSUPPORTED', 'this is a Litestream 0.3 replica, which a browser cannot read');
  };
  return {
    async list() {
      if (!(await new Lister(store).hasGenerations(signal))) return undefined;
      const generations = await listGenerations(store, signal);
      return generations.length > 0 ? { ...claimOf(generations), rebuild } : undefined;
    },
    close: async () => undefined,
  };
}

/** Opens a Litestream replica for queries: an `s3://` or `oss://` URL of a bucket that allows CORS, or a store. */
export async function open(source: string | URL | Store, options: OpenOptions = {}): Promise<Database> {
  const refused = NODE_ONLY.find((name) => (options as NodeOptions)[name]);
  if (refused) throw new LitetapError('UNSUPPORTED', `the ${refused} option is not available in a browser`);
  const store = storeOf(source, options.store);
  const limits = { ...options.limits, tempBytes: options.limits?.tempBytes ?? TEMP_BYTES };
  const runtime = new Runtime({ ...options, limits }, BROWSER);
  const parts = { resources: runtime.resources, formats: (context: FormatContext) => [refusedV03(context)] };
  const replica = new Replica(store, options, parts);
  runtime.pool.warmUp();
  return Handle.owning(new OpenReplica(replica, runtime, options, true));
}

function storeOf(source: string | URL | Store, settings: OpenOptions['store']): Store {
  if (typeof source === 'string' || source instanceof URL)
    return createFetchS3Store(String(source), settings);
  if (typeof source?.list === 'function' && typeof source.read === 'function')
    return prefixedStore(source, '');
  throw new LitetapError('INVALID_ARGUMENT', 'the replica must be a URL, or a Store with list() and read()');
}
