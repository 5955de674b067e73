// The public contract of `open()`. docs/api.md is its manual.
/// <reference lib="esnext.disposable" preserve="true" />
import type { LitetapError } from '../base/errors.js';
import type { Logger } from '../base/log.js';
import type { Point, Position } from '../base/point.js';
import type { Description } from '../engine/api.js';
import type { HealthState, ReplicaEvents, ReplicaOptions, ReplicaStats } from '../replica/options.js';
import type { Status } from '../replica/timeline.js';
import type { Role } from '../sql/access/role.js';
import type { AggregateOptions, FunctionOptions, SetupConnection } from '../sql/api.js';
import type { Parameter, Row, SqlValue } from '../sqlite/values.js';
import type { LinkEstimate } from '../store/link.js';
import type { StoreSettings } from '../store/open-store.js';
import type { Sql } from './sql.js';

export type {
  AggregateOptions,
  Description,
  FunctionOptions,
  HealthState,
  Logger,
  Parameter,
  Point,
  Position,
  Role,
  Row,
  SetupConnection,
  SqlValue,
  Status,
};

/** By position, or by name with or without its `:`, `@` or `$`. */
export type Parameters = readonly Parameter[] | Readonly<Record<string, Parameter>>;

export interface QueryOptions {
  readonly signal?: AbortSignal;
  /** Milliseconds, queueing included; for `iterate()`, of each wait for more rows. 0 is no limit. */
  readonly timeout?: number;
  /** `'array'` gives each row as an array in column order, which keeps columns that share a name. */
  readonly rowMode?: 'object' | 'array';
  /** `'bigint'` keeps SQLite's two number types apart, both ways: INTEGER is bigint and REAL is number. */
  readonly integers?: 'auto' | 'bigint';
  /** More rows than this is `LIMIT_EXCEEDED`. */
  readonly maxRows?: number;
  /** Other points of this replica to read too, each as `name.table`: a point, or a handle that `at()` gave. */
  readonly attach?: Readonly<Record<string, Point | Database>>;
}

/** What one statement cost. */
export interface QueryStats extends LinkEstimate {
  readonly durationMs: number;
  /** Pages that SQLite asked for, beyond those that its connection already held. */
  readonly pages: number;
  /** Range requests started for this statement, read-ahead included, and their size. */
  readonly requests: number;
  readonly bytes: number;
  /** The part of `bytes` that held pages which the statement then read. */
  readonly bytesUsed: number;
}

export interface Result<T = Row> extends Position {
  readonly columns: string[];
  readonly rows: T[];
  readonly stats: QueryStats;
  /** With `attach`: the state that each name meant. */
  readonly attached?: Record<string, Position>;
  /** What to know of these rows, if anything: for one, that some text was not valid UTF-8. */
  readonly warnings?: string[];
}

export interface RowIterator<T = Row> extends AsyncIterableIterator<T>, AsyncDisposable {
  /** Starts the statement if need be. `stats` and `warnings` are those so far. */
  info(): Promise<Omit<Result, 'rows'>>;
  return(): Promise<IteratorResult<T>>;
}

export interface LiveOptions extends QueryOptions {
  /** Ends the live query, without an error. */
  readonly signal?: AbortSignal;
  /**
   * Milliseconds that it may fall behind, through an outage or a stall, before it fails with `STALE`.
   * Default: the handle's `maxLag`, or else 30,000 more than the poll interval. `Infinity` waits for ever.
   */
  readonly maxLag?: number;
}

/** It starts at the first `next()`, and ends with `return()`, its signal or its handle. */
export interface LiveQuery<T = Row> extends AsyncIterableIterator<Result<T>>, AsyncDisposable {
  return(): Promise<IteratorResult<Result<T>>>;
}

/** Each call runs one statement. With a `sql` template, pass `undefined` for `params`. */
export interface Queryable {
  all<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): Promise<T[]>;
  /** The first row; the rest are not computed. */
  get<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): Promise<T | undefined>;
  /** The rows with their column names, TXID and cost. */
  query<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): Promise<Result<T>>;
  /** Rows from one snapshot, in constant memory. */
  iterate<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): RowIterator<T>;
  /** A statement's columns and parameters, without running it. */
  describe(sql: string, options?: Pick<QueryOptions, 'signal' | 'timeout' | 'attach'>): Promise<Description>;
}

/** One snapshot on one connection. */
export interface Transaction extends Queryable, Position {}

export interface TransactionOptions {
  /** How often to run the function again, on a newer snapshot, after `SNAPSHOT_EXPIRED`. Default 0. */
  readonly retries?: number;
  readonly signal?: AbortSignal;
}

