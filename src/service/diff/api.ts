// The options of the diff functions. What they give is in history/api.ts.
import type { OpenOptions, Parameter, Point } from '../../client/api.js';
import type { BackupOptions } from '../../client/backup-options.js';
import type { SelectionOptions } from '../../undo/selection/selection.js';

export interface DiffOptions extends BackupOptions, SelectionOptions {
  readonly from: Point;
  /** Default: the latest. */
  readonly to?: Point;
  /** Swaps `from` and `to`. */
  readonly reverse?: boolean;
  /** As for queries: `'bigint'` keeps INTEGER and REAL apart. */
  readonly integers?: 'auto' | 'bigint';
}

export interface DiffSqlOptions extends DiffOptions {
  /** Leaves out the checks that the script loses nothing that came later. */
  readonly force?: boolean;
  /** By `table.column`, the value that restored rows get in a column that was added since. */
  readonly fill?: Readonly<Record<string, Parameter>>;
}

export interface ChangesOptions
  extends Omit<BackupOptions, 'onProgress'>,
    Pick<OpenOptions, 'pollInterval' | 'maxLag'>,
    SelectionOptions,
    Pick<DiffOptions, 'integers'> {
  /** The feed has what comes after this point. To go on where it stopped, give the last batch's `resume`. */
  readonly from: Point;
}
