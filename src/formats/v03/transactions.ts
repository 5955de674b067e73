import { dataView } from '../ltx/header.js';
import { WorkFile } from './work-file.js';

const BATCH_SIZE = 8 << 20;
const PAGE_NUMBER_SIZE = 4;

/** Where a database is put together. The pages' bytes are only lent. */
export interface PageSink {
  readonly pageSize: number;
  write(pages: Iterable<readonly [page: number, data: Uint8Array]>): Promise<void>;
}

/**
 * Takes WAL frames, and writes to the sink those whose transaction commits. They gather in one buffer,
 * so that a page that changes often is written seldom; a transaction that outgrows it waits in a file.
 */
export class Transactions {
  readonly #sink: PageSink;
  readonly #folder: string;
  readonly #recordSize: number;
  readonly #batch: Uint8Array;
  readonly #view: DataView;
  #used = 0;
  #committed = 0;
  #spill: WorkFile | undefined;
  #spilled = 0;

  constructor(sink: PageSink, folder: string) {
    this.#sink = sink;
    this.#folder = folder;
    this.#recordSize = PAGE_NUMBER_SIZE + sink.pageSize;
    this.#batch = new Uint8Array(BATCH_SIZE - (BATCH_SIZE % this.#recordSize));
    this.#view = dataView(this.#batch);
  }

  /** Gives a promise when there is writing to wait for. */
  add(page: number, data: Uint8Array, commit: number): Promise<void> | undefined {
    this.#view.setUint32(this.#used, page);
    this.#batch.set(data, this.#used + PAGE_NUMBER_SIZE);
    this.#used += this.#recordSize;
    if (commit > 0 && this.#spill) return this.#commitSpilled(this.#spill);
    if (commit > 0) this.#committed = this.#used;
    if (this.#used < this.#batch.length) return undefined;
    return this.#committed > 0 ? this.flush() : this.#spillBatch();
  }

  /** Writes what has been committed. */
  async flush(): Promise<void> {
    await this.#write(this.#committed);
    this.#batch.copyWithin(0, this.#committed, this.#used);
    this.#used -= this.#committed;
    this.#committed = 0;
  }

  async close(): Promise<void> {
    await this.#spill?.close();
    this.#spill = undefined;
    this.#spilled = 0;
  }

  async #spillBatch(): Promise<void> {
    this.#spill ??= await WorkFile.unnamed(this.#folder);
    await this.#spill.write(this.#batch.subarray(0, this.#used), this.#spilled);
    this.#spilled += this.#used;
    this.#used = 0;
  }

  async #commitSpilled(spill: WorkFile): Promise<void> {
    await this.#spillBatch();
    for (let offset = 0; offset < this.#spilled; offset += this.#batch.length) {
      const records = await spill.read(this.#batch.subarray(0, this.#spilled - offset), offset);
      await this.#write(records.length);
    }
    await this.close();
  }

  /** Writes the last version of each page in the batch's first `length` bytes. */
  #write(length: number): Promise<void> {
    const pages = new Map<number, Uint8Array>();
    for (let at = 0; at < length; at += this.#recordSize) {
      pages.set(this.#view.getUint32(at), this.#batch.subarray(at + PAGE_NUMBER_SIZE, at + this.#recordSize));
    }
    return this.#sink.write([...pages].sort(([a], [b]) => a - b));
  }
}
