import type { Database, OpenOptions } from '../../client/api.js';
import { Handle } from '../../client/handle.js';
import { openReplica, type Source } from './open-replica.js';

/** Opens a Litestream replica for queries. Without `source`, `LITESTREAM_REPLICA_URL` applies. */
export async function open(source?: Source, options: OpenOptions = {}): Promise<Database> {
  return Handle.owning(await openReplica(source, options, { warmUp: true }));
}
