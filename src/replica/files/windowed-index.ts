import { ignore } from '../../base/async.js';
import { firstWhere } from '../../base/bisect.js';
import { END_MARKER_SIZE, type Footer } from '../../formats/ltx/footer.js';
import { maxFrameSize } from '../../formats/ltx/frame.js';
import { HEADER_SIZE, type Header } from '../../formats/ltx/header.js';
import { lowerBound, type PageIndex, parseIndexWindow, type Span } from '../../formats/ltx/page-index.js';
import type { Prices } from '../../store/link.js';
import { planRanges, type Stretch } from '../pages/ranges.js';

/** To either side of an entry: enough of its neighbours to show where entries start. */
const LEAST_MARGIN = 160;
/** A window of this share of a round trip's bytes costs next to nothing, and often has the next page that is wanted. */
const MARGINS_PER_TRIP = 32;
const MOST_ROUNDS = 12;
/** Places that are read at opening, so that later estimates have a known entry nearby. */
const LANDMARKS = 8;

/** A known entry: its page, where it starts in the index, and where the page's frame starts. */
interface Landmark {
  readonly page: number;
  readonly byte: number;
  readonly offset: number;
}

/** The entries from `start` up to `end`, in 4 bytes a page. */
interface Window {
  readonly start: Landmark;
  readonly end: Landmark;
  /** Where each page's frame starts, from `start.offset`. A page that the file lacks has no length. */
  readonly offsets: Uint32Array;
}

/** How one caller reads the index. */
export interface IndexReader {
  readonly prices: Prices;
  /** The most bytes to read beyond those that are needed. */
  readonly mostWaste: number;
  /** Bytes of the file, or undefined if they are no longer wanted. It is one of `among` reads. */
  read(offset: number, length: number, among: number): Promise<Uint8Array | undefined>;
}

/** The bytes of a varint. */
const widthOf = (value: number) => Math.max(1, Math.ceil(Math.log2(value + 1) / 7));

/**
 * A snapshot's large index, read only around the pages that are asked for. It has an entry for every page, in order, and
 * entries differ little in width, so an entry's place can be estimated from those that are known.
 */
export class WindowedIndex {
  readonly #header: Header;
  readonly #footer: Footer;
  readonly #readWhole: () => Promise<PageIndex>;
  /** In order. They may overlap, but none lies within another. */
  readonly #windows: Window[] = [];
  /** The first page of each. */
  readonly #firsts: number[] = [];
  readonly #underWay = new Map<Stretch, Promise<unknown>>();
  #isUnaligned = false;
  #isExtending = false;
  #whole: PageIndex | undefined;
  #loadingWhole: Promise<PageIndex> | undefined;

  constructor(header: Header, footer: Footer, readWhole: () => Promise<PageIndex>) {
    this.#header = header;
    this.#footer = footer;
    this.#readWhole = readWhole;
  }

  /** Whether the part of the index that would have `page` has been read. */
  covers(page: number): boolean {
    return (
      !!this.#whole || page > this.#header.commit || page < (this.#windows[this.#before(page)]?.end.page ?? 0)
    );
  }

