// SQLite on the local file, for what only SQLite can work out. It runs in a worker and blocks.
import { createTempStorage } from '../../../platform/node/temp-storage.js';
import { Connection } from '../../../sql/connection.js';
import type { Profile } from '../../../sql/profile.js';
import type { Sqlite } from '../../../sql/sqlite.js';
import { type Backend, now } from '../../../sql/vfs/backend.js';
import { Vfs } from '../../../sql/vfs/vfs.js';
import type { DatabaseSize } from '../../../sqlite/header.js';
import type { ReadPage } from '../structure/page-reader.js';

/** The file that SQLite is about to open. */
let opening: Backend | undefined;

const localVfs = ({ module }: Sqlite) =>
  new Vfs(module, {
    name: 'local',
    isAsync: false,
    tempBytes: Number.POSITIVE_INFINITY,
    createTemp: createTempStorage,
    openBackend: () => opening as Backend,
  });

export function connect(
  sqlite: Sqlite,
  { pageSize, pageCount }: DatabaseSize,
  page: ReadPage,
  profile: Profile,
): Connection {
  opening = { peek: () => ({ id: 1, lineage: 1, pageSize, pageCount }), page };
  return now(Connection.open(sqlite, sqlite.shared(localVfs), profile));
}
