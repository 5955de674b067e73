import type { Target } from '../../../base/point.js';
import type { Header } from '../header.js';
import type { ListedFile } from '../listing.js';

/** Files that cannot all be right. */
export interface Conflict {
  /** Those that the message names. */
  readonly files: readonly ListedFile[];
  readonly message: string;
  /** Without these, the rest fit together. */
  readonly unsound: readonly ListedFile[];
}

export interface ConflictExtent {
  /** The TXID in question. Default: the newest. */
  readonly upTo?: bigint;
  /** Also those among files that the TXID does not need. */
  readonly all?: boolean;
  /** Compares pages only where headers or names give cause. */
  readonly quick?: boolean;
}

/** How queries choose their files. It is lent to the format, so that a restore gives the state that a query does. */
export interface Planner {
  /** Reads each header once. */
  header(file: ListedFile): Promise<Header>;
  /** The files that make up `target`, in order. Fails if there is no such state. */
  filesAt(listing: readonly ListedFile[], target: Target): Promise<ListedFile[]>;
  /** The files whose time is at most `time`. */
  filesUpTo(listing: readonly ListedFile[], time: number): Promise<ListedFile[]>;
  /** The files that contradict one another. */
  conflicts(listing: readonly ListedFile[], extent: ConflictExtent): Promise<Conflict[]>;
}
