import type { Interior } from '../../sqlite/btree.js';
import type { TreeMap } from './tree-map.js';

/** What a scan needs of its statement's read-ahead. */
export interface Scanner {
  readonly trees: TreeMap;
  readonly pageSize: number;
  /** Passes find the pages of its look-ups, so two neighbours in a row need not be taken for a scan. */
  readonly hasPasses: boolean;
  /** How many pages to fetch ahead of a pattern that has held for `streak` pages. */
  window(streak: number): number;
  prefetch(pages: readonly number[]): void;
  /** The page if it is cached. */
  peek(page: number): Uint8Array | undefined;
  /** Undefined if the page is of another kind, or cannot be read. */
  readInterior(page: number): Promise<Interior | undefined>;
}
