import { LRUCache } from 'lru-cache';
import { ignore, mapConcurrently } from '../../base/async.js';
import { hasCode, type LitetapError } from '../../base/errors.js';
import { totalSize } from '../../formats/format.js';
import { inFile } from '../../formats/ltx/errors.js';
import { checkIndexLength, FOOTER_SIZE, type Footer, parseFooter } from '../../formats/ltx/footer.js';
import { HEADER_SIZE, type Header, parseHeaderOf } from '../../formats/ltx/header.js';
import { identity, type ListedFile } from '../../formats/ltx/listing.js';
import { type PageIndex, parsePageIndex } from '../../formats/ltx/page-index.js';
import type { FrameBuffer } from '../pages/frame-buffer.js';
import { type ByteSource, LtxFile, plainReader } from './ltx-file.js';
import { WindowedIndex } from './windowed-index.js';

const KIB = 1024;
/** A day of history at Litestream's default levels makes a plan of up to 80 files, and each further day 24 more. */
const CONCURRENCY = 128;
/** The largest file that is read in one request. */
export const SMALL_FILE_BYTES = 512 * KIB;
/** Opening reads this many round trips' worth of bytes for small files that it takes whole, and as much of an index. */
const OPENING_TRIPS = 2;
/** The least that this comes to, for the sake of a link that has not been measured yet. */
const LEAST_OPENING_BYTES = 512 * KIB;
/** Near the store, two requests for a small file and more for its pages take longer than reading it whole. */
const NEAR_OPENING_BYTES = 8192 * KIB;

let lastId = 0;

/** A file that cannot be used, and why. */
export interface Damage {
  readonly file: ListedFile;
  readonly error: LitetapError;
}

/** How much of a file to read with its header and index, for the sake of the pages that come along. */
export interface OpeningHint {
  /** Files up to this size are read whole, in one request. */
  readonly wholeUpTo?: number;
  /** Of larger ones, no pages are wanted. */
  readonly indexOnly?: boolean;
  /** Its first bytes, if they are at hand. */
  readonly start?: Uint8Array;
}

