import { LitetapError } from '../base/errors.js';
import { PageSet } from '../base/page-set.js';
import { maxFrameSize } from '../formats/ltx/frame.js';
import type { Demand, Extent } from '../replica/pages/frame-buffer.js';
import type { View } from '../replica/view.js';
import { Link } from '../store/link.js';
import { SCANS, type Stakes, stakesOf, WAITS } from './costs.js';

/** What the accounts of one statement share, of which there is one for each database that it reads. */
export interface Ledger {
  /** The most bytes that it may fetch. */
  readonly limit: number;
  readonly accounts: Account[];
  /** The scans of all statements that are reading ahead in earnest, and so divide the memory for that. */
  readonly scans: Set<object>;
}

/**
 * What one statement has fetched of one view, and what it has used of that. Guesses that are used make room for more,
 * and those that are not use the room up.
 */
export class Account implements Demand {
  requests = 0;
  bytes = 0;
  ordered = 0;
  decoded = 0;
  /** Bytes that it fetched for pages that it then read. */
  used = 0;
  /** Waits for pages that nothing foresaw. */
  waits = 0;
  done = false;
  scanning = false;
  readsOnce = false;
  held: Set<Extent> | undefined = new Set();
  readonly link: Link;
  readonly #pageSize: number;
  /** The most that one page takes in a file. */
  readonly #frameBytes: number;
  readonly #ledger: Ledger;
  readonly #read = new PageSet();
  /** Those, and the pages that passes have shown that it will read. */
  readonly #needed = new PageSet();
  /** The sizes of the frames that it fetched, from when they are decoded until it reads them. */
  readonly #unread = new Map<number, number>();

  constructor(view: View, ledger: Ledger) {
    this.link = view.layout.files[0]?.source.link ?? new Link();
    this.#pageSize = view.pageSize;
    this.#frameBytes = maxFrameSize(view.pageSize);
    this.#ledger = ledger;
    ledger.accounts.push(this);
  }

  get stakes(): Stakes {
    return stakesOf(this.link);
  }

  /** The bytes that it may still fetch on a guess. */
  get room(): number {
    return this.roomWith(0);
  }

  /** The same, if it is to read `more` pages than are known. */
  roomWith(more: number): number {
    const { allowance, ratio } = this.stakes;
    const forPages = (1 + ratio) * (this.#needed.size + more) * this.#pageSize;
    const forWaits = Math.max(0, this.waits - WAITS.many) * WAITS.earning * this.link.bytesPerTrip;
    return Math.max(0, Math.min(allowance + forPages + forWaits - this.ordered, this.roomInLimit));
  }

  /** Unused guesses may take only half of a limit, so they never fail a statement that needs less than that. */
  get roomInLimit(): number {
    const { limit, accounts } = this.#ledger;
    let [left, leftForGuesses] = [limit - this.#frameBytes, limit / 2];
    for (const { ordered, used } of accounts) {
      left -= ordered;
      leftForGuesses -= ordered - used;
    }
    return Math.max(0, Math.min(left, leftForGuesses));
  }

  get mostWaste(): number {
    return this.room;
  }

  /** Throws if fetching one more page could take it over its limit. */
  checkLimit(): void {
    const { limit, accounts } = this.#ledger;
    if (accounts.reduce((sum, { ordered }) => sum + ordered, this.#frameBytes) <= limit) return;
    const advice = 'narrow it, or add an index on the primary';
    throw new LitetapError(
      'LIMIT_EXCEEDED',
      `the statement would fetch over ${limit} bytes (fetchBytes); ${advice}`,
    );
  }

  /** How many pages to fetch ahead of a scan that has gone on for `streak` pages. */
  window(streak: number): number {
    const { scans } = this.#ledger;
    const pageSize = this.#pageSize;
    if (streak <= SCANS.shortStreak)
      return Math.max(1, Math.min(SCANS.shortGrowth * streak, Math.floor(SCANS.shortWindowBytes / pageSize)));
    if (!this.done) scans.add(this);
    const { allowance, ratio } = this.stakes;
    const earned = allowance / 3 + Math.min(ratio, SCANS.mostAhead) * streak * pageSize;
    const useful = Math.min(
      SCANS.windowTrips * this.link.bytesPerTrip,
      SCANS.allWindowsBytes / (scans.size || 1),
    );
    return Math.max(4, Math.min(SCANS.growth * streak, Math.floor(Math.min(earned, useful) / pageSize)));
  }

  expect(page: number): void {
    this.#needed.add(page);
  }

  onOwnFrame(page: number, size: number): void {
    if (!this.#read.has(page)) this.#unread.set(page, size);
  }

  use(page: number): void {
    if (!this.#read.add(page)) return;
    this.#needed.add(page);
    this.used += this.#unread.get(page) ?? 0;
    this.#unread.delete(page);
  }

  close(): void {
    this.done = true;
    this.#ledger.scans.delete(this);
  }
}
