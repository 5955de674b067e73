import type { LtxFile } from '../replica/files/ltx-file.js';
import type { Extent } from '../replica/pages/frame-buffer.js';
import type { PageReader } from '../replica/pages/page-reader.js';
import type { Range } from '../replica/pages/ranges.js';
import type { Replica } from '../replica/replica.js';
import type { View } from '../replica/view.js';
import { type Interior, isInterior } from '../sqlite/btree.js';
import { Account, type Ledger } from './account.js';
import { INDEX_STATEMENTS, REGIONS, ROUNDS, SCANS, WAITS } from './costs.js';
import type { Wanted } from './passes/passes.js';
import { Regions } from './regions.js';
import type { Scanner } from './scans/scanner.js';
import { Scans } from './scans/scans.js';
import { TreeMap } from './scans/tree-map.js';

/** What outlives a statement: the shape of a replica's trees, and how many statements have waited for its index. */
const learned = new WeakMap<Replica, { trees: TreeMap; indexStatements: number }>();

/**
 * Fetches what one statement will read of one view: the pages that a pass has found, the next ones in a scan, and
 * whole regions once they are due. All of that is a hint. SQLite gets each page by number, whatever happens here.
 */
export class ReadAhead implements Scanner {
  readonly view: View;
  readonly account: Account;
  readonly scans = new Scans(this);
  hasPasses = false;
  readonly #replica: Replica;
  readonly #pages: PageReader;
  readonly #learned: { trees: TreeMap; indexStatements: number };
  readonly #regions: Regions;
  readonly #isWarming: boolean;
  /** Nothing is fetched for a statement until it lacks a page, so one that is cached makes no request. */
  #hasMissed = false;
  #wasCutShort = false;
  #indexWaits = 0;
  #pagesGiven = 0;
  /** The page that SQLite last had to wait for. It is kept, so that a statement that starts again gets further. */
  #missed:
    | { readonly page: number; result: Uint8Array | Promise<Uint8Array>; hasFailed: boolean }
    | undefined;

  /** What a statement that `isWarming` reads is all taken for hot. */
  constructor(replica: Replica, view: View, ledger: Ledger, isWarming = false) {
    this.view = view;
    this.account = new Account(view, ledger);
    this.#replica = replica;
    this.#pages = replica.pages;
    this.#learned = learned.get(replica) ?? { trees: new TreeMap(), indexStatements: 0 };
    learned.set(replica, this.#learned);
    this.#regions = new Regions(replica.resources.frames, this.account);
    this.#isWarming = isWarming;
  }

  get trees(): TreeMap {
    return this.#learned.trees;
  }

  get pageSize(): number {
    return this.view.pageSize;
  }

  /** Whether the page that was last read is on its way with the next ones, so that a pass has nothing to find. */
  get isForeseen(): boolean {
    return this.scans.isScanning || this.#regions.hasAll;
  }

  /** Reads a page for SQLite. */
  read(page: number): Uint8Array | Promise<Uint8Array> {
    if (this.#missed?.page === page && !this.#missed.hasFailed) return this.#missed.result;
    const { view, account } = this;
    const isMiss = !this.#pages.has(view, page);
    if (isMiss) this.#beforeMiss(page);
    this.#count();
    this.scans.before(page, isMiss);
    const bytes = this.#pages.take(view, page, account);
    if (bytes) return this.#after(page, bytes);

    const arrival = this.#pages.read(view, page, account).then((arrived) => {
      missed.result = arrived;
      return this.#after(page, arrived);
    });
    const missed = { page, result: arrival as Uint8Array | Promise<Uint8Array>, hasFailed: false };
    this.#missed = missed;
    arrival.catch(() => {
      missed.hasFailed = true;
    });
    return arrival;
  }

  /** SQLite has read a page of a scan that it was handed in advance. */
  observe(page: number, bytes: Uint8Array): void {
    this.#count();
    this.scans.before(page, false);
    this.#after(page, bytes);
  }

  /** A page if it is at hand. That starts no request, and is no part of a pattern. */
  take(page: number, room?: Uint8Array): Uint8Array | undefined {
    // The frames of a statement that reads once are let go as they are read, so its pages must be cached.
    return this.#pages.take(this.view, page, this.account, this.account.readsOnce ? undefined : room);
  }

  /** As `take`, for a page that the worker will keep, and read without asking. */
  takeToKeep(page: number, room?: Uint8Array): Uint8Array | undefined {
    this.#count();
    const bytes = this.take(page, room);
    if (bytes && isInterior(bytes, page)) this.trees.learnInterior(this.view, page, bytes);
    if (bytes) this.scans.kept.add(page);
    return bytes;
  }

  peek(page: number): Uint8Array | undefined {
    return this.#pages.peek(this.view, page);
  }

  window(streak: number): number {
    return this.account.window(streak);
  }

