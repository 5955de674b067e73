import { lockPage } from '../../sqlite/header.js';
import { corrupt } from './errors.js';
import { END_MARKER_SIZE, type Footer } from './footer.js';
import { MIN_FRAME_SIZE, maxFrameSize } from './frame.js';
import { HEADER_SIZE, type Header } from './header.js';

/** Where a page's frame lies in its file. */
export interface Span {
  readonly page: number;
  readonly offset: number;
  readonly size: number;
}

/** A run of index entries, in 8 bytes a page (12 in a file past 4 GiB). Each frame ends where the next starts. */
export class PageIndex {
  constructor(
    readonly pages: Uint32Array,
    /** One more than `pages`. */
    readonly offsets: Uint32Array | Float64Array,
  ) {}

  span(position: number): Span {
    const offset = this.offsets[position] as number;
    return {
      page: this.pages[position] as number,
      offset,
      size: (this.offsets[position + 1] as number) - offset,
    };
  }

  find(page: number): Span | undefined {
    const position = lowerBound(this.pages, page);
    return this.pages[position] === page ? this.span(position) : undefined;
  }

  /** The pages whose frames start from byte `start` on, and before `end`. */
  pagesWithin(start: number, end: number): Uint32Array {
    return this.pages.subarray(lowerBound(this.offsets, start), lowerBound(this.offsets, end));
  }
}

/** The first position in `sorted` whose value is at least `value`. */
export function lowerBound(sorted: ArrayLike<number>, value: number): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as number) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

class Varints {
  constructor(
    readonly bytes: Uint8Array,
    public at: number,
  ) {}

  /** -1 when the bytes run out, or the number is too long. */
  next(): number {
    const { bytes } = this;
    let { at } = this;
    const end = Math.min(at + 8, bytes.length);
    for (let value = 0, scale = 1; at < end; scale *= 128) {
      const byte = bytes[at++] as number;
      if (byte < 128) {
        this.at = at;
        return value + byte * scale;
      }
      value += (byte - 128) * scale;
    }
    this.at = at;
    return -1;
  }
}

/** Reads entries from `start` for as long as each follows from the one before. */
function readEntries(bytes: Uint8Array, start: number, header: Header, framesEnd: number) {
  const capacity = Math.min(Math.floor((bytes.length - start) / 3), header.commit);
  const pages = new Uint32Array(capacity);
  const offsets = framesEnd < 2 ** 32 ? new Uint32Array(capacity + 1) : new Float64Array(capacity + 1);
  const largest = maxFrameSize(header.pageSize);
  const varints = new Varints(bytes, start);
  let count = 0;
  let end = start;
  for (let previous = 0; count < capacity; count++) {
    const page = varints.next();
    const offset = varints.next();
    const size = varints.next();
    const inOrder = page > previous && page <= header.commit;
    const adjoins = count === 0 ? offset >= HEADER_SIZE : offset === offsets[count];
    if (!inOrder || !adjoins || size < MIN_FRAME_SIZE || size > largest || offset + size > framesEnd) break;
    pages[count] = page;
    offsets[count] = offset;
    offsets[count + 1] = offset + size;
    previous = page;
    end = varints.at;
  }
  const isFull = count === capacity;
  const index = isFull
    ? new PageIndex(pages, offsets)
    : new PageIndex(pages.slice(0, count), offsets.slice(0, count + 1));
  return { index, end };
}

/** A file's whole index. Its frames must tile the file, so that no page can go missing unseen. */
export function parsePageIndex(bytes: Uint8Array, header: Header, footer: Footer): PageIndex {
  const framesEnd = footer.indexOffset - END_MARKER_SIZE;
  const { index, end } = readEntries(bytes, 0, header, framesEnd);
  const count = index.pages.length;
  if (end !== bytes.length - 1 || bytes[end] !== 0)
    throw corrupt(`entry ${count + 1} of the page index is invalid`);
  const tiles = count
    ? index.offsets[0] === HEADER_SIZE && index.offsets[count] === framesEnd
    : framesEnd === HEADER_SIZE;
  if (!tiles) throw corrupt('the page index does not cover the frames');
  if (index.find(lockPage(header.pageSize))) throw corrupt("the page index holds SQLite's lock page");
  return index;
}

/** Entries of an index window, and the bytes of the window that they take up. */
export interface IndexWindow {
  readonly index: PageIndex;
  readonly start: number;
  readonly end: number;
}

const LONGEST_ENTRY = 20;

/**
 * The entries in bytes cut from anywhere in an index. Only the true alignment makes page numbers rise and
 * every offset plus size equal the next offset, from one end of the window to the other.
 */
export function parseIndexWindow(bytes: Uint8Array, header: Header, footer: Footer): IndexWindow | undefined {
  for (let start = 0; start < Math.min(LONGEST_ENTRY, bytes.length); start++) {
    if (start > 0 && (bytes[start - 1] as number) >= 128) continue;
    const { index, end } = readEntries(bytes, start, header, footer.indexOffset - END_MARKER_SIZE);
    if (index.pages.length < 8 || end <= bytes.length - LONGEST_ENTRY) continue;
    // A window cut inside a page number still aligns, with a first page number that is too small.
    const cut = start === 0 && index.offsets[0] !== HEADER_SIZE;
    if (!cut) return { index, start, end };
  }
  return undefined;
}
