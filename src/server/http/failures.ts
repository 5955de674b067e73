import { type ErrorCode, LitetapError } from '../../base/errors.js';
import { failureOf } from '../../service/operations/failure.js';

type RefusalCode = 'UNAUTHORIZED' | 'NOT_FOUND' | 'STREAM_EXPIRED' | 'INTERNAL';

/** An error as a client sees it. */
export class HttpError extends Error {
  readonly status: number;
  readonly code: ErrorCode | RefusalCode;

  constructor(status: number, code: ErrorCode | RefusalCode, message: string) {
    super(message);
    this.status = status;
    this.code = code;
  }

  toJSON(): { code: string; message: string } {
    return { code: this.code, message: this.message };
  }
}

/** 503 means that another server, or this one a moment later, may well answer. */
const STATUS: Readonly<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_URL: 400,
  INVALID_TIME: 400,
  SQL_ERROR: 400,
  NEEDS_CONNECTION: 400,
  IN_TRANSACTION: 400,
  UNSUPPORTED: 400,
  READ_ONLY: 403,
  FORBIDDEN: 403,
  REPLICA_EMPTY: 404,
  POINT_UNAVAILABLE: 404,
  LIMIT_EXCEEDED: 422,
  // The client has gone, so only the log sees this.
  ABORTED: 499,
  MISSING_DEPENDENCY: 500,
  DATABASE_CORRUPT: 500,
  LOCAL_IO: 500,
  STORE_DENIED: 502,
  STORE_MISCONFIGURED: 502,
  FILE_MISSING: 502,
  FILE_CHANGED: 502,
  REPLICA_GAP: 502,
  REPLICA_CORRUPT: 502,
  STORE_UNAVAILABLE: 503,
  SNAPSHOT_EXPIRED: 503,
  STALE: 503,
  BUSY: 503,
  WORKER_FAILED: 503,
  CLOSED: 503,
  TIMEOUT: 504,
};

export function toHttpError(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (!(error instanceof LitetapError))
    return new HttpError(500, 'INTERNAL', 'the server failed; see its log');
  return new HttpError(STATUS[error.code], error.code, failureOf(error).message);
}
