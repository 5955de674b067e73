import type { FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { dataView } from '../../base/bytes.js';
import type { Output } from '../../formats/format.js';
import { LocalFile } from '../../formats/local-file.js';

const BATCH_BYTES = 2 ** 20;
/** Offsets in SQLite's header. */
const [JOURNAL_MODE, CHANGE_COUNTER, PAGE_COUNT, SCHEMA_COOKIE, COUNT_VALID_FOR] = [18, 24, 28, 40, 92];

/** The pages of an update that differ from the file's, set aside so that no download happens under the lock. */
export class StagedPages implements Output {
  record: object | undefined;
  readonly folder: string;
  /** In the order in which they lie in `#aside`. Page 1 is kept apart. */
  readonly #numbers: number[] = [];
  #first: Uint8Array | undefined;
  readonly #aside: LocalFile;

  private constructor(
    readonly database: LocalFile,
    readonly pageSize: number,
    readonly pageCount: number,
    aside: LocalFile,
  ) {
    this.folder = aside.folder;
    this.#aside = aside;
  }

  static async for(handle: FileHandle, path: string, size: { pageSize: number; pageCount: number }) {
    const aside = await LocalFile.unnamed(dirname(path), `an update of ${path}`);
    return new StagedPages(new LocalFile(handle, dirname(path), path), size.pageSize, size.pageCount, aside);
  }

  async reserve(): Promise<void> {}

  async truncate(): Promise<void> {}

  async write(pages: readonly Uint8Array[], offset: number): Promise<void> {
    const { pageSize } = this;
    const run = Buffer.concat(pages);
    const [held, { size }] = await Promise.all([
      this.database.read(offset, run.length),
      this.database.handle.stat(),
    ]);
    const [fresh, at] = [[] as Uint8Array[], this.#numbers.length * pageSize];
    for (let from = 0; from < run.length; from += pageSize) {
      const page = run.subarray(from, from + pageSize);
      if (offset + from === 0) this.#first = Uint8Array.from(page);
      else if (offset + from >= size || !page.equals(held.subarray(from, from + pageSize))) {
        this.#numbers.push((offset + from) / pageSize + 1);
        fresh.push(page);
      }
    }
    if (fresh.length > 0) await this.#aside.write(fresh, at);
  }

  /** What to write, a batch at a time. Page 1 comes last, and always. */
  async *batches(): AsyncGenerator<[page: number, data: Uint8Array][], void> {
    const { pageSize } = this;
    for (let at = 0; at < this.#numbers.length; at += BATCH_BYTES / pageSize) {
      const numbers = this.#numbers.slice(at, at + BATCH_BYTES / pageSize);
      const bytes = await this.#aside.read(at * pageSize, numbers.length * pageSize);
      yield numbers.map((page, index) => [page, bytes.subarray(index * pageSize, (index + 1) * pageSize)]);
    }
    yield [[1, await this.#firstPage()]];
  }

  close(): Promise<void> {
    return this.#aside.close();
  }

  /** Open connections trust their caches until these counters move, and the primary's do not move with ours. */
  async #firstPage(): Promise<Uint8Array> {
    const held = await this.database.read(0, this.pageSize);
    const page = this.#first ?? held.slice();
    const [before, after] = [dataView(held), dataView(page)];
    after.setUint16(JOURNAL_MODE, before.getUint16(JOURNAL_MODE));
    for (const at of [CHANGE_COUNTER, COUNT_VALID_FOR])
      after.setUint32(at, before.getUint32(CHANGE_COUNTER) + 1);
    after.setUint32(PAGE_COUNT, this.pageCount);
    // The schema cannot have changed unless page 1 has.
    if (this.#first) after.setUint32(SCHEMA_COOKIE, before.getUint32(SCHEMA_COOKIE) + 1);
    return page;
  }
}
