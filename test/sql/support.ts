import { openReader } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

/** SQL that makes the schema say `to` in place of `from`, for what only the application's own SQLite could create. */
export const rewrite = (from: string, to: string) => `pragma writable_schema = on;
  update sqlite_schema set sql = replace(sql, '${from}', '${to}')`;

export async function readerOf(sql: string, options?) {
  const replica = new ReplicaBuilder();
  await replica.commit(sql);
  await replica.close();
  return openReader(replica.store, { workers: 1, ...options });
}
