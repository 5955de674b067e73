// Puts a point together from its snapshot and the WAL after it.

import { dataView } from '../../base/bytes.js';
import { lockPage } from '../../sqlite/header.js';
import { type Output, runsOf, type Size } from '../format.js';
import { type Access, Contents } from './contents.js';
import { blame, unwrittenPage } from './generations.js';
import type { Plan } from './plan.js';
import { readSnapshot } from './snapshot.js';
import { WalReader } from './wal.js';
import { WorkFile } from './work-file.js';

const BATCH_SIZE = 8 << 20;
const PAGE_NUMBER_SIZE = 4;

/** Where a database is put together. The pages' bytes are only lent. */
export interface PageSink {
  readonly pageSize: number;
  write(pages: Iterable<readonly [page: number, data: Uint8Array]>): Promise<void>;
}

/** Writes the plan's snapshot, then its committed WAL frames over that. Damage is a `Fault`. */
export async function replayInto<Sink extends PageSink>(
  access: Access,
  { snapshot, segments, next }: Plan,
  createSink: (stated: Size) => Sink | Promise<Sink>,
  spillFolder: string,
): Promise<{ sink: Sink; txid: bigint; pageCount: number }> {
  return Contents.use(access, [snapshot, ...segments], async (contents) => {
    let started: Sink | undefined;
    const shape = await contents.read(snapshot, (reader) =>
      readSnapshot(reader, async (firstPage, pages, stated) => {
        started ??= await createSink(stated);
        return started.write(numbered(firstPage, pages, stated.pageSize));
      }),
    );
    const sink = started ?? (await createSink(shape));
    const wal = new WalReader(snapshot.index, shape.pageSize);
    const transactions = new Transactions(sink, spillFolder);
    try {
      for (const segment of segments) {
        await contents.read(segment, (reader) =>
          wal.read(segment, reader, (page, data, commit) => transactions.add(page, data, commit)),
        );
      }
      await transactions.flush();
    } finally {
      await transactions.close();
    }
    const gapAfter = next && wal.gapBefore(next);
    if (gapAfter) throw gapAfter;
    return { sink, txid: wal.txid, pageCount: wal.pageCount ?? shape.pageCount };
  });
}

/** Makes `output` the plan's database, and gives its size. */
export async function restorePlan(access: Access, plan: Plan, output: Output): Promise<Size> {
  output.record = undefined;
  await output.truncate(0);
  const createSink = async ({ pageSize, pageCount }: Size) => {
    // The header has not passed its checksum yet, and LZ4 cannot shrink anything by more than this.
    await output.reserve(Math.min(pageSize * pageCount, 256 * plan.snapshot.size));
    return new OutputSink(output, pageSize);
  };
  const { sink, pageCount } = await replayInto(access, plan, createSink, output.folder);
  if (sink.firstUnwritten <= pageCount) {
    throw blame(plan.segments.at(-1) ?? plan.snapshot, unwrittenPage(sink.firstUnwritten, pageCount));
  }
  await output.truncate(pageCount * sink.pageSize);
  return { pageSize: sink.pageSize, pageCount };
}

class OutputSink implements PageSink {
  firstUnwritten = 1;
  readonly #output: Output;
  /** The pages above that which have been written, or never are. */
  readonly #ahead: Set<number>;

  constructor(
    output: Output,
    readonly pageSize: number,
  ) {
    this.#output = output;
    this.#ahead = new Set([lockPage(pageSize)]);
  }

  async write(pages: Iterable<readonly [page: number, data: Uint8Array]>): Promise<void> {
    for (const run of runsOf(pages)) {
      await this.#output.write(run.pages, (run.first - 1) * this.pageSize);
      for (let page = run.first; page < run.first + run.pages.length; page++) {
        if (page >= this.firstUnwritten) this.#ahead.add(page);
        while (this.#ahead.delete(this.firstUnwritten)) this.firstUnwritten++;
      }
    }
  }
}

function* numbered(firstPage: number, pages: Uint8Array, pageSize: number): Generator<[number, Uint8Array]> {
  for (let at = 0; at < pages.length; at += pageSize) {
    yield [firstPage + at / pageSize, pages.subarray(at, at + pageSize)];
  }
}

/**
 * Takes WAL frames, and writes to the sink those whose transaction commits. They gather in one buffer,
 * so that a page that changes often is written seldom; a transaction that outgrows it waits in a file.
 */
class Transactions {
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
