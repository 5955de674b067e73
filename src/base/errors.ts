/** What went wrong, in a form that programs can rely on. docs/guarantees.md says what to do about each. */
export type ErrorCode =
  // The caller's input
  | 'INVALID_ARGUMENT'
  | 'INVALID_URL'
  | 'INVALID_TIME'
  | 'MISSING_DEPENDENCY'
  // The store
  | 'STORE_DENIED'
  | 'STORE_MISCONFIGURED'
  | 'STORE_UNAVAILABLE'
  | 'FILE_MISSING'
  | 'FILE_CHANGED'
  // The replica
  | 'REPLICA_EMPTY'
  | 'REPLICA_GAP'
  | 'REPLICA_CORRUPT'
  | 'POINT_UNAVAILABLE'
  | 'SNAPSHOT_EXPIRED'
  | 'STALE'
  // The query
  | 'SQL_ERROR'
  | 'DATABASE_CORRUPT'
  | 'READ_ONLY'
  | 'FORBIDDEN'
  | 'NEEDS_CONNECTION'
  | 'IN_TRANSACTION'
  | 'UNSUPPORTED'
  | 'LIMIT_EXCEEDED'
  | 'BUSY'
  | 'ABORTED'
  | 'TIMEOUT'
  | 'WORKER_FAILED'
  | 'CLOSED'
  // This machine
  | 'LOCAL_IO';

const RETRYABLE: ReadonlySet<ErrorCode> = new Set([
  'STORE_UNAVAILABLE',
  'SNAPSHOT_EXPIRED',
  'STALE',
  'BUSY',
  'WORKER_FAILED',
]);

/** Every error that litetap raises. */
export class LitetapError extends Error {
  override readonly name = 'LitetapError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  /** Whether the same call may succeed if it is simply made again. */
  get retryable(): boolean {
    return RETRYABLE.has(this.code);
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is LitetapError {
  return error instanceof LitetapError && codes.includes(error.code);
}

/** For `catch`: an error with one of these codes becomes undefined, and any other is thrown on. */
export function ignoring(...codes: ErrorCode[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

export function invalid(message: string): LitetapError {
  return new LitetapError('INVALID_ARGUMENT', message);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Passes our own errors through and files any other under `code`. */
export function toLitetapError(error: unknown, code: ErrorCode): LitetapError {
  return error instanceof LitetapError ? error : new LitetapError(code, messageOf(error), { cause: error });
}

/** The error for an aborted signal: its reason if that is ours, else `TIMEOUT` or `ABORTED`. */
export function abortError(signal: AbortSignal): LitetapError {
  const reason: unknown = signal.reason;
  if (reason instanceof LitetapError) return reason;
  return reason instanceof Error && reason.name === 'TimeoutError'
    ? new LitetapError('TIMEOUT', 'the operation timed out', { cause: reason })
    : new LitetapError('ABORTED', 'the operation was cancelled', { cause: reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}
