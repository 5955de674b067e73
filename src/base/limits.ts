// What a replica can make us allocate. docs/guarantees.md lists these beside the limits on queries.

/** 1 TiB at 4 KiB a page. */
export const MAX_PAGE_COUNT = 2 ** 28;
/** Of a page index that is read whole: about 25 million pages. */
export const MAX_INDEX_BYTES = 256 * 2 ** 20;
export const MAX_LISTED_FILES = 1_000_000;
