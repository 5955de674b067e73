// The cost model behind every guess, and all its numbers. docs/read-ahead.md explains it.
//
// A request costs a time and a byte costs a time, and store/link.ts measures both. Bytes are fetched on a guess only
// where they cost less than the requests or waits that they should save, and only within what the statement has earned.
import type { Link } from '../store/link.js';

const KIB = 1024;
const MIB = 1024 * KIB;

const clamp = (value: number, least: number, most: number) => Math.min(most, Math.max(least, value));

/** What one statement may risk on a link. It is plain data, so it can go to a worker. */
export interface Stakes {
  /** Bytes that it may fetch in vain before it has used any. */
  readonly allowance: number;
  /** How many more each byte that it uses earns. */
  readonly ratio: number;
  /** Milliseconds of one wait for the store. */
  readonly waitMs: number;
}

export function stakesOf({ bytesPerTrip, throughput, latency }: Link): Stakes {
  return {
    // Enough to fill the line from the start.
    allowance: clamp(2.5 * bytesPerTrip, 512 * KIB, 5 * MIB),
    // From a quarter on a home line, to nearly three where the processor is slower than the line.
    ratio: clamp((throughput - 5000) / 5000, 0.25, 2.8),
    waitMs: Math.max(20, latency),
  };
}

export const OPENING = {
  /** What may be read in all, until the link has shown that it allows more. */
  firstBytes: 1300 * KIB,
  /** The page index of a database up to this size is read whole where the link allows, and this much of a larger one. */
  mostIndexedPages: 500_000,
  indexBytes: 512 * KIB,
  /** From this size on, knowing the link is worth a read of its own. */
  largeSnapshot: 48 * MIB,
};

/** Waits for pages that nothing foresaw. */
export const WAITS = {
  /** Up to here a statement may be a look-up, and is charged nothing for them. */
  free: 12,
  /** Past here it is no short chain of look-ups, and each earns it this share of the bytes of a round trip. */
  many: 128,
  earning: 0.5,
};

export const SCANS = {
  /** This many pages in order are a scan, whose next pages are known without a pass. */
  streak: 4,
  /** Up to this many, it may still be a `LIMIT 10`, and looks only so far ahead. */
  shortStreak: 12,
  shortWindowBytes: 144 * KIB,
  /** Pages ahead for each that was read: in a short scan, and in a longer one. */
  shortGrowth: 8,
  growth: 24,
  /** Beyond the allowance it looks ahead by at most this share of what it has read, which leaves room for gaps. */
  mostAhead: 0.5,
  /** A window need be no more than this many round trips' bytes, and all windows together fit in memory. */
  windowTrips: 8,
  allWindowsBytes: 12 * MIB,
  /** With the gaps between its pages. */
  mostBytesAtOnce: 8 * MIB,
  /** It is topped up once this share of it is left, which makes for few, large requests. */
  topUpAt: 0.7,
  /** Siblings that a scan may skip, because SQLite has them cached or a condition rules them out. */
  longestStep: 6,
  /** Cursors that are followed at once on one level of one tree. */
  perLevel: 4,
  /** Of a first long value: SQLite may want only its start. */
  firstOverflowBytes: 128 * KIB,
  /** The rest of a long value is as sure to be read as the next pages of a scan this long. */
  sureStreak: 1000,
  /** A statement that has read this much is not after hot pages. */
  coldAfterBytes: 256 * KIB,
};

export const REGIONS = {
  /** Each size is made of this many of the size below, up to the whole file. */
  smallest: 256 * KIB,
  branches: 4,
  /** One of this size is fetched even where nothing can be spilled. */
  fitsInMemory: 16 * MIB,
  /** A round of this many pages is charged so many times over for its requests, since more will follow. */
  largeRound: 256,
  requestsToCome: 4,
  /** In deciding to fetch all, each of its pages is taken to hide this many more: the most once a pass was cut short. */
  pagesToCome: (isCutShort: boolean, { ratio }: Stakes) => (isCutShort ? 3 * ratio : 0.5),
  /** A large one comes in about this many requests, of up to this size. */
  pieces: 64,
  longestPiece: MIB,
};

export const ROUNDS = {
  /** One of up to this many requests goes before other statements' read-ahead. */
  small: 32,
  /** It is left behind once none of its requests has ended for this long, or for as long as it took till then. */
  stallMs: 200,
};

export const PASSES = {
  /** The most children of a root that are fetched together, for a tree that will be searched many times over. */
  mostChildren: 64,
  /** Pages that a pass may find missing for each true one that it reads. Their bytes grow as much whenever they run out. */
  growth: 4,
  firstBytes: 3 * MIB,
  mostBytes: 32 * MIB,
  /** A statement that may stop early starts with these bytes, and stays within those until it has earned more. */
  limitedFirstBytes: 128 * KIB,
  limitedBytes: 384 * KIB,
  /** Siblings in a row that may be missing at first, and how that grows. More would be in vain for a `LIMIT 10`. */
  firstRun: 3,
  runGrowth: 6,
  /** Pages of one overflow chain come in one request, so each counts for this much of a page. */
  overflowWeight: 1 / 4,
  /** A statement that goes through one tree once gets no pass for this many waits, by when a scan is known as one. */
  waitsToStartScan: 6,
  /** After this many in a row that did not come to the page that the statement waits for, there are no more. */
  mostLost: 3,
  /** Milliseconds of work that a page found in advance is worth, and that any pass may take. */
  foundMs: 0.5,
  spareMs: 15,
  /** Up to this much work is thrown away to free a worker. Past it a statement waits where it is. */
  repeatMs: 8,
  /** Among this many other statements, one that may be a point query runs no pass for its first pauses. */
  crowd: 8,
  pointQueryPauses: 6,
  /** How much of a temp table is copied for passes. */
  tempRows: 50_000,
  tempBytes: 8 * MIB,
};

/** About the milliseconds that SQLite takes. Work is counted and not timed, so a busy machine changes no decision. */
export function workOf(ops: number, pages: number): number {
  return ops / 40_000 + pages / 64;
}

/** Pages for a worker, which asks for one at about the cost of decoding ten. */
export const HANDOVER = {
  /** Longer runs are no faster, and decoding them holds up the event loop. */
  longestRunBytes: 256 * KIB,
  /** Neighbours go together once so many of them have been asked for, by how many pages the statement has asked for. */
  groupPages: 64,
  asksBeforeGroup: (asks: number) =>
    asks <= 128 ? Number.POSITIVE_INFINITY : asks <= 384 ? 4 : asks <= 768 ? 2 : 1,
};

/** After this many statements have waited for a large page index, each that does pays for more of it to be read. */
export const INDEX_STATEMENTS = 3;