  prefetch(pages: readonly number[]): void {
    const { view, account } = this;
    if (this.#hasMissed && !account.done)
      void this.#pages.request(view, pages, account, () => Math.min(account.room, SCANS.mostBytesAtOnce));
  }

  async readInterior(page: number): Promise<Interior | undefined> {
    const { view, account } = this;
    const mayFetch = this.#hasMissed && !account.done && account.roomInLimit >= view.pageSize;
    const bytes = mayFetch ? await this.#pages.tryRead(view, page, account) : this.take(page);
    return bytes && isInterior(bytes, page) ? this.trees.learnInterior(view, page, bytes) : undefined;
  }

  /**
   * One round: fetches what a pass has `found` of this `file` together, and resolves once the page that SQLite stopped for has come, and the
   * others too unless they stall. It fails only if that page does.
   */
  async fetch(found: Wanted | undefined, file: number): Promise<void> {
    const { view, account } = this;
    const doubtful = new Set(found?.doubtful?.[file]);
    const sure = found?.pages[file]?.filter((page) => !doubtful.has(page)) ?? [];
    this.#wasCutShort ||= !!found?.isCutShort;
    if (found?.readsOnce) account.readsOnce = true;
    const began = performance.now();
    this.hasPasses = sure.length > 0;
    for (const page of sure) account.expect(page);
    // Only as many of the doubtful pages as there is room for.
    const affordable = Math.max(0, account.room / view.pageSize - sure.length);
    for (const page of [...doubtful].slice(0, affordable)) doubtful.delete(page);
    const wanted = found?.pages[file]?.filter((page) => !doubtful.has(page)) ?? [];
    // A wait that a round shares was not in vain.
    if (wanted.length > 1) account.waits -= 0.5;
    const charge =
      wanted.length >= REGIONS.largeRound
        ? this.#charger(
            REGIONS.requestsToCome * account.link.bytesPerRequest,
            wanted.length * REGIONS.pagesToCome(this.#wasCutShort, account.stakes),
          )
        : undefined;
    const requests = this.#pages
      .request(view, wanted, account, () => account.roomInLimit, charge)
      .then((extents) => {
        const coming = extents.filter((extent) => extent.arrival);
        if (coming.length <= ROUNDS.small) for (const extent of coming) extent.ticket?.hurry();
        return coming;
      });
    await this.#missed?.result;
    if (wanted.length > 0) await untilDoneOrStalled(requests, began, account);
  }

  /** Cancels the guesses that are still on their way. */
  finish(): void {
    const { account } = this;
    account.close();
    this.#pages.bytesUsed += account.used;
    this.#replica.resources.frames.release(account);
    if (this.#indexWaits === 0 || ++this.#learned.indexStatements <= INDEX_STATEMENTS) return;
    void this.#pages.extendIndex(
      this.view,
      Math.min(account.room, this.#indexWaits * account.link.bytesPerTrip),
    );
  }

  #beforeMiss(page: number): void {
    const { view, account } = this;
    account.checkLimit();
    this.#hasMissed = true;
    if (!this.#pages.isIndexed(view, page)) this.#indexWaits++;
    if (++account.waits <= WAITS.free) return;
    const charge = this.#charger(account.link.bytesPerTrip);
    if (charge) void this.#pages.request(view, [page], account, undefined, charge);
  }

  /** Charges requests to their regions, which then go first if they are due. A plain scan has no use for regions. */
  #charger(cost: number, pagesToCome = 0): ((file: LtxFile, ranges: readonly Range[]) => void) | undefined {
    if (this.account.readsOnce) return undefined;
    return (file, ranges) => {
      this.#regions.charge(file, ranges, cost);
      this.#regions.considerAll(
        this.view.layout.files.filter(({ isGone }) => !isGone),
        pagesToCome,
      );
    };
  }

  #count(): void {
    this.account.scanning = ++this.#pagesGiven * this.pageSize > SCANS.coldAfterBytes && !this.#isWarming;
  }

  #after(page: number, bytes: Uint8Array): Uint8Array {
    this.account.use(page);
    if (this.scans.after(page, bytes)) this.trees.learnInterior(this.view, page, bytes);
    return bytes;
  }
}

/** A wrong guess that stalls must not hold a statement up. */
function untilDoneOrStalled(requests: Promise<Extent[]>, began: number, { link }: Account): Promise<void> {
  return new Promise((resolve) => {
    let left = Number.POSITIVE_INFINITY;
    let lastNews = performance.now();
    let timer: ReturnType<typeof setTimeout>;
    const check = () => {
      const wait =
        lastNews + Math.max(ROUNDS.stallMs, 4 * link.latency, lastNews - began) - performance.now();
      if (wait > 0) timer = setTimeout(check, wait);
      else resolve();
    };
    const ended = () => {
      lastNews = performance.now();
      if (--left > 0) return;
      clearTimeout(timer);
      resolve();
    };
    check();
    void requests.then((extents) => {
      left = extents.length + 1;
      for (const { arrival } of extents) Promise.resolve(arrival).then(ended, ended);
      ended();
    });
  });
}
