import { LitetapError } from '../../base/errors.js';
import { parseDuration } from '../../base/parse-time.js';
import { andThen, type Eventually, FACTS, perform } from './backend.js';
import type { ReplicaFile } from './replica-file.js';
import { inTransactionError } from './snapshot.js';
import type { SqliteModule } from './wa-sqlite.js';

export const READ_ONLY_MESSAGE = 'litestream is a read only vfs';

/** `undefined` leaves the pragma to SQLite, and `null` answers it with no row. */
type Answer = Eventually<string | null | undefined>;

export function travel(module: SqliteModule, file: ReplicaFile, point: string): Eventually<void> {
  if (file.isLocked || (file.db !== 0 && !module._sqlite3_get_autocommit(file.db)))
    throw inTransactionError();
  return file.backend.replica?.travel(point);
}

export function answerPragma(
  module: SqliteModule,
  file: ReplicaFile,
  name: string,
  value: string | undefined,
): Answer {
  if (name === 'locking_mode' && value?.toLowerCase() === 'exclusive') {
    throw new LitetapError(
      'UNSUPPORTED',
      'an exclusive lock would never let go of its snapshot; use a transaction',
    );
  }
  // SQLite is shown a rollback journal, but Litestream replicates only databases in WAL mode.
  if (name === 'journal_mode' && (value ?? 'wal').toLowerCase() === 'wal') return 'wal';
  const { replica } = file.backend;
  if (!replica || !name.startsWith('litestream_')) {
    return value === undefined
      ? andThen(perform(file.correct(name)), (number) => number?.toString())
      : undefined;
  }

  const subject = name.slice('litestream_'.length);
  if (subject === 'time' && value !== undefined) return andThen(travel(module, file, value), () => null);
  if (subject === 'poll_interval') return andThen(replica.setPollInterval(parseInterval(value)), String);
  if (subject === 'write_enabled') {
    if (value === undefined) return '0';
    if (/^(0|false|off)$/i.test(value)) return null;
    throw new LitetapError('READ_ONLY', READ_ONLY_MESSAGE);
  }
  const fact = FACTS.find((known) => known === subject);
  // SQLite ignores a pragma that it does not know, so a misspelt trip in time would silently stay in the present.
  if (!fact) throw new LitetapError('SQL_ERROR', `no such pragma: ${name}`);
  if (value !== undefined) throw new LitetapError('SQL_ERROR', `${name} is read-only`);
  return replica.fact(fact);
}

export function parseInterval(value: string | undefined): number | undefined {
  if (value === undefined) return undefined;
  const ms = /^\d+$/.test(value) ? Number(value) : parseDuration(value);
  if (ms) return ms;
  throw new LitetapError(
    'INVALID_ARGUMENT',
    "litestream_poll_interval takes milliseconds, or a duration such as '5s'",
  );
}
