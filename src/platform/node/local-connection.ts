// SQLite on a local file, for a job in a worker.
import type { JobContext } from '../../engine/jobs.js';
import { Connection } from '../../sql/connection.js';
import type { Profile } from '../../sql/profile.js';
import type { Sqlite } from '../../sql/sqlite.js';
import { type Backend, now } from '../../sql/vfs/backend.js';
import type { TempFile } from '../../sql/vfs/temp-file.js';
import { Vfs } from '../../sql/vfs/vfs.js';
import { createTempStorage } from './temp-storage.js';

const OPS_BETWEEN_CANCEL_CHECKS = 100_000;

/** The file that SQLite is about to open. */
let opening: Backend | TempFile;

const localVfs = ({ module }: Sqlite) =>
  new Vfs(module, {
    name: 'local',
    isAsync: false,
    tempBytes: Number.POSITIVE_INFINITY,
    createTemp: createTempStorage,
    openBackend: () => opening,
  });

/** A `TempFile` can be written, once `journal_mode` is off. */
export function connectLocally(context: JobContext, file: Backend | TempFile, profile: Profile): Connection {
  const { sqlite } = context.engine;
  const progress = { ops: OPS_BETWEEN_CANCEL_CHECKS, mustStop: context.isCancelled };
  opening = file;
  return now(Connection.open(sqlite, sqlite.shared(localVfs), { ...profile, progress }));
}
