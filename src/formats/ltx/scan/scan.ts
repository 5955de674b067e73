// Reads LTX files from end to end, which is the only way to check their checksums.
import { ignore, mapConcurrently } from '../../../base/async.js';
import type { ReliableStore } from '../../../store/reliable-store.js';
import { Checksum, formatChecksum } from '../checksum.js';
import { FileError, inFile } from '../errors.js';
import { checkIndexLength, END_MARKER_SIZE, FOOTER_SIZE, type Footer, parseFooter } from '../footer.js';
import { decodeFrame } from '../frame.js';
import { HEADER_SIZE, type Header, parseHeaderOf } from '../header.js';
import type { ListedFile } from '../listing.js';
import { type PageIndex, parsePageIndex, type Span } from '../page-index.js';

const MIB = 2 ** 20;
const RANGE_BYTES = MIB;
const RANGES_IN_FLIGHT = 12;
/** Pages are handed on in batches of this size, however well they were compressed. */
const BATCH_BYTES = MIB;
const SMALL_FILES_AT_ONCE = 24;
const LARGE_FILES_AT_ONCE = 2;
/** Unwanted frames up to this size cost less than another request. */
const BRIDGED_BYTES = 32 * 1024;
const TAIL_BYTES = 64 * 1024;
const CHECKSUM_SIZE = 8;

export interface ScannedFile {
  readonly object: ListedFile;
  readonly header: Header;
  readonly footer: Footer;
  readonly index: PageIndex;
  readonly pages: Uint32Array;
  /** False if only its structure was checked. */
  readonly isRead: boolean;
  /** The checksum of each of `pages`, if the file tracks database checksums and its frames were read. */
  readonly pageChecksums?: BigUint64Array;
}

export interface Scan {
  readonly signal: AbortSignal;
  /** Stops at the header and the index. */
  readonly structureOnly?: boolean;
  /** Takes pages in order, before the checksum is known. The scan waits for it, and reuses them after the next call. */
  onPages?(numbers: Uint32Array, pages: Uint8Array[]): void | Promise<void>;
  /** Counts the file's bytes as they are dealt with. */
  onBytes?(count: number): void;
}

type ByteSource = Pick<ReliableStore, 'read'>;
type Read = (offset: number, length: number) => Promise<Uint8Array>;

/** Runs `work` on each file. Small ones go first: they are the young ones, which retention removes soonest. */
export async function forEachFile<File extends { size: number }>(
  files: readonly File[],
  work: (file: File) => Promise<unknown>,
): Promise<void> {
  const small = files.filter(({ size }) => size <= RANGE_BYTES);
  const large = files.filter(({ size }) => size > RANGE_BYTES).sort((a, b) => a.size - b.size);
  await mapConcurrently(small, SMALL_FILES_AT_ONCE, work);
  await mapConcurrently(large, LARGE_FILES_AT_ONCE, work);
}

/** Checks all of one file, in constant memory but for its index. Damage is `REPLICA_CORRUPT`. */
export async function scanFile(source: ByteSource, object: ListedFile, scan: Scan): Promise<ScannedFile> {
  const { key, size } = object;
  const read = await readerOf(source, object, scan);
  const { head, tail, header, footer, index } = await readStructure(object, read);
  const scanned = { object, header, footer, index, pages: index.pages, isRead: !scan.structureOnly };
  if (scan.structureOnly) {
    scan.onBytes?.(size);
    return scanned;
  }

  const pageChecksums = header.tracksChecksums ? new BigUint64Array(index.pages.length) : undefined;
  const batchLength = BATCH_BYTES / header.pageSize;
  const nextBuffer = pageBuffers(header.pageSize, Math.min(batchLength, index.pages.length));
  const readFrames = async (ofFile: Checksum, ofPage: Checksum) => {
    ofFile.add(head);
    for await (const { first, end, bytes } of fetchRanges(index, rangesOf(index), read)) {
      const base = index.offsets[first] as number;
      const decode = (position: number, into: Uint8Array) => {
        const { page, offset, size } = index.span(position);
        const frame = bytes.subarray(offset - base, offset - base + size);
        const content = decodeFrame(frame, page, header.pageSize, into);
        ofFile.addFrame(frame, content);
        if (pageChecksums) pageChecksums[position] = ofPage.add(frame.subarray(0, 4)).add(content).take();
        return content;
      };
      for (let start = first; start < end; start += batchLength) {
        const length = Math.min(batchLength, end - start);
        const pages = inFile(key, () => nextBuffer(length).map((into, i) => decode(start + i, into)));
        await scan.onPages?.(index.pages.subarray(start, start + length), pages);
      }
      scan.onBytes?.(bytes.length);
    }
    return ofFile.add(tail.subarray(0, -CHECKSUM_SIZE)).take();
  };
  const found = await Checksum.use((ofFile) => Checksum.use((ofPage) => readFrames(ofFile, ofPage)));
  scan.onBytes?.(head.length + tail.length);
  if (found !== footer.fileChecksum) {
    const [stated, computed] = [footer.fileChecksum, found].map(formatChecksum);
    throw new FileError(
      'REPLICA_CORRUPT',
      key,
      `it fails its checksum (it states ${stated}, and its content gives ${computed})`,
    );
  }
  return { ...scanned, pageChecksums };
}

