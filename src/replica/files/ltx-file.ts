import { HEADER_SIZE, type Header, storedPageCount } from '../../formats/ltx/header.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import { PageIndex, type Span } from '../../formats/ltx/page-index.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { IndexReader, WindowedIndex } from './windowed-index.js';

/** Where a file's bytes come from: the store, or a disk cache in front of it. */
export type ByteSource = Pick<ReliableStore, 'read' | 'url' | 'link'>;

const NO_PAGES = new Uint32Array(0);

/** One version of one LTX object, with its header and page index. */
export class LtxFile {
  /** The last read found it deleted or replaced, so its pages are best looked for elsewhere. */
  isGone = false;
  readonly framesStart = HEADER_SIZE;

  /** Whether it holds the whole database, so that nothing before it matters. */
  readonly isWhole: boolean;

  constructor(
    /** Unique to these bytes; it is the version of every page learned from them. */
    readonly id: number,
    readonly object: ListedFile,
    readonly source: ByteSource,
    readonly header: Header,
    readonly index: PageIndex | WindowedIndex,
  ) {
    this.isWhole = header.minTxid === 1n || this.pages.length === storedPageCount(header);
  }

  get name(): string {
    return this.object.key;
  }

  /** The pages that it holds; only a file that is not whole is sure to know them. */
  get pages(): Uint32Array {
    return this.index instanceof PageIndex ? this.index.pages : NO_PAGES;
  }

  /** Where `page` lies, if the part of the index that says so is in memory. */
  knownSpan(page: number): Span | undefined {
    return this.index.find(page);
  }

  /** Where the frames end, or a little later. */
  get framesEnd(): number {
    return this.index instanceof PageIndex ? (this.index.offsets.at(-1) as number) : this.object.size;
  }

  get isFullyIndexed(): boolean {
    return this.index instanceof PageIndex;
  }

  isIndexed(page: number): boolean {
    return this.index instanceof PageIndex || this.index.covers(page);
  }

  async loadIndex(pages: readonly number[], reader: IndexReader): Promise<void> {
    if (!(this.index instanceof PageIndex)) await this.index.load(pages, reader);
  }

  /** Where `page` lies; undefined if the file lacks it. */
  async span(page: number): Promise<Span | undefined> {
    await this.loadIndex([page], plainReader(this.source, this.object));
    return this.knownSpan(page);
  }
}

/** Reads an index at once, and at nobody's cost. */
export function plainReader(source: ByteSource, object: ListedFile): IndexReader {
  const read = (offset: number, length: number) => source.read(object, { offset, length });
  return { prices: source.link, mostWaste: Number.POSITIVE_INFINITY, read };
}
