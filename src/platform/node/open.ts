import { LitetapError } from '../../base/errors.js';
import { environment } from '../../base/log.js';
import type { Database, OpenOptions } from '../../client/api.js';
import { openHandle } from '../../client/open-handle.js';
import { Runtime } from '../../client/runtime.js';
import { createReplica, type Source } from './open-replica.js';
import { NODE } from './platform.js';

/** Opens a Litestream replica for queries. Without `source`, `LITESTREAM_REPLICA_URL` applies. */
export async function open(source?: Source, options: OpenOptions = {}): Promise<Database> {
  const runtime = new Runtime(options, NODE);
  try {
    return await openOn(runtime, source, options, () => runtime.close());
  } catch (error) {
    await runtime.close();
    throw error;
  }
}

/** As `open`, on workers and caches that other replicas may share. Those settings in `options` are not read. */
export async function openOn(
  runtime: Runtime,
  source: Source,
  options: OpenOptions,
  afterClose?: () => Promise<void>,
): Promise<Database> {
  if (options.setup !== undefined && typeof options.setup !== 'function' && !(options.setup instanceof URL)) {
    throw new LitetapError('INVALID_ARGUMENT', 'setup must be a function, or the URL object of a module');
  }
  const hydrate = options.hydrate ?? environment('LITESTREAM_HYDRATION_ENABLED')?.toLowerCase() === 'true';
  const create = () => createReplica(source, { ...options, hydrate }, runtime.resources);
  return openHandle(runtime, create, options, afterClose);
}
