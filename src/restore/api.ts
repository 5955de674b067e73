// The public contract of `restore`. docs/backups.md is its manual.
import type { Point } from '../client/api.js';
import type { BackupOptions, BackupPoint } from '../client/backup-options.js';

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
  /** Writes each update into the file, where open connections see it. They must be in other processes. */
  readonly inPlace?: boolean;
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
