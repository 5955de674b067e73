// What the operations answer: the one definition, for the server, MCP and the console. It holds only types.
// `V` is how a SQL value is held. Operations give `SqlValue`; the default is its form in JSON.

import type { Position, QueryStats, Stats } from '../../client/api.js';
import type { Progress } from '../../client/backup-options.js';
import type {
  DiffSummary,
  RowChange as LibraryRowChange,
  Merged,
  SchemaChange,
  TableSummary,
} from '../../history/api.js';
import type { VerifyReport } from '../../verify/api.js';
import type { Finding as Found, HistoryResult, RowVersion as LibraryRowVersion } from '../history/api.js';
import type { ReplicaInfo, TableCost } from '../info-api.js';
import type { Chart } from './chart.js';

export type {
  Merged,
  Position,
  Progress,
  SchemaChange,
  TableCost,
  TableSummary as TableChanges,
  VerifyReport,
};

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

/** These are of all the databases together, so a role that sees less is not told them. */
type Shared = 'cacheBytes' | 'cacheSize' | 'workers' | 'queuedQueries';

/** Durations are in seconds. */
export interface DatabaseStatus extends Omit<Stats, 'lastError' | Shared>, Partial<Pick<Stats, Shared>> {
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
  /** Milliseconds. The panel charts its one row over this much of the past. */
  readonly over?: number;
  /** `sql` runs on every database of a directory, and this on their rows. */
  readonly thenSql?: string;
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

export interface ColumnChanges {
  readonly table: string;
  readonly renamed: readonly { readonly old: string; readonly name: string }[];
  /** With how many values each had, other than NULL. */
  readonly dropped: readonly { readonly name: string; readonly values: number }[];
}

export interface Diff extends DiffSummary, Warned {
  readonly columns: readonly ColumnChanges[];
}

export interface UndoSummary extends Omit<Diff, 'columns'> {
  readonly tables: (TableSummary & { readonly columns: readonly string[] })[];
}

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
  /** How many there are in all pages, if `type` or `rows` has narrowed them. */
  readonly total?: number;
}

export interface Finding extends Found, Warned {}

export interface BackupInfo extends ReplicaInfo {
  readonly chart: Chart;
}

export type Writes = Chart['writes'][number];
export type Period = Pick<Writes, 'since' | 'until'>;
export type Stored = Pick<ReplicaInfo, 'files' | 'bytes'>;

export interface RowVersion<V = Value>
  extends Omit<LibraryRowVersion, 'key' | 'old' | 'new'>,
    Pick<RowChange<V>, 'key' | 'old' | 'new'> {}

export interface RowVersions<V = Value> extends Warned {
  /** Oldest first. */
  readonly versions: readonly RowVersion<V>[];
  /** Whether older ones were left out. */
  readonly truncated: boolean;
}

export interface SeriesRow<V = Value> extends Omit<HistoryResult, 'columns' | 'rows'> {
  /** Null if the query gave no row, and missing with an `error`. */
  readonly values?: readonly V[] | null;
}

export interface Series<V = Value> extends Warned {
  readonly columns: readonly string[];
  readonly rows: readonly SeriesRow<V>[];
  readonly truncated?: boolean;
}

export interface AcrossAnswer<V = Value> extends Rows<V> {
  /** How many the rows come from. */
  readonly databases: number;
  /** Those that a partial answer leaves out. */
  readonly failed: readonly { readonly database: string; readonly error: Failure }[];
}

export interface ColumnSchema {
  readonly name: string;
  readonly type: string;
  readonly isKey: boolean;
  readonly notNull: boolean;
  /** It reads as NULL for this role. */
  readonly hidden: boolean;
}

export interface TableSchema {
  readonly name: string;
  readonly kind: 'table' | 'view' | 'virtual';
  readonly columns: readonly ColumnSchema[];
  /** Without `parentColumns`, a key refers to its parent's primary key. */
  readonly foreignKeys: readonly { columns: string[]; parent: string; parentColumns: string[] }[];
  readonly rows?: { readonly count: number; readonly precision: 'exact' | 'about' | 'at least' };
}

export interface SchemaAnswer extends Position, Warned {
  readonly tables: readonly TableSchema[];
}

export interface Permissions {
  /** Null for one who may read everything. */
  readonly role: string | null;
  /** `diff` is for all that reads pages, which the history of rows and `/info/tables` do too. */
  readonly may: Readonly<Record<'past' | 'diff' | 'undo' | 'verify' | 'info' | 'fleet', boolean>>;
}
