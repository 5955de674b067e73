// The first 100 bytes of a database, and the places of the pages that they imply.
import { uint16At, uint32At } from './bytes.js';
import type { Encoding } from './text.js';

const MAGIC = 'SQLite format 3\0';
const LOCK_BYTE = 2 ** 30;
const LEAST_USABLE = 480;
const ENCODINGS = ['utf-8', 'utf-8', 'utf-16le', 'utf-16be'] as const;

/** For a first page without SQLite's header. */
export const NOT_SQLITE =
  "its pages are not SQLite's; it is damaged, or encrypted (as by SQLCipher), which litetap cannot read";

export interface DatabaseSize {
  readonly pageSize: number;
  readonly pageCount: number;
}

export interface Header extends DatabaseSize {
  /** The page size without the reserved space. */
  readonly usable: number;
  readonly encoding: Encoding;
  /** It changes whenever the schema does. */
  readonly schemaCookie: number;
  readonly schemaFormat: number;
  readonly firstFreeTrunk: number;
  readonly freePages: number;
  /** Not 0 exactly if the database has pointer maps. */
  readonly largestRoot: number;
  /** Of the SQLite that last wrote page 1, such as 3040001. */
  readonly writerVersion: number;
  readonly userVersion: number;
  readonly applicationId: number;
}

/** The page size that a header states, or undefined if it is not SQLite's. */
export function pageSizeIn(bytes: Uint8Array): number | undefined {
  if (String.fromCharCode(...bytes.subarray(0, MAGIC.length)) !== MAGIC) return undefined;
  const size = uint16At(bytes, 16) === 1 ? 65536 : uint16At(bytes, 16);
  return size >= 512 && (size & (size - 1)) === 0 ? size : undefined;
}

/** The header, or what is wrong with it. */
export function parseHeader(bytes: Uint8Array, { pageSize, pageCount }: DatabaseSize): Header | string {
  const word = (at: number) => uint32At(bytes, at);
  const usable = pageSize - (bytes[20] as number);
  // A writer that does not keep the count leaves these two numbers apart.
  const statedCount = (word(24) === word(92) && word(28)) || pageCount;
  if (pageSizeIn(bytes) === undefined) return NOT_SQLITE;
  if (pageSizeIn(bytes) !== pageSize) return `it states a page size of ${pageSizeIn(bytes)}, not ${pageSize}`;
  if ((bytes[19] as number) > 2) return `it states the unknown file format ${bytes[19]}`;
  if (usable < LEAST_USABLE || bytes[21] !== 64 || bytes[22] !== 32 || bytes[23] !== 32)
    return 'it divides pages in a way that SQLite does not';
  if (statedCount > pageCount) return `it states ${statedCount} pages, and there are ${pageCount}`;
  if (word(52) === 0 && word(64) !== 0) return 'it asks for incremental vacuum without pointer maps';
  return {
    pageSize,
    pageCount: statedCount,
    usable,
    encoding: ENCODINGS[word(56) & 3] as Encoding,
    schemaCookie: word(40),
    schemaFormat: word(44),
    firstFreeTrunk: word(32),
    freePages: word(36),
    largestRoot: word(52),
    writerVersion: word(96),
    userVersion: word(60) | 0,
    applicationId: word(68) | 0,
  };
}

/** SQLite never uses this page, and a replica does not hold it. */
export function lockPage(pageSize: number): number {
  return LOCK_BYTE / pageSize + 1;
}

/** The pointer map that covers `page`, which is the page itself if it is one. */
export function pointerMapOf(page: number, { usable, pageSize }: Header): number {
  const span = Math.floor(usable / 5) + 1;
  const map = Math.floor((page - 2) / span) * span + 2;
  return map === lockPage(pageSize) ? map + 1 : map;
}

/** Whether it is the lock page or a pointer map, to which nothing may point. */
export function isReserved(page: number, header: Header): boolean {
  if (page === lockPage(header.pageSize)) return true;
  return header.largestRoot !== 0 && page > 1 && pointerMapOf(page, header) === page;
}

export function formatVersion(version: number): string {
  return [Math.floor(version / 1e6), Math.floor(version / 1e3) % 1e3, version % 1e3].join('.');
}
