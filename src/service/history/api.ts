// The public contract of the history functions. docs/history.md is its manual.
import type { Point, Position, Row } from '../../client/api.js';
import type { BackupOptions } from '../../client/backup-options.js';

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
