// What the caller's thread and a worker say to each other. The caller's thread has the replica, its views and every
// page. A worker has SQLite and its connections, and knows nothing of stores.
//
// 1. A new worker reports `ready`.
// 2. It is sent one `Request` at a time, and ends each with an `Outcome`, after any number of `rows`.
// 3. Meanwhile it makes `Call`s, one at a time, and waits for each answer: a run of pages, or a `Reply`.
// 4. An outcome with a `pause` has no rows. The same `run` comes again once the pages are there, to any worker.
//
// A statement's views are chosen as it is sent, one for each database file of its connection. A call names a view by
// its `file`: 0 for `main`, and then those in `RunRequest.attached`.
import { type ErrorCode, LitetapError } from '../base/errors.js';
import type { Budget, Wanted } from '../prefetch/passes/passes.js';
import type { SetupOutline } from '../sql/setup.js';
import type { Fact, ViewInfo } from '../sql/vfs/backend.js';
import { SqliteError } from '../sql/vfs/explain.js';
import type { Bindings, SqlValue } from '../sqlite/values.js';
import type { Description } from './api.js';
import type { HistoryQuestion } from './history-tables.js';

export interface WorkerSettings {
  readonly tempBytes: number;
  /** The most that its statements' pages may take beyond memory. */
  readonly spillBytes: number;
  readonly workerMemory: number;
}

export interface Opening {
  readonly cacheBytes: number;
  /** Steps, or a module's URL. */
  readonly setup: readonly SetupOutline[] | string;
}

export interface Statement {
  readonly sql: string;
  readonly params: Bindings;
  /** `cursor` gives one batch and waits to be asked for the next. `warm` runs to the end, and gives no rows. */
  readonly mode: 'all' | 'first' | 'cursor' | 'warm' | 'describe';
  readonly bigints: boolean;
  readonly maxRows: number;
  readonly maxBytes: number;
  truncate?: boolean;
  /** Each batch is one value: its rows as sqlite/packed-rows.ts has them. */
  packed?: boolean;
}

interface Addressed {
  readonly connection: number;
  /** Identifies the statement, from its `run` to its end. */
  readonly id: number;
}

export interface RunRequest extends Addressed, Statement {
  readonly type: 'run';
  readonly views: readonly ViewInfo[];
  /** The schema name for each view after the first. The worker attaches and detaches to match. */
  attached?: readonly string[];
  /** Whether the connection goes back to the pool afterwards, so that nothing may be left on it. */
  readonly pooled: boolean;
  readonly mayPause: boolean;
  /** It should pause rather than block its worker, however much work that throws away. */
  mustPause?: boolean;
  /** Its outcomes say which pages of `main` SQLite asked for. */
  listsPages?: boolean;
  /** For a role: the id of what it may read of these views. */
  grant?: number;
  /** Set if the connection has to be opened first. */
  opening?: Opening;
  /** If it pauses, it runs no pass. */
  skipsPass?: boolean;
  /** From its last pause. */
  budget?: Budget;
}

/** One of a group of jobs, which share an `id`. See jobs.ts. */
export interface JobRequest {
  readonly type: 'job';
  readonly id: number;
  readonly job: unknown;
  /** With the group's first job in this worker. */
  readonly opening?: { readonly kind: string; readonly opening: unknown };
}

export type StatementRequest = RunRequest | (Addressed & { readonly type: 'next' });
/** Each is answered by one `Outcome`. */
export type Request = StatementRequest | JobRequest;
/** These get no answer. */
export type Notice =
  { readonly type: 'finish'; readonly id: number } | { readonly type: 'close'; readonly connection: number };

/** Why a statement was given up, to be run again from its start. */
export interface Pause {
  /** It has come too far to be started again and again, and will wait in its worker from now on. */
  readonly blocks: boolean;
  /** What to fetch, beside the page that it stopped for. */
  readonly wanted?: Wanted;
  readonly budget?: Budget;
}

/** Flags that are false are left out, since every field costs time to send. */
export interface Outcome {
  readonly type: 'outcome';
  columns: string[];
  /** Row after row. */
  values: SqlValue[];
  pages: number;
  hasMore?: boolean;
  truncated?: boolean;
  /** All of the statement's so far. */
  warnings?: string[];
  inTransaction?: boolean;
  /** The connection now differs from a new one. */
  isDirty?: boolean;
  /** The connection has not been opened, and the next statement must try again. */
  isUnopened?: boolean;
  /** The worker keeps much more memory than its caches need. */
  isGrown?: boolean;
  pause?: Pause;
  /** As in a `PageCall`. */
  trail?: number[];
  pageList?: number[];
  /** What a job gave. */
  value?: unknown;
  description?: Description;
  error?: SentError;
}

/** A number for a page of any of a connection's files. Those of `main` stay small integers. */
export const pageKey = (file: number, page: number) => file * 2 ** 32 + page;
export const fileOfKey = (key: number) => Math.floor(key / 2 ** 32);
export const pageOfKey = (key: number) => key % 2 ** 32;

export interface PageCall {
  readonly type: 'page';
  readonly file: number;
  readonly page: number;
  /**
   * Whether the answer waits for a page that is not at hand. Otherwise it is an empty run. The page is requested all the
   * same, unless it is only for a `pass`.
   */
  readonly waits: 'always' | 'if-foreseen' | 'never' | 'pass';
  /** The keys of the pages that were read without a call, since the last. */
  readonly trail: number[];
}

/** The worker waits until each of these is answered. */
export type Call =
  | PageCall
  /** Answered once the pages have come, for a statement that cannot pause. */
  | { readonly type: 'fetch'; readonly wanted: Wanted }
  /** Answered with the chunks of a `PageSet` of the pages at hand, or with nothing. */
  | { readonly type: 'filter'; readonly file: number }
  /** Answered with the `Stakes` of the statement's link. */
  | { readonly type: 'stakes' }
  | { readonly type: 'ask'; readonly question: unknown }
  /** Answered with the statement's `Grant`, which the worker then keeps by its id. */
  | { readonly type: 'grant' }
  | { readonly type: 'fact'; readonly file: number; readonly name: Fact }
  | { readonly type: 'history'; readonly question: HistoryQuestion }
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

export function openReply(reply: Reply): unknown {
  if ('error' in reply) throw receiveError(reply.error);
  return reply.value;
}

export function receiveError({ code, message, sqlite, cause }: SentError): LitetapError {
  return new LitetapError(code, message, {
    cause: sqlite ? new SqliteError(sqlite.message, sqlite.code) : cause,
  });
}
