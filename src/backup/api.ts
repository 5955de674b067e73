// The public contract of the backup functions. docs/backups.md is its manual.
import type { OpenOptions, Point, Position, Row } from '../client/api.js';
import type { FileInfo, Gap, GenerationInfo, LevelInfo } from '../formats/format.js';

export type { FileInfo, Gap, GenerationInfo, LevelInfo, Position };

export interface Progress {
  /** What is being done, in a few words. */
  readonly step: string;
  readonly unit: 'bytes' | 'pages' | 'points' | 'databases';
  readonly done: number;
  /** Undefined when the end cannot be known. */
  readonly total: number | undefined;
}

/** The settings of `open()` that do not concern following. `signal` cancels the whole job. */
export interface BackupOptions
  extends Omit<OpenOptions, 'at' | 'pollInterval' | 'restAfter' | 'wait' | 'maxLag' | 'hydrate' | 'workers'> {
  /** Milliseconds to wait for an empty replica's first snapshot. Default 0. */
  readonly wait?: number;
  readonly onProgress?: (progress: Progress) => void;
}

/** A `Position`, but Litestream 0.3 has no TXIDs: only the time leads back to one of its points. */
export interface BackupPoint {
  readonly txid: string | null;
  readonly time: string;
}

export interface InfoOptions extends BackupOptions {
  /** Gives each level its `list`, at the price of a request for each file. */
  readonly listFiles?: boolean;
}

export interface ReplicaInfo {
  readonly url: string;
  /** The version of Litestream whose format holds the newest state. */
  readonly format: '0.5' | '0.3';
  /** The newest state that can be read; `age` is in seconds. Null if there is none. */
  readonly newest: (BackupPoint & { readonly age: number }) | null;
  readonly earliest: BackupPoint | null;
  /** The newest state's size in bytes. Null where it cannot be known without reading the database. */
  readonly size: number | null;
  readonly pageSize: number | null;
  /** How many states can be reached. */
  readonly points: number;
  readonly files: number;
  readonly bytes: number;
  readonly levels: LevelInfo[];
  /** What Litestream 0.3 wrote, oldest first. */
  readonly generations: GenerationInfo[];
  readonly gaps: Gap[];
  /** Damage that was met on the way. Only `verify` looks for it. */
  readonly problems: string[];
}

export interface HistoryOptions extends BackupOptions {
  /** Both ends are included. */
  readonly since?: Point;
  readonly until?: Point;
}

export interface HistoryPoint extends Position {
  /** Pages in the file that leads here: all of them, if only a snapshot does. */
  readonly pagesChanged: number;
  /** The database's size in bytes. */
  readonly size: number;
  /** The level of that file. */
  readonly level: number;
}

/** A query's result from this point on. */
export interface HistoryResult extends Position {
  readonly columns: string[];
  readonly rows: Row[];
  /** Set while a table or column that the query names does not exist. */
  readonly error?: string;
}

export interface Finding {
  /** `always`: it holds at every point tried, the earliest among them. `never`: it does not hold at the newest. */
  readonly outcome: 'found' | 'always' | 'never';
  /** The point from which the condition holds. */
  readonly first: Position | null;
  /** The point before that; for `never`, the newest. */
  readonly before: Position | null;
  /** How many points there were, and at how many the condition was run. */
  readonly points: number;
  readonly probes: number;
}

export interface VerifyOptions extends Omit<BackupOptions, 'cacheDir' | 'cacheDirSize'> {
  readonly at?: Point;
  /** Structure only: the chain, headers and page indexes. */
  readonly quick?: boolean;
  /** Every retained file, rather than only those that the point needs. */
  readonly all?: boolean;
  /** Milliseconds. A newest transaction that is older than this is a fault. */
  readonly maxAge?: number;
  /** SQL conditions that must hold. */
  readonly checks?: readonly string[];
  /** The path of the live database, which the backup must equal. `wait` gives the backup time to catch up. */
  readonly against?: string;
  /** A point that was found sound. Only what came after it is checked. */
  readonly since?: Point;
  /** The percentage of the rest to check, chosen anew on each run. */
  readonly sample?: number;
  /** A URL to GET if the backup is sound. It is kept out of logs and errors. */
  readonly heartbeat?: string | URL;
  /** The folder for the temporary copy of the database. Default: the system's. */
  readonly tempDir?: string;
}

