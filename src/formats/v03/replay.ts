import { type Access, Contents } from './contents.js';
import { blame } from './fault.js';
import { LtxImage } from './ltx-image.js';
import type { Plan } from './plan.js';
import { readSnapshot } from './snapshot.js';
import { type PageSink, Transactions } from './transactions.js';
import { WalReader } from './wal.js';
import { WorkFile } from './work-file.js';

/** A point, as one LTX snapshot in a local file. */
export interface Image {
  readonly file: WorkFile;
  readonly size: number;
  readonly txid: bigint;
}

/** Writes the plan's snapshot, then its committed WAL frames over that. Damage is a `Fault`. */
export async function replayInto<Sink extends PageSink>(
  access: Access,
  { snapshot, segments, next }: Plan,
  createSink: (pageSize: number) => Sink,
  spillFolder: string,
): Promise<{ sink: Sink; txid: bigint; pageCount: number }> {
  return Contents.use(access, [snapshot, ...segments], async (contents) => {
    let started: Sink | undefined;
    const shape = await contents.read(snapshot, (reader) =>
      readSnapshot(reader, (firstPage, pages, pageSize) => {
        started ??= createSink(pageSize);
        return started.write(numbered(firstPage, pages, pageSize));
      }),
    );
    const sink = started ?? createSink(shape.pageSize);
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

/** Makes `file` an image of the plan's point. */
export async function replay(access: Access, plan: Plan, file: WorkFile): Promise<Image> {
  const createImage = (pageSize: number) => new LtxImage(file, pageSize);
  const { sink, txid, pageCount } = await replayInto(access, plan, createImage, file.folder);
  const size = await sink
    .finish({ txid, time: plan.time, pageCount }, access.signal)
    .catch((error: unknown) => {
      throw blame(plan.segments.at(-1) ?? plan.snapshot, error);
    });
  return { file, size, txid };
}

/** `replay` to a file in `folder` that lasts until it is closed. */
export async function replayUnnamed(access: Access, plan: Plan, folder: string): Promise<Image> {
  const file = await WorkFile.unnamed(folder);
  try {
    return await replay(access, plan, file);
  } catch (error) {
    await file.close();
    throw error;
  }
}

function* numbered(firstPage: number, pages: Uint8Array, pageSize: number): Generator<[number, Uint8Array]> {
  for (let at = 0; at < pages.length; at += pageSize) {
    yield [firstPage + at / pageSize, pages.subarray(at, at + pageSize)];
  }
}
