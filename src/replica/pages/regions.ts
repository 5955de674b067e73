import { HEADER_SIZE } from '../../formats/ltx/header.js';
import { PageIndex } from '../../formats/ltx/page-index.js';
import type { LtxFile } from '../files/ltx-file.js';
import type { FrameBuffer } from './frame-buffer.js';
import { type Range, REQUEST_COST } from './ranges.js';

const KIB = 1024;
const SMALLEST_REGION = 256 * KIB;
/** Each region is made of this many of the size below. */
const BRANCHES = 4;
/** A region comes in pieces, side by side. */
const PIECE = 1024 * KIB;
/** A region of this size is fetched even where nothing can be spilled. */
const FITS_IN_MEMORY = 16 * 1024 * KIB;
/** Up to here a statement may be a small look-up, which should read little. */
const FREE_REQUESTS = 32;
const FREE_WAITS = 12;
const LARGE_ROUND = 256;
/** What a further wait for the store is worth in bytes. It grows with their number, up to a round trip's transfer. */
const WAIT_COST_STEP = 512 * KIB;
const MOST_WAIT_COST = 4096 * KIB;

interface Region {
  readonly start: number;
  readonly end: number;
}

/**
 * Counts what one statement's scattered reads have cost in each region of each file, from a quarter of a megabyte up
 * to the whole. Once that is as much as the rest of a region would cost, it is time to fetch the rest. So a statement
 * pays at most about twice what the best choice would have, whatever it goes on to read.
 */
export class Regions {
  /** Whether every file has been asked for, whole. */
  hasAll = false;
  readonly #frames: FrameBuffer;
  /** By file, size of region and position. */
  readonly #spent = new Map<LtxFile, Map<number, number>[]>();
  /** The charges and the bytes, in all files. */
  #spentInAll = 0;
  #requests = 0;
  #waits = 0;

  constructor(frames: FrameBuffer) {
    this.#frames = frames;
  }

  /** Notes that the statement has to wait for a page that nothing foresaw, and gives what that costs it. */
  wait(): number {
    return REQUEST_COST + Math.min(MOST_WAIT_COST, Math.max(0, ++this.#waits - FREE_WAITS) * WAIT_COST_STEP);
  }

  /**
   * Notes that the last wait is shared by the `pages` that a pass found, and gives the cost of each request for them.
   * What matters is the cost to come: little after a pass that ran to its end, and much after a large one that did not.
   */
  round(pages: number, isCutShort: boolean): number {
    if (pages > 1) this.#waits -= 0.5;
    return REQUEST_COST * (isCutShort && pages >= LARGE_ROUND ? 3 : 0.25);
  }

  /** Charges `cost` for each of `ranges`, and gives the pieces of the regions that are now due. */
  charge(file: LtxFile, ranges: readonly Range[], cost: number): Range[] {
    this.#requests += ranges.length;
    const framesEnd = framesEndOf(file);
    const levels = this.#spent.get(file) ?? [];
    this.#spent.set(file, levels);

    let due: Region[] = [];
    for (let level = 0, size = SMALLEST_REGION; level === 0 || size < framesEnd * BRANCHES; level++) {
      levels[level] ??= new Map();
      const spent = levels[level] as Map<number, number>;
      const touched = new Set<number>();
      for (const { offset } of ranges) {
        const start = offset - (offset % size);
        spent.set(start, (spent.get(start) ?? 0) + cost);
        touched.add(start);
      }
      for (const start of this.#isSmall ? [] : touched) {
        const end = Math.min(framesEnd, start + size);
        if (!this.#isDue(this.#frames.missing(file, start, end), spent.get(start) as number)) continue;
        spent.delete(start);
        due = [...due.filter((smaller) => smaller.start < start || smaller.start >= end), { start, end }];
      }
      size *= BRANCHES;
    }
    for (const { start, end } of due) this.#spentInAll += this.#frames.missing(file, start, end);
    for (const { length } of ranges) this.#spentInAll += cost + length;
    return due.flatMap(piecesOf);
  }

  /**
   * The largest region is all of a view's `files`. Gives the pieces of each, once that is due. It is due too when the
   * statement has `fetched` more than is left, as a long scan has, since a pass would go through all that again.
   */
  all(files: readonly LtxFile[], fetched: number): [LtxFile, Range[]][] {
    if (this.#isSmall || this.hasAll) return [];
    let missing = 0;
    for (const file of files) missing += this.#frames.missing(file, HEADER_SIZE, framesEndOf(file));
    this.hasAll = this.#isDue(missing, Math.max(this.#spentInAll, fetched));
    return this.hasAll
      ? files.map((file) => [file, piecesOf({ start: HEADER_SIZE, end: framesEndOf(file) })])
      : [];
  }

  get #isSmall(): boolean {
    return this.#requests <= FREE_REQUESTS && this.#waits <= FREE_WAITS;
  }

  #isDue(missing: number, spent: number): boolean {
    return missing <= spent && missing <= Math.max(FITS_IN_MEMORY, this.#frames.spill.room);
  }
}

function framesEndOf({ index, object }: LtxFile): number {
  return index instanceof PageIndex ? (index.offsets.at(-1) as number) : object.size;
}

function piecesOf({ start, end }: Region): Range[] {
  return Array.from({ length: Math.ceil((end - start) / PIECE) }, (_, piece) => {
    const offset = start + piece * PIECE;
    return { offset, length: Math.min(PIECE, end - offset), spans: [] };
  });
}