export interface VerifyAllOptions extends VerifyOptions {
  /** Databases checked at once. Default 4. */
  readonly concurrency?: number;
}

export interface Fault {
  readonly kind: 'gap' | 'file' | 'database' | 'check' | 'differs' | 'stale';
  /** The key of the file at fault, where one can be named. */
  readonly file: string | null;
  readonly message: string;
}

export interface VerifyReport {
  readonly url: string;
  /** `differs` when it is intact but not equal to `against`, and `stale` when age is the only fault. */
  readonly status: 'sound' | 'damaged' | 'differs' | 'stale';
  /** The state that was examined: the one asked for, or the nearest before it that intact files lead to. */
  readonly point: BackupPoint | null;
  /** The newest state, up to that one, whose files and database are sound. */
  readonly lastGood: BackupPoint | null;
  readonly faults: Fault[];
  /** What was left out, and why. */
  readonly unchecked: string[];
  /** The files checked, and their size. */
  readonly files: number;
  readonly bytes: number;
  /** With `since` or `sample`. */
  readonly coverage?: Coverage;
  /** With `against`, unless the database is damaged. */
  readonly against?: LiveComparison;
  /** With `heartbeat`, if the backup is sound. */
  readonly heartbeat?: 'sent' | 'failed';
}

/** What a check of only a part read. */
export interface Coverage {
  /** As a time or `txid:<hex>`. */
  readonly since: string | null;
  /** The files that a restore needs. One that was not read whole has not had its checksum checked. */
  readonly files: { readonly file: string; readonly size: number; readonly whole: boolean }[];
  readonly pageCount: number;
  /** How many pages were written after `since`. */
  readonly changedPages: number;
  /** Ranges of page numbers, both ends included. */
  readonly sampledPages: [first: number, last: number][];
  /** How many pages had their structure checked: those two sets together. */
  readonly checkedPages: number;
  /** All that came from the store. */
  readonly bytesRead: number;
}

export interface LiveComparison {
  readonly file: string;
  readonly equal: boolean;
  /** The point that equals the file, or else the last one tried. */
  readonly point: BackupPoint;
  /** The tables that differ. */
  readonly tables: string[];
}

/** A report, or a backup that could not be checked. `database` is its name in a directory replica. */
export type VerifyMetricsInput = (VerifyReport | { readonly url: string; readonly status: 'unchecked' }) & {
  readonly database?: string;
};

export interface RestorePlanOptions extends BackupOptions {
  readonly at?: Point;
}

/** What a restore would read. */
export interface RestorePlan extends BackupPoint {
  /** In the order in which they apply. */
  readonly files: { readonly file: string; readonly size: number }[];
  readonly bytes: number;
}

export interface RestoreOptions extends RestorePlanOptions {
  /** Replaces the output if it exists. */
  readonly force?: boolean;
  /** Does nothing if the output exists. */
  readonly ifNotExists?: boolean;
  /** Checks the database as `verify` does, and fails rather than write a damaged one. */
  readonly integrityCheck?: boolean;
  /** Does nothing if there is no backup at the source. */
  readonly ifReplicaExists?: boolean;
}

export interface FollowRestoreOptions extends BackupOptions {
  /** Replaces a file that another program has made or changed. */
  readonly force?: boolean;
  /** Milliseconds from one update to the next look at the replica. Default 1,000. */
  readonly interval?: number;
  /** Milliseconds. While the replica cannot be followed, it fails with `STALE` once the file may be this far behind. */
  readonly maxLag?: number;
}

export interface Restored extends BackupPoint {
  readonly restored: true;
  readonly path: string;
  readonly size: number;
}

export type RestoreResult =
  | Restored
  | {
      readonly restored: false;
      readonly path: string;
      /** With `ifReplicaExists`, what would have been the error. */
      readonly noReplica?: string;
    };