/** Reads headers and indexes, each once for as long as a view uses it. */
export class FileOpener {
  readonly #source: ByteSource;
  readonly #frames: FrameBuffer;
  readonly #signal: AbortSignal;
  readonly #wholePlanBytes: number;
  readonly #opened = new Map<string, WeakRef<LtxFile>>();
  readonly #forget = new FinalizationRegistry<string>((key) => {
    if (!this.#opened.get(key)?.deref()) this.#opened.delete(key);
  });
  readonly #opening = new Map<string, Promise<LtxFile>>();
  readonly #headers = new LRUCache<string, Header>({ maxSize: 8192, sizeCalculation: () => 1 });
  /** By checksum, so that a file that was copied over itself keeps its id. */
  readonly #ids = new LRUCache<string, number>({ maxSize: 4096, sizeCalculation: () => 1 });

  constructor(source: ByteSource, frames: FrameBuffer, signal: AbortSignal, wholePlanBytes = 0) {
    this.#wholePlanBytes = wholePlanBytes;
    this.#source = source;
    this.#frames = frames;
    this.#signal = signal;
  }

  async header(file: ListedFile): Promise<Header> {
    const key = identity(file);
    const known = this.#headers.get(key) ?? (await this.#opening.get(key)?.catch(ignore))?.header;
    return known ?? this.#parseHeader(file, await this.#read(file, 0, Math.min(HEADER_SIZE, file.size)));
  }

  /** The header, if it takes no request. */
  knownHeader(file: ListedFile): Header | undefined {
    return this.#headers.peek(identity(file));
  }

  /** Opens a file whose first bytes, or all of them, are at hand. */
  openFrom(file: ListedFile, start: Uint8Array): Promise<LtxFile> {
    return this.#open(file, { start });
  }

  /** Opens files together. Damage is reported beside the others; any other failure is thrown. */
  async openAll(
    files: readonly ListedFile[],
    hint: OpeningHint = {
      wholeUpTo:
        totalSize(files) <= this.#wholePlanBytes
          ? this.#wholePlanBytes
          : Math.min(
              SMALL_FILE_BYTES,
              (this.#source.link.seemsNear ? NEAR_OPENING_BYTES : this.#spareBytes) / files.length,
            ),
    },
  ): Promise<{ opened: LtxFile[]; damaged: Damage[] }> {
    const damaged: Damage[] = [];
    const opened = await mapConcurrently(files, CONCURRENCY, (file) =>
      this.#open(file, hint).catch((error: unknown) => {
        if (!hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) throw error;
        damaged.push({ file, error });
        return undefined;
      }),
    );
    return { opened: opened.filter((file) => file !== undefined), damaged };
  }

  async #open(file: ListedFile, hint: OpeningHint): Promise<LtxFile> {
    const key = identity(file);
    const known = this.#opened.get(key)?.deref() ?? this.#opening.get(key);
    if (known) return known;
    const opening = this.#load(file, hint);
    this.#opening.set(key, opening);
    try {
      const opened = await opening;
      this.#opened.set(key, new WeakRef(opened));
      this.#forget.register(opened, key);
      return opened;
    } finally {
      this.#opening.delete(key);
    }
  }

  async #load(file: ListedFile, { wholeUpTo = 0, indexOnly, start }: OpeningHint): Promise<LtxFile> {
    const { size } = file;
    // The head holds the schema and most root pages. An index is seldom over 1/128 of its file.
    const headLength = indexOnly ? HEADER_SIZE : file.minTxid === 1n ? 48 * KIB : 4 * KIB;
    const likelyIndex = Math.ceil(size / 128) + (indexOnly ? 1 : 3) * KIB;
    const tailLength =
      likelyIndex <= 2 * this.#spareBytes ? Math.min(likelyIndex, Math.floor(this.#spareBytes)) : 16 * KIB;
    const isSmall = size <= (start?.length ?? Math.max(wholeUpTo, headLength + tailLength));
    const [head, tail = head] = await Promise.all([
      start ?? this.#read(file, 0, isSmall ? size : headLength),
      isSmall ? undefined : this.#read(file, size - tailLength, tailLength),
    ]);
    const header = this.#parseHeader(file, head);
    const footer = inFile(file.key, () => parseFooter(tail, size, header));
    const index = await this.#index(file, header, footer, tail);
    const opened = new LtxFile(this.#idOf(file, header, footer), file, this.#source, header, index);
    this.#frames.keep(opened, head, 0);
    if (!isSmall) this.#frames.keep(opened, tail, size - tailLength);
    return opened;
  }

  async #index(file: ListedFile, header: Header, footer: Footer, tail: Uint8Array) {
    const { indexLength } = footer;
    const end = tail.subarray(Math.max(0, tail.length - FOOTER_SIZE - indexLength), -FOOTER_SIZE);
    if (file.minTxid !== 1n || indexLength <= 1.5 * this.#spareBytes)
      return this.#wholeIndex(file, header, footer, end);

    const index = new WindowedIndex(header, footer, () =>
      this.#wholeIndex(file, header, footer, new Uint8Array(0)),
    );
    if (!index.add(end, indexLength - end.length)) return this.#wholeIndex(file, header, footer, end);
    index.survey(plainReader(this.#source, file)).catch(ignore);
    return index;
  }

  get #spareBytes(): number {
    return Math.max(LEAST_OPENING_BYTES, OPENING_TRIPS * this.#source.link.bytesPerTrip);
  }

  /** `end` is as much of the index's end as has been read. */
  async #wholeIndex(file: ListedFile, header: Header, footer: Footer, end: Uint8Array): Promise<PageIndex> {
    const { indexOffset, indexLength } = footer;
    inFile(file.key, () => checkIndexLength(footer));
    let bytes = end;
    if (end.length < indexLength) {
      const start = await this.#read(file, indexOffset, indexLength - end.length);
      bytes = new Uint8Array(indexLength);
      bytes.set(start);
      bytes.set(end, start.length);
    }
    return inFile(file.key, () => parsePageIndex(bytes, header, footer));
  }

  #parseHeader(file: ListedFile, head: Uint8Array): Header {
    const header = parseHeaderOf(file, head);
    this.#headers.set(identity(file), header);
    return header;
  }

  #idOf(file: ListedFile, header: Header, { fileChecksum }: Footer): number {
    const hasChecksum = fileChecksum > 1n << 63n;
    const key = hasChecksum ? `${file.key} ${file.size} ${header.time} ${fileChecksum}` : identity(file);
    const id = this.#ids.get(key) ?? ++lastId;
    this.#ids.set(key, id);
    return id;
  }

  async #read(file: ListedFile, offset: number, length: number): Promise<Uint8Array> {
    return length === 0
      ? new Uint8Array(0)
      : this.#source.read(file, { offset, length, signal: this.#signal });
  }
}
