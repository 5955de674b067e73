// Puts a point together from its snapshot and the WAL after it.
import { lockPage } from '../../sqlite/header.js';
import { type Output, runsOf, type Size } from '../format.js';
import { type Access, Contents } from './contents.js';
import { Fault, type GenerationFile } from './generations.js';
import type { Plan } from './plan.js';
import { readSnapshot } from './snapshot.js';
import { WalReader } from './wal.js';

/** WAL frames gather up to this size, so that a page that changes often is written seldom. */
const BATCH_SIZE = 8 << 20;

/**
 * Makes `output` the plan's database: its snapshot, and then its first `mostFrames` WAL frames over that. Gives its size,
 * and a number that stands in for its TXID. Damage is a `Fault`.
 */
export async function restorePlan(
  access: Access,
  plan: Plan,
  output: Output,
  mostFrames = Number.POSITIVE_INFINITY,
): Promise<Size & { readonly txid: bigint }> {
  const { snapshot, segments, next } = plan;
  output.record = undefined;
  await output.truncate(0);
  return Contents.use(access, [snapshot, ...segments], async (contents) => {
    const base = await contents.read(snapshot, (reader) =>
      readSnapshot(reader, async (offset, pages, { pageSize, pageCount }) => {
        // The header has not passed its checksum yet, and LZ4 cannot shrink anything by more than this.
        if (offset === 0) await output.reserve(Math.min(pageSize * pageCount, 256 * snapshot.size));
        await output.write([pages], offset);
      }),
    );
    const { pageSize } = base;
    const wal = new WalReader(snapshot.index, pageSize);
    const added = new Set([lockPage(pageSize)]);
    const batch = new Map<number, Uint8Array>();
    let [frames, committed] = [0, 0];
    const flush = async () => {
      const runs = runsOf([...batch].sort(([a], [b]) => a - b));
      batch.clear();
      for (const run of runs) await output.write(run.pages, (run.first - 1) * pageSize);
    };
    const onFrame = (page: number, data: Uint8Array, commit: number) => {
      if (frames === mostFrames) return undefined;
      frames++;
      if (commit > 0) committed = frames;
      if (page > base.pageCount) added.add(page);
      batch.set(page, data.slice());
      return batch.size * pageSize >= BATCH_SIZE ? flush() : undefined;
    };
    for (const segment of segments)
      await contents.read(segment, (reader) => wal.read(segment, reader, onFrame));
    const gapAfter = next && wal.gapBefore(next);
    if (gapAfter) throw gapAfter;
    // A point seldom ends inside a transaction, so starting again costs less than holding every transaction back.
    if (frames > committed) return restorePlan(access, plan, output, committed);

    const pageCount = wal.pageCount ?? base.pageCount;
    for (let page = base.pageCount + 1; page <= pageCount; page++)
      if (!added.has(page)) throw unwrittenPage(segments.at(-1) ?? snapshot, page, pageCount);
    await flush();
    await output.truncate(pageCount * pageSize);
    return { pageSize, pageCount, txid: wal.txid };
  });
}

function unwrittenPage(last: GenerationFile, page: number, pageCount: number): Fault {
  const problem = `the database has grown to ${pageCount} pages, but no file holds page ${page}, so a WAL segment up to this one is missing`;
  return new Fault('REPLICA_GAP', last.key, problem, last);
}
