import { type ErrorCode, LitetapError, toLitetapError } from '../../base/errors.js';
import { NOT_SQLITE } from '../../sqlite/header.js';
import { READ_ONLY_MESSAGE } from './pragmas.js';
import { CORRUPT, NOMEM, NOTADB, READONLY, TOOBIG } from './wa-sqlite.js';

/** Modules that come with SQLite. */
const UNSUPPORTED_MODULE = /no such module: (geopoly|fts[34]\w+)/i;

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

/** What was thrown in or around SQLite, as one of our errors. After a trap its memory cannot be trusted, so that goes on. */
export function toFailure(error: unknown, otherwise: ErrorCode): LitetapError {
  if (error instanceof WebAssembly.RuntimeError) throw error;
  if (!(error instanceof RangeError)) return toLitetapError(error, otherwise);
  if (/call stack/.test(error.message))
    throw new WebAssembly.RuntimeError('the statement is nested too deeply');
  return fromSqlite(new SqliteError(error.message, NOMEM));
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
  return new LitetapError(
    UNSUPPORTED_MODULE.test(message) ? 'UNSUPPORTED' : 'SQL_ERROR',
    advised(message),
    options,
  );
}

/** Says what to do about something that the application's own SQLite has, and this one lacks. */
export function advised(message: string): string {
  if (/^(no such|unknown) (function|collation)/.test(message))
    return `${message}; supply it with setup (--setup) if it is the application's own`;
  if (!/^no such module/.test(message)) return message;
  return `${message}; setup (--setup) cannot add a module, so read this table in a file from \`litetap restore\``;
}