/** A SQLite connection of one's own, for `BEGIN`, temp tables and pragmas. */
export interface Connection extends Queryable, AsyncDisposable {
  readonly inTransaction: boolean;
  close(): Promise<void>;
}

export interface Stats extends ReplicaStats, Status {
  /** Pages waiting in the pending indexes of all open transactions. */
  readonly pendingPages: number;
  readonly workers: number;
  readonly queuedQueries: number;
}

export type DatabaseEvents = Record<keyof ReplicaEvents, Status>;

export interface WaitOptions {
  readonly signal?: AbortSignal;
  /** Milliseconds. Default 30,000; 0 is no limit. */
  readonly timeout?: number;
}

export interface AtOptions {
  readonly signal?: AbortSignal;
  /** The zone of this point, if it names none. Default: the `timeZone` that the database was opened with. */
  readonly timeZone?: string;
}

export interface Database extends Queryable, AsyncDisposable {
  /** The replica's URL, without secrets. */
  readonly url: string;
  /** Milliseconds between polls, for every handle on this replica. Can be set. */
  pollInterval: number;

  transaction<T>(work: (tx: Transaction) => T | Promise<T>, options?: TransactionOptions): Promise<T>;
  connection(): Promise<Connection>;
  /** The result now, and again whenever it changes. A slow consumer gets the newest. */
  live<T = Row>(sql: string | Sql, params?: Parameters, options?: LiveOptions): LiveQuery<T>;
  /**
   * Runs a statement only to bring its pages into the cache, and gives what that cost. `timeout` is as for a query.
   * They stay for as long as `cacheSize`, or `cacheDir`, has room.
   */
  warm(
    sql: string | Sql,
    params?: Parameters,
    options?: Pick<QueryOptions, 'signal' | 'timeout'>,
  ): Promise<QueryStats>;
  /**
   * Another handle, at `point`, that shares this one's cache and workers. `'latest'` follows the replica
   * and costs nothing. Closing the handle that `open()` gave closes these too.
   */
  at(point: Point, options?: AtOptions): Promise<Database>;

  status(): Status;
  /** `status()` for health checks: if polling was resting, it catches up first. */
  health(): Promise<Status>;
  /** Polls now. A failed poll shows in the status. */
  refresh(): Promise<Status>;
  stats(): Stats;
  /** Resolves once queries see `txid` or later. */
  waitFor(txid: string | bigint | number, options?: WaitOptions): Promise<Status>;
  /** Listens until the returned function is called or the handle closes. Polling does not rest meanwhile. */
  on<E extends keyof DatabaseEvents>(event: E, listener: (status: DatabaseEvents[E]) => void): () => void;

  close(): Promise<void>;
}

export interface StatementTrace extends QueryStats {
  readonly sql: string;
  readonly txid: string;
  readonly rows: number;
  readonly error?: LitetapError;
}

export interface QueryLimits {
  /** Bytes in one result of `all()` or `query()`. Default 512 MiB. */
  readonly resultBytes?: number;
  /** Bytes that one statement may fetch from the store. Default: no limit. */
  readonly fetchBytes?: number;
  /** Bytes of temp tables and sorts in one worker. Default 8 GiB. */
  readonly tempBytes?: number;
  /** Bytes of SQLite's memory in one worker. Default 1 GiB. */
  readonly workerMemory?: number;
  /** Statements waiting for a worker. Default 10,000. */
  readonly queuedQueries?: number;
  /** Transactions, iterators and connections open at once. Default 256. */
  readonly connections?: number;
}

export interface OpenOptions extends ReplicaOptions {
  /** Credentials and other settings for the store, which override the URL's. */
  readonly store?: StoreSettings;
  /** Opens in the past. */
  readonly at?: Point;
  /** The most statements that compute at once, each on a worker thread. Default: the number of cores, from 2 to 4. */
  readonly workers?: number;
  /** Default for each query's `timeout`. */
  readonly timeout?: number;
  readonly limits?: QueryLimits;
  /** Keeps every query to what this role may read. See docs/roles.md. */
  readonly role?: Role;
  /** Refuses `pragma litestream_poll_interval = …`, for when the SQL is not your own. */
  readonly fixedPollInterval?: boolean;
  /**
   * Runs for each new connection. A function runs on the caller's thread, as do the SQL functions that it
   * defines. The URL of a module with such a function as its default export runs in the worker, much faster.
   */
  readonly setup?: ((connection: SetupConnection) => void | Promise<void>) | URL;
  readonly trace?: (statement: StatementTrace) => void;
}
