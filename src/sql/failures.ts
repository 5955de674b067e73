import type { LitetapError } from '../base/errors.js';
import type { Sqlite } from './sqlite.js';
import { fromSqlite, SqliteError, toFailure } from './vfs/explain.js';
import type { Vfs } from './vfs/vfs.js';
import { OK } from './vfs/wa-sqlite.js';

/** A callback can give SQLite only a code. Its real error waits here, for the call on that connection to return. */
export class Failures {
  pending: LitetapError | undefined;
  /** Why a module last refused to connect a table. Some pragmas pass over such a table, so SQLite decides if it counts. */
  refusal: LitetapError | undefined;
  /** Whether a read has failed since this was last cleared. */
  hasFailedRead = false;

  constructor(
    readonly sqlite: Sqlite,
    readonly vfs: Vfs,
    readonly db: number,
  ) {}

  /** The first one counts. Gives that. */
  note(error: unknown): LitetapError {
    const failure = toFailure(error, 'SQL_ERROR');
    this.pending ??= failure;
    return this.pending;
  }

  /** SQLite carries on past a failed collation and some failed reads, so those count whatever the code. */
  check(code: number): void {
    const cause = this.vfs.takeCause();
    if (cause) this.hasFailedRead = true;
    const failure = this.pending ?? cause;
    this.pending = undefined;
    if (failure) throw failure;
    if (code === OK) return;
    const { module, values } = this.sqlite;
    const message = values.text(module._sqlite3_errmsg(this.db));
    if (message === this.refusal?.message) throw this.refusal;
    throw fromSqlite(new SqliteError(message, module._sqlite3_extended_errcode(this.db)));
  }
}
