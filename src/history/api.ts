// The public contract of comparing two points.
import type { Position } from '../base/point.js';
import type { Row, SqlValue } from '../sqlite/values.js';

/** TXIDs that compaction has merged. Only their net effect is known, and not which of them made a change. */
export interface Merged {
  /** How many. */
  readonly txids: number;
  /** They came after this time, which is null for those up to the earliest point, and not after `until`. */
  readonly since: string | null;
  readonly until: string;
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
  /** Set if any step between the two is merged. */
  readonly merged?: Merged;
  readonly schema: SchemaChange[];
  /** Only those whose rows changed. */
  readonly tables: TableSummary[];
}

/** Which transactions a batch holds. */
export interface BatchMark extends Position {
  /** It holds the TXIDs from this one to `txid`. */
  readonly firstTxid: string;
  /** Whether compaction has merged several TXIDs, so that the batch has only their net effect. */
  readonly merged: boolean;
  /** If so: how many, and the time after which they came. */
  readonly txids?: number;
  readonly since?: string;
  /**
   * Set if the batch holds no new TXID, but writes that Litestream skipped at some point from `firstTxid` on, and that
   * a snapshot has now brought.
   */
  readonly correction?: true;
}

export interface BatchBegin extends BatchMark {
  readonly type: 'begin';
}

export interface BatchCommit extends BatchMark {
  readonly type: 'commit';
  /** How many came since `begin`. */
  readonly changes: number;
  /** A `from` for what follows this batch. Unlike the TXID alone, it is refused if the history has restarted. */
  readonly resume: string;
}

export type FeedEvent = BatchBegin | Change | BatchCommit;
