// What the caller's thread and a worker say to each other.
import type { MessagePort } from 'node:worker_threads';
import { type ErrorCode, LitetapError } from '../base/errors.js';
import type { Bindings, SqlValue } from '../sqlite/values.js';
import type { Fact, ViewInfo } from '../vfs/backend.js';
import { SqliteError } from '../vfs/explain.js';
import type { Description, FunctionOptions } from './api.js';

export interface WorkerSettings {
  readonly tempBytes: number;
  readonly workerMemory: number;
}

export interface WorkerData extends WorkerSettings {
  readonly shared: ArrayBufferLike;
  /** For requests and reports, and the count of those sent each way. */
  readonly port: MessagePort;
  readonly counts: SharedArrayBuffer;
  /** Carries the replies to calls, which the worker takes while it is blocked. */
  readonly replies: MessagePort;
  /** The state of the worker's `ImportGate`. */
  readonly imports: SharedArrayBuffer;
}

/** A set-up hook's calls, made on the caller's thread and replayed in the worker. */
export type SetupStep =
  | { readonly kind: 'exec'; readonly sql: string }
  | {
      readonly kind: 'function';
      readonly name: string;
      readonly length: number;
      readonly options: FunctionOptions;
    }
  | { readonly kind: 'collation'; readonly name: string };

export interface Opening {
  readonly cacheBytes: number;
  /** Steps, or a module's URL. */
  readonly setup: readonly SetupStep[] | string;
}

export interface Statement {
  readonly sql: string;
  readonly params: Bindings;
  /** `cursor` gives one batch and waits to be asked for the next. */
  readonly mode: 'all' | 'first' | 'cursor' | 'describe';
  readonly bigints: boolean;
  readonly maxRows: number;
  readonly maxBytes: number;
}

interface Addressed {
  readonly connection: number;
  /** Identifies the statement, from its `run` to its end. */
  readonly id: number;
}

export interface RunRequest extends Addressed, Statement {
  readonly type: 'run';
  readonly view: ViewInfo;
  /** Whether the connection goes back to the pool afterwards, so that nothing may be left on it. */
  readonly pooled: boolean;
  readonly opening: Opening | undefined;
}

/** Each is answered by one `Outcome`. */
export type Request = RunRequest | (Addressed & { readonly type: 'next' });
/** These get no answer. */
export type Notice =
  (Addressed & { readonly type: 'finish' }) | { readonly type: 'close'; readonly connection: number };

export interface Outcome {
  readonly type: 'outcome';
  readonly columns: string[];
  /** Row after row. */
  readonly values: SqlValue[];
  readonly hasMore: boolean;
  readonly pages: number;
  readonly inTransaction: boolean;
  /** Whether the connection now differs from a new one. */
  readonly isDirty: boolean;
  /** The connection could not be opened, and the next statement must try again. */
  readonly isUnopened?: boolean;
  readonly description?: Description;
  readonly error?: SentError;
}

/** The worker blocks until each of these is answered. */
export type Call =
  | {
      readonly type: 'page';
      readonly page: number /** Slots read since the last call. */;
      readonly trail: number[];
    }
  | { readonly type: 'fact'; readonly name: Fact }
  | { readonly type: 'travel'; readonly point: string }
  | { readonly type: 'pollInterval'; readonly ms: number | undefined }
  | { readonly type: 'callback'; readonly step: number; readonly args: SqlValue[] };

export type Reply = { readonly value: unknown } | { readonly error: SentError };
export type Report =
  { readonly type: 'ready' } | { readonly type: 'rows'; readonly values: SqlValue[] } | Outcome | Call;

/** Errors lose their class and fields between threads. */
export interface SentError {
  readonly code: ErrorCode;
  readonly message: string;
  readonly sqlite?: { readonly code: number; readonly message: string };
  readonly cause?: Error;
}

export function sendError({ code, message, cause }: LitetapError): SentError {
  if (cause instanceof SqliteError)
    return { code, message, sqlite: { code: cause.code, message: cause.message } };
  return { code, message, cause: cause instanceof Error ? new Error(cause.message) : undefined };
}

export function receiveError({ code, message, sqlite, cause }: SentError): LitetapError {
  return new LitetapError(code, message, {
    cause: sqlite ? new SqliteError(sqlite.message, sqlite.code) : cause,
  });
}
