import { LitetapError } from '../../base/errors.js';
import { NOT_SQLITE } from '../../sqlite/header.js';
import { READ_ONLY_MESSAGE } from './pragmas.js';
import { CORRUPT, NOMEM, NOTADB, READONLY, TOOBIG } from './wa-sqlite.js';

const MISSING_MODULE = /no such module: (rtree\w*|geopoly|fts[34]\w*)/i;

/** What SQLite said; it is the `cause` of our error. */
export class SqliteError extends Error {
  override readonly name = 'SqliteError';

  constructor(
    message: string,
    /** SQLite's extended result code. */
    readonly code: number,
  ) {
    super(message);
  }
}

/** SQLite's complaint as one of our errors. */
export function fromSqlite(cause: { readonly code: number; readonly message: string }): LitetapError {
  const { code, message } = cause;
  const options = { cause };
  switch (code & 0xff) {
    case READONLY:
      return new LitetapError('READ_ONLY', READ_ONLY_MESSAGE, options);
    case CORRUPT:
      return new LitetapError('DATABASE_CORRUPT', message, options);
    case NOTADB:
      return new LitetapError('DATABASE_CORRUPT', `${message}: ${NOT_SQLITE}`, options);
    case NOMEM:
      return new LitetapError(
        'LIMIT_EXCEEDED',
        'the query needs more memory than a worker may use (workerMemory)',
        options,
      );
    case TOOBIG:
      return new LitetapError('LIMIT_EXCEEDED', message, options);
  }
  if (!MISSING_MODULE.test(message)) return new LitetapError('SQL_ERROR', message, options);
  const why =
    'this build of SQLite has no R*Tree, FTS3 or FTS4; other tables can be read, or use `litetap restore`';
  return new LitetapError('UNSUPPORTED', `${message} (${why})`, options);
}
