// Reads LTX files from end to end, which is the only way to check their checksums.
import { ignore, mapConcurrently } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import { MAX_INDEX_BYTES } from '../base/limits.js';
import { formatTxid } from '../base/txid.js';
import { Checksum, formatChecksum } from '../formats/ltx/checksum.js';
import { corrupt, inFile } from '../formats/ltx/errors.js';
import { END_MARKER_SIZE, FOOTER_SIZE, type Footer, parseFooter } from '../formats/ltx/footer.js';
import { decodeFrame } from '../formats/ltx/frame.js';
import { HEADER_SIZE, type Header, parseHeader } from '../formats/ltx/header.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import { lowerBound, type PageIndex, parsePageIndex } from '../formats/ltx/page-index.js';
import type { ByteSource } from '../replica/files/ltx-file.js';

const MIB = 2 ** 20;
const RANGE_BYTES = MIB;
const RANGES_IN_FLIGHT = 12;
/** Pages are handed on in batches of this size, however well they were compressed. */
const BATCH_BYTES = MIB;
const SMALL_FILES_AT_ONCE = 24;
const LARGE_FILES_AT_ONCE = 2;
const TAIL_BYTES = 64 * 1024;
const CHECKSUM_SIZE = 8;

export interface ScannedFile {
  readonly object: ListedFile;
  readonly header: Header;
  readonly footer: Footer;
  readonly pages: Uint32Array;
  /** The checksum of each of `pages`, if the file tracks database checksums and its frames were read. */
  readonly pageChecksums?: BigUint64Array;
}

export interface Scan {
  readonly signal: AbortSignal;
  /** Stops at the header and the index. */
  readonly structureOnly?: boolean;
  /** Takes pages in order, before the checksum is known. The scan waits for it. */
  onPages?(numbers: Uint32Array, pages: Uint8Array[]): void | Promise<void>;
  /** Counts the file's bytes as they are dealt with. */
  onBytes?(count: number): void;
}

type Read = (offset: number, length: number) => Promise<Uint8Array>;

/** Runs `work` on each file. Small ones go first: they are the young ones, which retention removes soonest. */
export async function forEachFile<File>(
  files: readonly File[],
  sizeOf: (file: File) => number,
  work: (file: File) => Promise<void>,
): Promise<void> {
  const isSmall = (file: File) => sizeOf(file) <= RANGE_BYTES;
  const large = files.filter((file) => !isSmall(file)).sort((a, b) => sizeOf(a) - sizeOf(b));
  await mapConcurrently(files.filter(isSmall), SMALL_FILES_AT_ONCE, work);
  await mapConcurrently(large, LARGE_FILES_AT_ONCE, work);
}

/** Checks all of one file, in constant memory but for its index. Damage is `REPLICA_CORRUPT`. */
export async function scanFile(source: ByteSource, object: ListedFile, scan: Scan): Promise<ScannedFile> {
  const { key, size } = object;
  const read = await readerOf(source, object, scan);
  const { head, tail, header, footer, index } = await readStructure(object, read);
  const scanned = { object, header, footer, pages: index.pages };
  if (scan.structureOnly) {
    scan.onBytes?.(size);
    return scanned;
  }

  const pageChecksums = header.tracksChecksums ? new BigUint64Array(index.pages.length) : undefined;
  const batchLength = BATCH_BYTES / header.pageSize;
  const readFrames = async (ofFile: Checksum, ofPage: Checksum) => {
    ofFile.add(head);
    for await (const { first, end, bytes } of rangesOf(index, read)) {
      const base = index.offsets[first] as number;
      const decode = (position: number) => {
        const { page, offset, size } = index.span(position);
        const frame = bytes.subarray(offset - base, offset - base + size);
        const content = decodeFrame(frame, page, header.pageSize);
        ofFile.addFrame(frame, content);
        if (pageChecksums) pageChecksums[position] = ofPage.add(frame.subarray(0, 4)).add(content).take();
        return content;
      };
      for (let start = first; start < end; start += batchLength) {
        const length = Math.min(batchLength, end - start);
        const pages = inFile(key, () => Array.from({ length }, (_, i) => decode(start + i)));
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
    throw corrupt(`${key}: it fails its checksum (it states ${stated}, and its content gives ${computed})`);
  }
  return { ...scanned, pageChecksums };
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
  const header = inFile(key, () => parseHeader(head));
  if (header.minTxid !== object.minTxid || header.maxTxid !== object.maxTxid) {
    const [min, max] = [header.minTxid, header.maxTxid].map(formatTxid);
    throw corrupt(`${key}: its header says that it holds TXIDs ${min} to ${max}`);
  }
  const footer = inFile(key, () => parseFooter(end, size, header));
  if (footer.indexLength > MAX_INDEX_BYTES) {
    throw new LitetapError('LIMIT_EXCEEDED', `${key}: its page index is over ${MAX_INDEX_BYTES} bytes`);
  }
  const tailLength = END_MARKER_SIZE + footer.indexLength + FOOTER_SIZE;
  const tail = tailLength <= end.length ? end.subarray(-tailLength) : await readEnd(tailLength);
  if (tail.subarray(0, END_MARKER_SIZE).some(Boolean)) throw corrupt(`${key}: its frames have no end marker`);
  const index = inFile(key, () =>
    parsePageIndex(tail.subarray(END_MARKER_SIZE, -FOOTER_SIZE), header, footer),
  );
  return { head, tail, header, footer, index };
}

/** Runs of whole frames, in order, with the requests for the next ones under way. */
async function* rangesOf({ pages, offsets }: PageIndex, read: Read) {
  const queue: { first: number; end: number; arrival: Promise<Uint8Array> }[] = [];
  for (let next = 0; ; ) {
    while (next < pages.length && queue.length < RANGES_IN_FLIGHT) {
      const offset = offsets[next] as number;
      const end = Math.min(pages.length, lowerBound(offsets, offset + RANGE_BYTES));
      const arrival = read(offset, (offsets[end] as number) - offset);
      // Its failure is raised when its turn comes.
      arrival.catch(ignore);
      queue.push({ first: next, end, arrival });
      next = end;
    }
    const range = queue.shift();
    if (!range) return;
    yield { first: range.first, end: range.end, bytes: await range.arrival };
  }
}
