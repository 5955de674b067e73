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
import type { Chart } from '../serving/chart.js';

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
export interface ReplicaStatus extends Omit<Stats, 'lastError'> {
  readonly url: string;
  readonly lastError: Failure | null;
  readonly age: number;
  readonly maxAge: number | null;
  readonly tooOld: boolean;
  readonly timeZone: string;
  readonly snapshots: boolean;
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

export interface DashboardAnswer<V = Value> extends Position, Warned {
  readonly panels: readonly (Rows<V> | { readonly error: Failure })[];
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
