import { dataView } from '../../base/bytes.js';
import { andThen, type Backend, type Eventually, type Steps, type ViewInfo, wait } from './backend.js';

// Offsets in a SQLite database's header.
const PAGE_SIZE = 16;
const WRITE_VERSION = 18;
const READ_VERSION = 19;
const CHANGE_COUNTER = 24;
const PAGE_COUNT = 28;
const SCHEMA_COOKIE = 40;
const COUNTER_COPY = 92;
/** Odd and large, so that salted cookies do not meet again. */
const SALT_STEP = 0x9e3779b1;

/** The replica as SQLite's main database file: a read lock pins a view, and reads are served from it. */
export class ReplicaFile {
  /** The connection that opened it, once SQLite has said. */
  db = 0;
  readonly backend: Backend;
  #pinned: ViewInfo | undefined;
  #first: { view: ViewInfo; bytes: Uint8Array; cookie: number } | undefined;
  #salt = 0;

  constructor(backend: Backend) {
    this.backend = backend;
  }

  get isLocked(): boolean {
    return this.#pinned !== undefined;
  }

  get pageSize(): number {
    return (this.#pinned ?? this.backend.peek()).pageSize;
  }

  get size(): number {
    const { pageCount, pageSize } = this.#pinned ?? this.backend.peek();
    return pageCount * pageSize;
  }

  lock(): Eventually<void> {
    if (this.#pinned) return;
    return andThen(this.backend.pin?.() ?? this.backend.peek(), (view) => {
      this.#pinned = view;
    });
  }

  unlock(): void {
    if (this.#pinned) this.backend.unpin?.();
    this.#pinned = undefined;
  }

  /** The file's bytes from `offset` to the end of that page; none past the end of the file. */
  read(offset: number): Eventually<Uint8Array> {
    const view = this.#pinned;
    if (!view) return this.#headerForOpening().subarray(offset);
    const page = Math.floor(offset / view.pageSize) + 1;
    if (page > view.pageCount) return new Uint8Array(0);
    const bytes = page === 1 ? this.#firstPage(view) : this.backend.page(page);
    const start = offset % view.pageSize;
    return start === 0 ? bytes : andThen(bytes, (whole) => whole.subarray(start));
  }

  /** The true value of a pragma that SQLite would answer wrongly, from what it was last shown. */
  *correct(pragma: string): Steps<number | undefined> {
    const { pageSize, lineage } = this.#pinned ?? this.backend.peek();
    if (pragma === 'page_size') return pageSize === this.#first?.view.pageSize ? undefined : pageSize;
    const mayBeSalted = this.#salt !== 0 || (this.#first && this.#first.view.lineage !== lineage);
    if (pragma !== 'schema_version' || !mayBeSalted) return undefined;
    const wasLocked = this.isLocked;
    try {
      yield* wait(this.lock());
      yield* wait(this.read(0));
      return this.#first?.cookie;
    } finally {
      if (!wasLocked) this.unlock();
    }
  }

  /** SQLite looks for the page size before it takes any lock. */
  #headerForOpening(): Uint8Array {
    const header = new Uint8Array(100);
    const { pageSize } = this.backend.peek();
    dataView(header).setUint16(PAGE_SIZE, pageSize === 65536 ? 1 : pageSize);
    return header;
  }

  #firstPage(view: ViewInfo): Eventually<Uint8Array> {
    if (this.#first?.view.id === view.id) return this.#first.bytes;
    return andThen(this.backend.page(1), (original) => {
      const bytes = original.slice();
      const header = dataView(bytes);
      // There is no WAL here, and in WAL mode the change counter stands still. Ours moves exactly when the view
      // does, which is how SQLite knows to drop its cached pages.
      for (const version of [WRITE_VERSION, READ_VERSION]) if (bytes[version] === 2) bytes[version] = 1;
      if (header.getUint32(CHANGE_COUNTER) !== header.getUint32(COUNTER_COPY))
        header.setUint32(PAGE_COUNT, view.pageCount);
      header.setUint32(CHANGE_COUNTER, view.id);
      header.setUint32(COUNTER_COPY, view.id);

      // Another database may have the same cookie for another schema, so make sure that SQLite sees a new one.
      const cookie = header.getInt32(SCHEMA_COOKIE);
      if (this.#first && this.#first.view.lineage !== view.lineage) this.#salt = (this.#salt + SALT_STEP) | 0;
      header.setInt32(SCHEMA_COOKIE, (cookie + this.#salt) | 0);
      this.#first = { view, bytes, cookie };
      return bytes;
    });
  }
}
