// SQL on any one state of an open replica.
import { untilAborted } from '../../base/async.js';
import type { Target } from '../../base/point.js';
import { Timeline } from '../../replica/timeline.js';
import type { View } from '../../replica/view.js';
import type { Connection, Database, Role } from '../api.js';
import { Handle } from '../handle.js';
import type { OpenReplica } from '../open-replica.js';

/** It needs no closing. `target` is what `litestream_time()` goes by. */
export function handleAt(
  open: OpenReplica,
  view: View,
  target: Target = { kind: 'txid', txid: view.txid },
  role?: Role,
): Database {
  return new Handle(open, new Timeline(open.replica, { view, target }), open, role);
}

/** On a connection that lasts as long as `work`. */
export async function withConnection<T>(
  open: OpenReplica,
  { view, signal }: { readonly view: View; readonly signal?: AbortSignal },
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = await handleAt(open, view).connection();
  try {
    return await untilAborted(work(connection), signal);
  } finally {
    await connection.close();
  }
}
