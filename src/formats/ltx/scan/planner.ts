import type { Target } from '../../../base/point.js';
import type { Header } from '../header.js';
import type { ListedFile } from '../listing.js';

/** How queries choose their files. It is lent to the format, so that a restore gives the state that a query does. */
export interface Planner {
  /** Reads each header once. */
  header(file: ListedFile): Promise<Header>;
  /** The files that make up `target`, in order. Fails if there is no such state. */
  filesAt(listing: readonly ListedFile[], target: Target): Promise<ListedFile[]>;
  /** The files whose time is at most `time`. */
  filesUpTo(listing: readonly ListedFile[], time: number): Promise<ListedFile[]>;
}
