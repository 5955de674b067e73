// What the functions that open a replica for one job have in common. docs/backups.md is their manual.
import type { OpenOptions } from './api.js';

export interface Progress {
  /** What is being done, in a few words. */
  readonly step: string;
  readonly unit: 'bytes' | 'pages' | 'rows' | 'points' | 'databases';
  readonly done: number;
  /** Undefined when the end cannot be known. */
  readonly total: number | undefined;
}

/** The settings of `open()` that do not concern following. `signal` cancels the whole job. */
export interface BackupOptions
  extends Omit<
    OpenOptions,
    'at' | 'pollInterval' | 'restAfter' | 'wait' | 'maxLag' | 'hydrate' | 'workers' | 'role'
  > {
  /** Milliseconds to wait for an empty replica's first snapshot. Default 0. */
  readonly wait?: number;
  readonly onProgress?: (progress: Progress) => void;
}

/** A `Position`, but Litestream 0.3 has no TXIDs: only the time leads back to one of its points. */
export interface BackupPoint {
  readonly txid: string | null;
  readonly time: string;
}
