import type { OutputFile } from '../../backup/output-file.js';
import { lockPage } from '../ltx/header.js';
import { totalSize } from './catalogue.js';
import type { Access } from './contents.js';
import { blame, unwrittenPage } from './fault.js';
import type { Plan } from './plan.js';
import { replayInto } from './replay.js';
import type { PageSink } from './transactions.js';

interface RestoreOutput {
  readonly file: Pick<OutputFile, 'write'>;
  /** Where a transaction that is too big for memory waits for its commit. */
  readonly folder: string;
  readonly onProgress?: (doneBytes: number, totalBytes: number) => void;
}

/** Gives the size at which the file must be cut. */
export async function restorePlan(access: Access, plan: Plan, output: RestoreOutput): Promise<number> {
  const total = totalSize([plan.snapshot, ...plan.segments]);
  let done = 0;
  const onBytes = (count: number) => {
    done += count;
    output.onProgress?.(done, total);
  };
  const createSink = (pageSize: number) => new DatabaseFile(output.file, pageSize);
  const { sink, pageCount } = await replayInto({ ...access, onBytes }, plan, createSink, output.folder);
  if (sink.firstUnwritten <= pageCount) {
    throw blame(plan.segments.at(-1) ?? plan.snapshot, unwrittenPage(sink.firstUnwritten, pageCount));
  }
  return pageCount * sink.pageSize;
}

class DatabaseFile implements PageSink {
  firstUnwritten = 1;
  readonly #file: RestoreOutput['file'];
  /** The pages above that which have been written, or never are. */
  readonly #ahead: Set<number>;

  constructor(
    file: RestoreOutput['file'],
    readonly pageSize: number,
  ) {
    this.#file = file;
    this.#ahead = new Set([lockPage(pageSize)]);
  }

  async write(pages: Iterable<readonly [page: number, data: Uint8Array]>): Promise<void> {
    const runs: { first: number; pages: Uint8Array[] }[] = [];
    for (const [page, data] of pages) {
      const run = runs.at(-1);
      if (run && run.first + run.pages.length === page) run.pages.push(data);
      else runs.push({ first: page, pages: [data] });
      if (page >= this.firstUnwritten) this.#ahead.add(page);
      while (this.#ahead.delete(this.firstUnwritten)) this.firstUnwritten++;
    }
    for (const run of runs) await this.#file.write(run.pages, (run.first - 1) * this.pageSize);
  }
}
