import type { LtxFile } from '../replica/files/ltx-file.js';
import type { FrameBuffer } from '../replica/pages/frame-buffer.js';
import { longestRequest, type Range } from '../replica/pages/ranges.js';
import type { Account } from './account.js';
import { REGIONS } from './costs.js';

/**
 * Counts what one statement's scattered reads have cost in each region of each file, up to all the files of its view.
 * Once that is as much as the rest of a region would cost, the rest is fetched, if the statement has room for it.
 */
export class Regions {
  /** Whether every file has been asked for, whole. */
  hasAll = false;
  readonly #frames: FrameBuffer;
  readonly #account: Account;
  /** By file, and then by a region's middle, which no region of another size has. */
  readonly #spent = new Map<LtxFile, Map<number, number>>();
  #spentInAll = 0;

  constructor(frames: FrameBuffer, account: Account) {
    this.#frames = frames;
    this.#account = account;
  }

  /** Charges `cost` for each of `ranges`. The first in a region says nothing of what is to come, and is free. */
  charge(file: LtxFile, ranges: readonly Range[], cost: number): void {
    const spent = this.#spent.get(file) ?? new Map<number, number>();
    this.#spent.set(file, spent);
    this.#spentInAll += cost * ranges.length;
    let size = REGIONS.smallest;
    while (size < file.object.size) size *= REGIONS.branches;
    for (; size >= REGIONS.smallest; size /= REGIONS.branches) {
      const middles = ranges.map(({ offset }) => offset - (offset % size) + size / 2);
      for (const middle of middles) spent.set(middle, (spent.get(middle) ?? -cost) + cost);
      for (const middle of new Set(middles))
        this.#takeIfDue([file], middle - size / 2, middle + size / 2, spent.get(middle) as number);
    }
  }

  /** What has been fetched counts too, since a pass would go through all of that again. `unseen` pages are to come. */
  considerAll(files: readonly LtxFile[], unseen: number): void {
    const spent = this.#spentInAll + this.#account.ordered;
    this.hasAll ||= this.#takeIfDue(files, 0, Number.POSITIVE_INFINITY, spent, unseen);
  }

  #takeIfDue(files: readonly LtxFile[], from: number, to: number, spent: number, unseen = 0): boolean {
    if (spent <= 0) return false;
    const start = Math.max(from, files[0]?.framesStart ?? 0);
    const endOf = (file: LtxFile) => Math.max(start, Math.min(to, file.framesEnd));
    const missing = files.reduce((sum, file) => sum + this.#frames.missing(file, start, endOf(file)), 0);
    const fits = Math.max(REGIONS.fitsInMemory, this.#frames.spill.room);
    if (missing > Math.min(spent, fits, this.#account.roomWith(unseen))) return false;
    const piece = Math.max(
      longestRequest(this.#account.link, missing),
      Math.min(REGIONS.longestPiece, Math.floor(missing / REGIONS.pieces)),
    );
    for (const file of missing > 0 ? files : []) {
      for (let offset = start; offset < endOf(file); offset += piece) {
        const length = Math.min(piece, endOf(file) - offset);
        this.#frames.fetch(file, { offset, length, spans: [] }, this.#account);
      }
    }
    return true;
  }
}
