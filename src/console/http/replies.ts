// What the server's routes answer, as far as the page reads it. docs/server.md is the contract.

export type Value = null | number | string | { $int: string } | { $float: string } | { $blob: string };

export interface Position {
  readonly txid: string;
  readonly time: string;
}

/** A reply to a request that named a point. A time that is still to come gives a warning. */
export interface Warned {
  readonly warnings?: readonly string[];
}

export interface Failure {
  readonly code: string;
  readonly message: string;
}

export interface Rows {
  readonly columns: string[];
  readonly rows: Value[][];
  /** Whether the server's limits left rows out. */
  readonly truncated?: boolean;
}

export interface Answer extends Rows, Position, Warned {
  readonly stats: { readonly durationMs: number; readonly requests: number; readonly bytes: number };
}

/** Durations are in seconds. */
export interface ReplicaStatus {
  readonly url: string;
  readonly state: 'following' | 'restarted' | 'stalled' | 'unreachable';
  readonly txid: string;
  readonly lag: number;
  readonly restarts: number;
  readonly age: number;
  readonly maxAge: number | null;
  readonly tooOld: boolean;
  readonly timeZone: string;
  readonly lastError?: Failure | null;
  readonly pageSize: number;
  readonly pageCount: number;
}

export interface Panel {
  readonly title: string;
  readonly sql: string;
  readonly view: 'table' | 'number' | 'line' | 'bars';
}

export interface Dashboard {
  readonly name: string;
  readonly title: string;
  readonly panels: readonly Panel[];
}

export interface DashboardAnswer extends Position, Warned {
  readonly panels: readonly (Rows | { readonly error: Failure })[];
}

export interface SchemaChange {
  readonly type: 'create' | 'drop' | 'alter';
  readonly object: string;
  readonly name: string;
  readonly old: string | null;
  readonly new: string | null;
}

export interface TableChanges {
  readonly table: string;
  readonly inserts: number;
  readonly updates: number;
  readonly deletes: number;
}

export interface Diff extends Warned {
  readonly from: Position;
  readonly to: Position;
  readonly schema: readonly SchemaChange[];
  readonly tables: readonly TableChanges[];
}

export type NamedValues = Readonly<Record<string, Value>>;

export interface RowChange {
  readonly type: 'insert' | 'update' | 'delete';
  readonly key: NamedValues;
  readonly old: NamedValues | null;
  readonly new: NamedValues | null;
  readonly changed: readonly string[];
}

export interface DiffRows {
  readonly columns: readonly string[];
  readonly rows: readonly RowChange[];
  readonly next: number | null;
}

export interface Finding {
  readonly outcome: 'found' | 'always' | 'never';
  readonly first: Position | null;
  readonly before: Position | null;
}

export interface Period {
  readonly since: string;
  readonly until: string;
}

export interface Stored {
  readonly files: number;
  readonly bytes: number;
}

export interface Writes extends Period {
  readonly transactions: number;
  readonly bytes: number;
}

export interface BackupInfo extends Stored {
  readonly newest: { readonly time: string; readonly age: number } | null;
  readonly earliest: { readonly time: string } | null;
  readonly points: number;
  readonly levels: readonly (Stored & { readonly level: number })[];
  /** What Litestream 0.3 wrote. */
  readonly generations: readonly { readonly from: string; readonly to: string; readonly bytes: number }[];
  readonly gaps: readonly unknown[];
  readonly problems: readonly string[];
  readonly chart: {
    readonly levels: readonly { readonly level: number; readonly spans: readonly (Period & Stored)[] }[];
    readonly gaps: readonly (Period & { readonly from: string; readonly to: string })[];
    readonly writes: readonly Writes[];
  };
}

export interface Progress {
  readonly step: string;
  readonly done: number;
  readonly total?: number;
}

export interface VerifyReport extends Stored {
  readonly status: 'sound' | 'damaged' | 'stale';
  readonly lastGood: { readonly time: string } | null;
  readonly faults: readonly { readonly file: string | null; readonly message: string }[];
  readonly unchecked: readonly string[];
}
