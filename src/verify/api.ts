// The public contract of `verify`. docs/verify.md is its manual.

import type { Point } from '../client/api.js';
import type { BackupOptions, BackupPoint } from '../client/backup-options.js';
import type { Selection } from '../directory/api.js';

export interface VerifyOptions extends Omit<BackupOptions, 'cacheDir' | 'cacheDirSize'> {
  readonly at?: Point;
  /** Structure only: the chain, headers and page indexes. */
  readonly quick?: boolean;
  /** Every retained file, rather than only those that the point needs. */
  readonly all?: boolean;
  /** Milliseconds. A newest transaction that is older than this is a fault. */
  readonly maxAge?: number;
  /** SQL conditions that must hold. Each may start with a name, a colon and a space. */
  readonly checks?: readonly string[];
  /** Other points that the checks can read, each as `name.table`. */
  readonly attach?: Readonly<Record<string, Point>>;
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

export interface VerifyAllOptions extends VerifyOptions, Selection {
  /** Databases checked at once. Default 4. */
  readonly concurrency?: number;
}

export interface Fault {
  readonly kind: 'gap' | 'file' | 'database' | 'check' | 'differs' | 'stale';
  /** The key of the file at fault, where one can be named. */
  readonly file: string | null;
  readonly message: string;
  /** The name of the check that failed, if it has one. */
  readonly check?: string;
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
