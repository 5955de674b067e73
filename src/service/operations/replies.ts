// What the operations answer: the one definition, for the server, MCP and the console. It holds only types.
// `V` is how a SQL value is held. Operations give `SqlValue`; the default is its form in JSON.

import type { Position, QueryStats, Stats } from '../../client/api.js';
import type { Progress } from '../../client/backup-options.js';
import type {
  DiffSummary,
  RowChange as LibraryRowChange,
  SchemaChange,
  TableSummary,
} from '../../history/api.js';
import type { VerifyReport } from '../../verify/api.js';
import type { Finding as Found } from '../history/api.js';
import type { ReplicaInfo } from '../info-api.js';
import type { Chart } from './chart.js';

export type { Position, Progress, SchemaChange, TableSummary as TableChanges, VerifyReport };

/** Those that JSON lacks are objects with one `$` key. */
export type Value = null | number | string | { $int: string } | { $float: string } | { $blob: string };

/** Sentences to show the user, such as that a time is still to come. */
export interface Warned {
  readonly warnings?: readonly string[];
}

export interface Failure {
  readonly code: string;
  readonly message: string;
}

export interface Rows<V = Value> extends Warned {
  readonly columns: string[];
  readonly rows: V[][];
  /** Whether the limits left rows out. */
  readonly truncated?: boolean;
}

/** A query's result, with `rowMode: "array"`. */
export interface Answer<V = Value> extends Rows<V>, Position {
  readonly stats: QueryStats;
  readonly attached?: Record<string, Position>;
}

/** Durations are in seconds. */
export interface DatabaseStatus extends Omit<Stats, 'lastError'> {
  readonly url: string;
  readonly lastError: Failure | null;
  readonly age: number;
  readonly maxAge: number | null;
  readonly tooOld: boolean;
  readonly timeZone: string;
}

export interface ReplicaStatus extends DatabaseStatus {
  readonly snapshots: boolean;
  /** Differs from one start of the server to the next. */
  readonly instance: string;
}

/** A database of a directory. What could not be read is null. */
export interface FleetEntry {
  readonly name: string;
  /** Of the newest transaction. The age is in seconds. */
  readonly time: string | null;
  readonly age: number | null;
  readonly tooOld: boolean;
  /** Of the database, and of its backup, in bytes. */
  readonly size: number | null;
  readonly bytes: number;
  readonly gaps: number;
  readonly error?: Failure;
}

export interface Fleet {
  readonly databases: readonly FleetEntry[];
}

export interface Panel {
  readonly title: string;
  readonly sql: string;
  readonly view: 'table' | 'number' | 'line' | 'bars';
}

export interface Dashboard {
  /** The file's name, without its folder and extension. */
  readonly name: string;
  readonly title: string;
  readonly panels: readonly Panel[];
}

/** It is `pending` only in a partial result. */
export type PanelAnswer<V = Value> = Panel &
  (Rows<V> | { readonly error: Failure } | { readonly pending: true });

export interface DashboardAnswer<V = Value> extends Position, Warned {
  readonly title: string;
  readonly panels: readonly PanelAnswer<V>[];
}

export interface Diff extends DiffSummary, Warned {}

export type NamedValues<V = Value> = Readonly<Record<string, V>>;

export interface RowChange<V = Value> extends Omit<LibraryRowChange, 'key' | 'old' | 'new'> {
  readonly key: NamedValues<V>;
  readonly old: NamedValues<V> | null;
  readonly new: NamedValues<V> | null;
}

export interface DiffRows<V = Value> extends Pick<Diff, 'from' | 'to' | 'warnings'> {
  /** Those of the table at `to`, and then any that only `from` has. */
  readonly columns: readonly string[];
  readonly rows: readonly RowChange<V>[];
  /** The next page's offset. */
  readonly next: number | null;
}

export interface Finding extends Found, Warned {}

export interface BackupInfo extends ReplicaInfo {
  readonly chart: Chart;
}

export type Writes = Chart['writes'][number];
export type Period = Pick<Writes, 'since' | 'until'>;
export type Stored = Pick<ReplicaInfo, 'files' | 'bytes'>;
