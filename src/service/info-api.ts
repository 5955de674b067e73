// The public contract of `info`.
import type { Point } from '../base/point.js';
import type { BackupOptions, BackupPoint } from '../client/backup-options.js';
import type { FileInfo, Gap, GenerationInfo, LevelInfo } from '../formats/format.js';

export type { FileInfo, Gap, GenerationInfo, LevelInfo };

export interface InfoOptions extends BackupOptions {
  /** Gives each level its `list`, at the price of a request for each file. */
  readonly listFiles?: boolean;
  /** Adds `tables`. */
  readonly byTable?: boolean;
  /** With `byTable`, counts only the files that came after this point. */
  readonly since?: Point;
}

/** What a table or an index takes up. */
export interface TableCost {
  /** For `other`, in brackets: `(whole copies)` are the snapshots, and `(free pages)` belong to no table. */
  readonly name: string;
  readonly type: 'table' | 'index' | 'other';
  /** The table, or virtual table, that it is part of. */
  readonly table: string | null;
  /** Its bytes in the newest state. */
  readonly size: number;
  /** The bytes of backup that its changes caused, over all levels. */
  readonly bytes: number;
  /** Whether the figures rest on a sample or a guess. */
  readonly estimated: boolean;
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
  /** With `byTable`, most `bytes` first. */
  readonly tables?: TableCost[];
}
