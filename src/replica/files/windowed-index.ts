import { ignore } from '../../base/async.js';
import type { Footer } from '../../formats/ltx/footer.js';
import type { Header } from '../../formats/ltx/header.js';
import {
  type IndexWindow,
  type PageIndex,
  parseIndexWindow,
  type Span,
} from '../../formats/ltx/page-index.js';

const WINDOW_BYTES = 32 * 1024;
const WIDEST_WINDOW = 512 * 1024;
const MOST_PROBES = 12;

interface Window extends IndexWindow {
  readonly first: number;
  readonly last: number;
}

/** A read of the index that is under way. */
interface Probe {
  readonly start: number;
  readonly end: number;
  readonly done: Promise<unknown>;
}

interface Reads {
  /** Bytes of the index, counted from its start. */
  range(start: number, length: number): Promise<Uint8Array>;
  whole(): Promise<PageIndex>;
}

/** A snapshot's large index, read only around the pages that are asked for. */
export class WindowedIndex {
  readonly #header: Header;
  readonly #footer: Footer;
  readonly #reads: Reads;
  /** Sorted by first page; `start` and `end` count from the index's start. */
  readonly #windows: Window[] = [];
  readonly #probes = new Set<Probe>();
  #whole: PageIndex | undefined;
  #loadingWhole: Promise<PageIndex> | undefined;

  constructor(header: Header, footer: Footer, reads: Reads) {
    this.#header = header;
    this.#footer = footer;
    this.#reads = reads;
  }

  /** The parts that have been read. */
  get parts(): PageIndex[] {
    return this.#whole ? [this.#whole] : this.#windows.map((window) => window.index);
  }

  find(page: number): Span | undefined {
    return (this.#whole ?? this.#covering(page)?.index)?.find(page);
  }

  async load(page: number): Promise<Span | undefined> {
    for (let probes = 0; !this.#whole && !this.#covering(page); probes++) {
      if (probes === MOST_PROBES || !(await this.#probe(page))) await this.#loadWhole();
    }
    return this.find(page);
  }

  /** Takes bytes of the index that start at `start`; false if they do not parse. */
  add(bytes: Uint8Array, start: number): boolean {
    const window = parseIndexWindow(bytes, this.#header, this.#footer);
    if (!window) return false;
    const { index } = window;
    const [first, last] = [index.pages[0] as number, index.pages.at(-1) as number];
    this.#windows.push({ index, first, last, start: start + window.start, end: start + window.end });
    this.#windows.sort((a, b) => a.first - b.first);
    return true;
  }

  #covering(page: number): Window | undefined {
    return this.#windows.find((window) => window.first <= page && page <= window.last);
  }

  async #probe(page: number): Promise<boolean> {
    const below = this.#windows.findLast((window) => window.last < page);
    const above = this.#windows.find((window) => window.first > page);
    const low = { page: (below?.last ?? 0) + 1, byte: below?.end ?? 0 };
    const high = {
      page: above?.first ?? this.#header.commit + 1,
      byte: above?.start ?? this.#footer.indexLength,
    };
    const share =
      (this.#width(page) - this.#width(low.page)) / (this.#width(high.page) - this.#width(low.page));
    const guess = low.byte + Math.round((high.byte - low.byte) * share) || 0;

    for (const probe of this.#probes) {
      if (probe.start > guess || guess >= probe.end) continue;
      await probe.done;
      return true;
    }
    // Windows widen as they multiply: by then this is a scan. The margin keeps the entries at either edge whole.
    const usual = WINDOW_BYTES * 2 ** Math.floor(this.#windows.length / 8);
    // The first guesses are the furthest off, by more in a longer index, and each that misses costs a round trip.
    const isEarly = page > 1 && this.#windows.length + this.#probes.size < 5;
    const early = isEarly ? 2 * Math.floor(this.#footer.indexLength / 128) : 0;
    const length = Math.min(Math.max(usual, early), WIDEST_WINDOW);
    const start = Math.max(0, low.byte - 32, Math.min(guess - length / 2, high.byte - length));
    const end = Math.min(this.#footer.indexLength, start + length + 64);
    const parsed = this.#reads.range(start, end - start).then((bytes) => this.add(bytes, start));
    const probe: Probe = { start, end, done: parsed.catch(ignore).then(() => this.#probes.delete(probe)) };
    this.#probes.add(probe);
    await probe.done;
    return parsed;
  }

  /** About how many bytes the entries before `page` take, since page numbers and offsets lengthen as they grow. */
  #width(page: number): number {
    const frame = this.#footer.indexOffset / this.#header.commit;
    let bytes = 4 * page;
    for (let step = 128; step < 2 ** 50; step *= 128) {
      bytes += Math.max(0, page - step) + Math.max(0, page - step / frame);
    }
    return bytes;
  }

  /** The way out when windows do not align: it finds the page, or the damage. */
  async #loadWhole(): Promise<void> {
    this.#loadingWhole ??= this.#reads.whole().finally(() => {
      this.#loadingWhole = undefined;
    });
    this.#whole = await this.#loadingWhole;
    this.#windows.length = 0;
  }
}