  find(page: number): Span | undefined {
    if (this.#whole) return this.#whole.find(page);
    const window = this.#windows[this.#before(page)];
    if (!window || page >= window.end.page) return undefined;
    const from = window.offsets[page - window.start.page] as number;
    const size = (window.offsets[page - window.start.page + 1] as number) - from;
    return size > 0 ? { page, offset: window.start.offset + from, size } : undefined;
  }

  /** The known pages whose frames start from byte `from` on, and before `to`. */
  *pagesWithin(from: number, to: number): Iterable<number> {
    if (this.#whole) yield* this.#whole.pagesWithin(from, to);
    const windows = this.#windows;
    let at = firstWhere(windows.length, (index) => (windows[index] as Window).end.offset > from);
    for (let window = windows[at]; window && window.start.offset < to; window = windows[++at]) {
      const { start, offsets } = window;
      const end = lowerBound(offsets, to - start.offset);
      for (let index = lowerBound(offsets, from - start.offset); index < end; index++)
        yield start.page + index;
    }
  }

  /** Reads the entries of `pages`, all together. Most take one round trip, and a poor estimate a second. */
  async load(pages: readonly number[], reader: IndexReader): Promise<void> {
    for (let round = 0; ; round++) {
      const unknown = pages.filter((page) => !this.covers(page));
      if (unknown.length === 0) return;
      if (round === MOST_ROUNDS || this.#isUnaligned) return this.#loadWhole();
      const cheap = Math.min(
        reader.prices.bytesPerTrip / MARGINS_PER_TRIP,
        reader.mostWaste / 8 / unknown.length,
      );
      const awaited = new Set<Promise<unknown>>();
      const stretches = unknown.flatMap((page) => {
        const { byte, low, high, doubt } = this.#estimate(page);
        for (const [{ offset, size }, done] of this.#underWay)
          if (offset <= byte && byte < offset + size) return awaited.add(done) && [];
        const margin = Math.max(cheap, doubt * 2 ** round);
        return this.#stretch(Math.max(low, byte - margin), Math.min(high, byte + margin));
      });
      const results = await Promise.all([...awaited, ...this.#read(stretches, reader, reader.mostWaste / 2)]);
      if (results.includes('dropped')) return;
    }
  }

  /** Reads the start of the index, where the schema's pages are, and a few entries all along it. */
  async survey(reader: IndexReader): Promise<void> {
    const step = this.#footer.indexLength / LANDMARKS;
    const places = Array.from({ length: LANDMARKS }, (_, index) =>
      this.#stretch(
        index * step,
        index * step + (index === 0 ? reader.prices.bytesPerTrip / MARGINS_PER_TRIP : 0),
      ),
    );
    await Promise.all(this.#read(places, reader, 0));
  }

  /** Reads about `bytes` more of the index. */
  async extend(bytes: number, reader: IndexReader): Promise<void> {
    const stretches: Stretch[] = [];
    let left = this.#whole || this.#isExtending ? 0 : bytes;
    for (let at = -1; at < this.#windows.length && left > 0; at++) {
      const [{ byte: from }, { byte: to }] = this.#around(at);
      if (to > from + 1) stretches.push(this.#stretch(from, Math.min(to, from + left)));
      left -= Math.max(0, to - from);
    }
    if (stretches.length === 0) return;
    this.#isExtending = true;
    await Promise.allSettled(this.#read(stretches, reader, 0));
    this.#isExtending = false;
  }

  /** Takes bytes of the index that start at `byte`; false if they do not parse. */
  add(bytes: Uint8Array, byte: number): boolean {
    const parsed = parseIndexWindow(bytes, this.#header, this.#footer);
    if (!parsed) return false;
    const { pages, offsets: starts } = parsed.index;
    const start = { page: pages[0] as number, byte: byte + parsed.start, offset: starts[0] as number };
    const end = {
      page: (pages.at(-1) as number) + 1,
      byte: byte + parsed.end,
      offset: starts.at(-1) as number,
    };
    // A snapshot lacks only the lock page.
    if (end.page - start.page > pages.length + 1 || end.offset - start.offset >= 2 ** 32) return false;
    const offsets = new Uint32Array(end.page - start.page + 1);
    for (let index = 0, entry = 0; index < offsets.length; index++) {
      offsets[index] = (starts[entry] as number) - start.offset;
      if (pages[entry] === start.page + index) entry++;
    }
    if ((this.#windows[this.#before(start.page)]?.end.page ?? 0) >= end.page) return true;
    const from = lowerBound(this.#firsts, start.page);
    let within = 0;
    while ((this.#windows[from + within]?.end.page ?? Number.POSITIVE_INFINITY) <= end.page) within++;
    this.#windows.splice(from, within, { start, end, offsets });
    this.#firsts.splice(from, within, start.page);
    return true;
  }

  /** The position of the last window that starts at or before `page`, or -1. */
  #before(page: number): number {
    return lowerBound(this.#firsts, page + 1) - 1;
  }

  /** What is known to either side of the gap after window `at`. */
  #around(at: number): [Landmark, Landmark] {
    const { indexOffset, indexLength } = this.#footer;
    const last = {
      page: this.#header.commit + 1,
      byte: indexLength - 1,
      offset: indexOffset - END_MARKER_SIZE,
    };
    return [
      this.#windows[at]?.end ?? { page: 1, byte: 0, offset: HEADER_SIZE },
      this.#windows[at + 1]?.start ?? last,
    ];
  }

  /** Where the entry of `page` is likely to be, between which bytes it must be, and how far off that may well be. */
  #estimate(page: number): { byte: number; low: number; high: number; doubt: number } {
    const [low, high] = this.#around(this.#before(page));
    const frame = (high.offset - low.offset) / (high.page - low.page);
    // An entry is three varints, of which the page and the offset widen as they pass each power of 128.
    const bytesUpTo = (end: number) => {
      let bytes = (end - low.page) * (2 + widthOf(maxFrameSize(this.#header.pageSize)));
      for (let step = 128; step < 2 ** 50; step *= 128) {
        bytes += Math.max(0, end - Math.max(low.page, step));
        bytes += Math.max(0, end - low.page - Math.max(0, step - low.offset) / frame);
      }
      return bytes;
    };
    // What that leaves unexplained is mostly small frames, whose sizes are narrower. They may be anywhere.
    const surplus = bytesUpTo(high.page) - (high.byte - low.byte);
    const byte = low.byte + bytesUpTo(page) - (surplus * (page - low.page)) / (high.page - low.page);
    const doubt = Math.min(Math.abs(surplus), 4 * Math.sqrt(Math.abs(surplus)));
    return {
      byte: Math.min(high.byte, Math.max(low.byte, byte || 0)),
      low: low.byte,
      high: high.byte,
      doubt,
    };
  }

  #stretch(from: number, to: number): Stretch {
    const offset = Math.max(0, Math.floor(from) - LEAST_MARGIN);
    return { offset, size: Math.min(this.#footer.indexLength, Math.ceil(to) + LEAST_MARGIN) - offset };
  }

  #read(stretches: readonly Stretch[], reader: IndexReader, mostWaste: number): Promise<unknown>[] {
    return planRanges(stretches, reader.prices, mostWaste).map(({ offset, length }, _, { length: among }) => {
      const stretch = { offset, size: length };
      const done = reader
        .read(this.#footer.indexOffset + offset, length, among)
        .finally(() => this.#underWay.delete(stretch))
        .then((bytes) => {
          if (!bytes) return 'dropped';
          if (!this.add(bytes, offset)) this.#isUnaligned = true;
          return 'read';
        });
      // Whoever only waits for another's read makes its own if that fails.
      this.#underWay.set(stretch, done.then(ignore, ignore));
      return done;
    });
  }

  /** The way out when windows do not align: it finds the page, or the damage. */
  async #loadWhole(): Promise<void> {
    this.#loadingWhole ??= this.#readWhole().finally(() => {
      this.#loadingWhole = undefined;
    });
    this.#whole = await this.#loadingWhole;
    this.#windows.length = this.#firsts.length = 0;
  }
}