/** Reads some pages of a file whose index is known, in order. Only a read of all of it checks its checksum. */
export async function readPages(
  source: ByteSource,
  { object, header, index }: ScannedFile,
  isWanted: (page: number) => boolean,
  { signal, onPages, onBytes }: Scan,
): Promise<void> {
  const read: Read = (offset, length) => source.read(object, { offset, length, signal });
  const batchLength = BATCH_BYTES / header.pageSize;
  for await (const { first, end, bytes } of fetchRanges(index, rangesOf(index, isWanted), read)) {
    const base = index.offsets[first] as number;
    const decode = (page: number) => {
      const { offset, size } = index.find(page) as Span;
      return decodeFrame(bytes.subarray(offset - base, offset - base + size), page, header.pageSize);
    };
    const wanted = index.pages.subarray(first, end).filter(isWanted);
    for (let start = 0; start < wanted.length; start += batchLength) {
      const numbers = wanted.subarray(start, start + batchLength);
      await onPages?.(
        numbers,
        inFile(object.key, () => Array.from(numbers, decode)),
      );
    }
    onBytes?.(bytes.length);
  }
}

/** Gives room for some pages, in two buffers by turns. A new array for each page would cost as much as decoding it. */
function pageBuffers(pageSize: number, most: number): (count: number) => Uint8Array[] {
  const buffers: Uint8Array[][] = [];
  let turn = 0;
  const create = () => {
    const bytes = new Uint8Array(most * pageSize);
    return Array.from({ length: most }, (_, i) => bytes.subarray(i * pageSize, (i + 1) * pageSize));
  };
  return (count) => {
    turn = 1 - turn;
    buffers[turn] ??= create();
    return buffers[turn]?.slice(0, count) ?? [];
  };
}

/** A small file takes one request. */
async function readerOf(source: ByteSource, object: ListedFile, scan: Scan): Promise<Read> {
  const read: Read = async (offset, length) =>
    length === 0 ? new Uint8Array(0) : source.read(object, { offset, length, signal: scan.signal });
  if (object.size > (scan.structureOnly ? TAIL_BYTES : RANGE_BYTES)) return read;
  const whole = await read(0, object.size);
  return async (offset, length) => whole.subarray(offset, offset + length);
}

/** `tail` is all that follows the frames. */
async function readStructure(object: ListedFile, read: Read) {
  const { key, size } = object;
  const readEnd = (length: number) => read(size - length, length);
  const [head, end] = await Promise.all([
    read(0, Math.min(HEADER_SIZE, size)),
    readEnd(Math.min(TAIL_BYTES, size)),
  ]);
  const header = parseHeaderOf(object, head);
  const footer = inFile(key, () => parseFooter(end, size, header));
  inFile(key, () => checkIndexLength(footer));
  const tailLength = END_MARKER_SIZE + footer.indexLength + FOOTER_SIZE;
  const tail = tailLength <= end.length ? end.subarray(-tailLength) : await readEnd(tailLength);
  if (tail.subarray(0, END_MARKER_SIZE).some(Boolean))
    throw new FileError('REPLICA_CORRUPT', key, 'its frames have no end marker');
  const index = inFile(key, () =>
    parsePageIndex(tail.subarray(END_MARKER_SIZE, -FOOTER_SIZE), header, footer),
  );
  return { head, tail, header, footer, index };
}

/** Positions in an index, from `first` up to `end`. */
interface Range {
  readonly first: number;
  readonly end: number;
}

/** Runs of whole frames that cover the wanted pages, each the size of one request. */
function* rangesOf(
  { pages, offsets }: PageIndex,
  isWanted?: (page: number) => boolean,
): Generator<Range, void> {
  const span = (from: number, to: number) => (offsets[to] as number) - (offsets[from] as number);
  let [first, end] = [0, 0];
  for (let position = 0; position < pages.length; position++) {
    if (isWanted && !isWanted(pages[position] as number)) continue;
    if (end === first || span(first, position) >= RANGE_BYTES || span(end, position) > BRIDGED_BYTES) {
      if (end > first) yield { first, end };
      first = position;
    }
    end = position + 1;
  }
  if (end > first) yield { first, end };
}

/** The bytes of each range in turn, with the requests for the next ones under way. */
async function* fetchRanges({ offsets }: PageIndex, ranges: Iterator<Range, void>, read: Read) {
  const queue: (Range & { arrival: Promise<Uint8Array> })[] = [];
  for (;;) {
    while (queue.length < RANGES_IN_FLIGHT) {
      const { value: range } = ranges.next();
      if (!range) break;
      const offset = offsets[range.first] as number;
      const arrival = read(offset, (offsets[range.end] as number) - offset);
      // Its failure is raised when its turn comes.
      arrival.catch(ignore);
      queue.push({ ...range, arrival });
    }
    const range = queue.shift();
    if (!range) return;
    yield { first: range.first, end: range.end, bytes: await range.arrival };
  }
}
