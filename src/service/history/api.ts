// The public contract of the history functions. docs/history.md is its manual.
import type { Parameters, Point, Position, Row } from '../../client/api.js';
import type { BackupOptions } from '../../client/backup-options.js';
import type { Merged, RowChange } from '../../history/api.js';

export interface HistoryOptions extends BackupOptions {
  /** Both ends are included. */
  readonly since?: Point;
  readonly until?: Point;
}

export interface QueryHistoryOptions extends HistoryOptions {
  readonly params?: Parameters;
  /** As for queries: `'bigint'` keeps INTEGER and REAL apart. */
  readonly integers?: 'auto' | 'bigint';
  /** Milliseconds. Gives the result at each multiple of this on the clock, whether or not it has changed. */
  readonly every?: number;
}

export interface FindOptions extends HistoryOptions {
  readonly params?: Parameters;
  /**
   * In place of `until`: the condition need not hold at this point, and the search goes back to where it last did.
   * A finding's `before` leads to the match before that one.
   */
  readonly before?: Point;
}

export interface RowHistoryOptions extends HistoryOptions, Pick<QueryHistoryOptions, 'integers'> {}

/** One version of a row, with the names that its table and columns had at the time. */
export interface RowVersion extends Position, Omit<RowChange, 'type'> {
  /** `present` is a row as it was at the earliest point, in `new`. */
  readonly type: RowChange['type'] | 'present';
  /** The point before, which the earliest does not have. */
  readonly before: Position | null;
  /** Set if it changed somewhere in merged TXIDs, perhaps more than once. */
  readonly merged?: Merged;
}

export interface HistoryPoint extends Position {
  /** Pages in the file that leads here: all of them, if only a snapshot does. */
  readonly pagesChanged: number;
  /** The database's size in bytes. */
  readonly size: number;
  /** The level of that file. */
  readonly level: number;
  /** Set if the step to this point holds several TXIDs. */
  readonly merged?: Merged;
}

/** A query's result from this point on. With `every`, its result at `time`, when the newest TXID was `txid`. */
export interface HistoryResult extends Position {
  readonly columns: string[];
  readonly rows: Row[];
  /** Set while a table or column that the query names does not exist. */
  readonly error?: string;
  /** Set if it changed somewhere in merged TXIDs. With `every`, if `time` lies among them, so that it is older. */
  readonly merged?: Merged;
}

export interface Finding {
  /** `always`: it holds back to the earliest point. `never`: not at the newest, or with `before` at none. */
  readonly outcome: 'found' | 'always' | 'never';
  /** The point from which the condition holds. */
  readonly first: Position | null;
  /** The point before that; for `never`, the newest. */
  readonly before: Position | null;
  /** Set if it came to hold somewhere in merged TXIDs, and not necessarily at the TXID of `first`. */
  readonly merged?: Merged;
  /** How many points there were, and at how many the condition had to be run. */
  readonly points: number;
  readonly probes: number;
}
