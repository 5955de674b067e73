import { parsePoint } from '../base/point.js';
import type { Replica } from '../replica/replica.js';
import { Timeline } from '../replica/timeline.js';
import type { Database, OpenOptions } from './api.js';
import { Handle } from './handle.js';
import type { Runtime } from './runtime.js';

/** The first handle on the replica that `create` gives. Closing it closes the replica, and calls `afterClose`. */
export async function openHandle(
  runtime: Runtime,
  create: () => Replica | Promise<Replica>,
  options: OpenOptions,
  afterClose?: () => Promise<void>,
): Promise<Database> {
  runtime.pool.warmUp();
  const target = await parsePoint(options.at ?? 'latest');
  const replica = await create();
  const close = async () => {
    runtime.links.forget(replica);
    await Promise.all([replica.close(), afterClose?.()]);
  };
  try {
    const view = await replica.open(target, options.signal);
    const timeline = new Timeline(replica, { view, target });
    replica.parts.disk?.start(timeline);
    return new Handle({ runtime, options, leases: new Set() }, timeline, close);
  } catch (error) {
    await replica.close();
    throw error;
  }
}
