// The public contract of `openDirectory()`. docs/directories.md is its manual.
import type { Database, OpenOptions } from '../client/api.js';
import type { ReplicaStats } from '../replica/options.js';

/** Which of a directory's databases to take, by patterns such as `eu/*.db`. Default: all. */
export interface Selection {
  readonly include?: readonly string[];
  readonly exclude?: readonly string[];
}

/** `workers`, `cacheSize` and `limits` are one budget for all databases; the rest apply to each. */
export interface DirectoryOptions extends OpenOptions, Selection {
  /** Databases to keep open. Those in use are never closed, even past this number. Default 100. */
  readonly maxOpen?: number;
  /** Milliseconds without use before a database is closed. Default 60,000. */
  readonly idleTimeout?: number;
  /** As for `open()`, but the default is 10,000. */
  readonly restAfter?: number;
  /** As for `open()`, but the default is 0: an unknown name fails at once. */
  readonly wait?: number;
}

export type ListDatabasesOptions = Pick<OpenOptions, 'store' | 'retry' | 'onRequest' | 'signal'> & Selection;

/** Totals over every database since the directory was opened. */
export interface DirectoryStats
  extends Omit<ReplicaStats, 'hydration' | 'linkLatencyMs' | 'linkBytesPerSecond'> {
  readonly openDatabases: number;
  readonly workers: number;
  readonly queuedQueries: number;
}

export interface MapOptions {
  /** Databases worked on at once. Default 8. */
  readonly concurrency?: number;
  readonly signal?: AbortSignal;
}

/** How the work on one database ended. */
export type Outcome<T> =
  | { readonly database: string; readonly ok: true; readonly value: T }
  | { readonly database: string; readonly ok: false; readonly error: Error };

export interface Directory extends AsyncDisposable {
  /** Without secrets. */
  readonly url: string;
  /** The sorted names of the databases that are in the store now. */
  list(options?: { readonly signal?: AbortSignal }): Promise<string[]>;
  /**
   * A new handle on a database. It keeps working until it or the directory is closed: if the database was
   * closed for being idle, its next use opens it again. An unknown name is `REPLICA_EMPTY`.
   */
  open(name: string, options?: { readonly signal?: AbortSignal }): Promise<Database>;
  /** Runs `work` on every database, and gives the outcomes in name order. One failure does not stop the rest. */
  map<T>(
    work: (db: Database, context: { readonly name: string; readonly signal: AbortSignal }) => T | Promise<T>,
    options?: MapOptions,
  ): AsyncIterableIterator<Outcome<T>>;
  stats(): DirectoryStats;
  close(): Promise<void>;
}
