// The public contract of comparing two points.
import type { Point, Position, Row, SqlValue } from '../../client/api.js';
import type { BackupOptions } from '../api.js';

export interface DiffOptions extends BackupOptions {
  readonly from: Point;
  /** Default: the latest. */
  readonly to?: Point;
  /** Only these tables and views, with their indexes and triggers. */
  readonly tables?: readonly string[];
  /** Swaps `from` and `to`. */
  readonly reverse?: boolean;
  /** As for queries: `'bigint'` keeps INTEGER and REAL apart. */
  readonly integers?: 'auto' | 'bigint';
}

export interface DiffSqlOptions extends DiffOptions {
  /** Leaves out the checks that the script loses nothing that came later. */
  readonly force?: boolean;
}

export interface SchemaChange {
  readonly type: 'create' | 'drop' | 'alter';
  readonly object: 'table' | 'index' | 'view' | 'trigger' | 'pragma';
  readonly name: string;
  /** The statement that defines it, on each side. */
  readonly old: string | null;
  readonly new: string | null;
}

export interface RowChange {
  readonly type: 'insert' | 'update' | 'delete';
  readonly table: string;
  /** The primary key, or else the rowid. */
  readonly key: Record<string, SqlValue>;
  /** The whole row on each side, without generated columns. */
  readonly old: Row | null;
  readonly new: Row | null;
  /** For an update: the columns of `new` that differ. */
  readonly changed: string[];
}

export type Change = SchemaChange | RowChange;

export interface TableSummary {
  readonly table: string;
  readonly inserts: number;
  readonly updates: number;
  readonly deletes: number;
}

export interface DiffSummary {
  readonly from: Position;
  readonly to: Position;
  readonly schema: SchemaChange[];
  /** Only those whose rows changed. */
  readonly tables: TableSummary[];
}
