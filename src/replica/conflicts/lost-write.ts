// A Litestream that is started again can skip writes that were checkpointed while it was stopped. Its next snapshot is
// read from the database, and so holds them, unlike the files before it.

import { describeTxids, formatTxid } from '../../base/txid.js';
import { type ListedFile, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import type { Conflict } from '../../formats/ltx/scan/planner.js';
import { planFromSnapshot, stepsOf } from '../../formats/ltx/steps.js';
import type { FileOpener } from '../files/file-opener.js';
import type { LtxFile } from '../files/ltx-file.js';
import { Layout } from '../view.js';
import { firstDifference } from './compare.js';
import { isAheadInWal, maySkipWrites } from './wal.js';

const BYTES_AT_ONCE = 16 * 2 ** 20;

/** The states from TXID `from` to `to` may lack a write that the snapshot at `to` holds. The last of them does. */
export interface LostWrite extends Conflict {
  readonly from: bigint;
  readonly to: bigint;
}

/**
 * Compares every page of `snapshot` with the files before it, unless the log's positions show that they agree.
 * `'unknown'` if those files have expired.
 */
export async function findLostWrite(
  opener: FileOpener,
  listing: readonly ListedFile[],
  snapshot: ListedFile,
): Promise<LostWrite | 'unknown' | undefined> {
  const to = snapshot.maxTxid;
  const others = listing.filter((file) => file.key !== snapshot.key);
  const { files, reach } = planFromSnapshot(others, to);
  const all = stepsOf(others);
  const next = all.find((file) => file.minTxid <= reach + 1n && file.maxTxid > to);
  if (files.length === 0 || (reach < to && !next)) return 'unknown';
  const steps = all.filter((file) => file.minTxid <= to);
  if (!(await firstUnproven(opener, steps, lastTruth(files[0] as ListedFile)))) return undefined;

  const last = steps.find((file) => file.maxTxid === to);
  const isAhead = isAheadInWal(await opener.header(snapshot), last && (await opener.header(last)));
  if (isAhead && !next) return undefined;
  // The pages of the next file prove nothing if it starts before the snapshot, or if the snapshot may be ahead.
  const extra = next && isAhead !== false ? [next] : [];
  const { opened, damaged } = await opener.openAll([snapshot, ...files, ...extra], { indexOnly: true });
  if (damaged[0]) throw damaged[0].error;
  const [whole, ...chain] = opened as [LtxFile, ...LtxFile[]];
  const [ours, theirs] = [new Layout([whole]), new Layout(chain)];
  const holderOf = (page: number) => {
    const file = theirs.fileOf(page);
    return file && file.header.maxTxid <= to ? file : undefined;
  };
  const atOnce = BYTES_AT_ONCE / whole.header.pageSize;
  let page: number | undefined;
  for (let first = 1; !page && first <= whole.header.commit; first += atOnce) {
    const pages = Array.from({ length: atOnce }, (_, index) => first + index);
    page = await firstDifference(pages, ours, { fileOf: holderOf });
  }
  const holder = page && holderOf(page);
  if (!holder) return undefined;

  // The write was lost after the one that it would have replaced.
  const from = (await firstUnproven(opener, steps, lastTruth(holder.object))) ?? to;
  const span = describeTxids(formatTxid(from), formatTxid(to));
  const evidence = `${snapshot.key} holds a write to page ${page} that the files before it lack`;
  return {
    from,
    to,
    files: [snapshot, holder.object],
    unsound: others.filter((file) => file.maxTxid >= from && file.maxTxid <= to),
    message: `${evidence}, so those may give wrong rows at ${span}; Litestream can skip a write when it restarts`,
  };
}

/** The last TXID at which the pages of `file` are sure to have been right. */
function lastTruth({ level, minTxid, maxTxid }: ListedFile): bigint {
  return level === SNAPSHOT_LEVEL ? maxTxid : minTxid;
}

/** The first TXID after `since` that is not shown to continue the one before it. */
async function firstUnproven(opener: FileOpener, steps: readonly ListedFile[], since: bigint) {
  for (const [index, step] of steps.entries()) {
    if (step.maxTxid <= since) continue;
    const before = steps[index - 1];
    const isProven =
      before && !maySkipWrites(await opener.header(before), await opener.header(step), step.level);
    if (!isProven) return step.minTxid > since ? step.minTxid : since + 1n;
  }
  return undefined;
}
