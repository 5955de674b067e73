// What a listing allows: pure functions of file names.
import { describeTxids, formatTxid } from '../../base/txid.js';
import { type ListedFile, SNAPSHOT_LEVEL } from './listing.js';
import { compareTxids, type Plan, plan, planAdvance } from './plan.js';

/** TXIDs that no file holds, both ends included, and the file that comes after them. */
export interface TxidGap {
  readonly from: string;
  readonly to: string;
  readonly next: ListedFile;
}

/** For each state that can be reached, oldest first, the narrowest file that leads to it from the one before. */
export function stepsOf(listing: readonly ListedFile[], from = 0n): ListedFile[] {
  const sorted = listing.toSorted(
    (a, b) => compareTxids(a.maxTxid, b.maxTxid) || compareTxids(b.minTxid, a.minTxid) || a.level - b.level,
  );
  const steps: ListedFile[] = [];
  let reach = from;
  for (const file of sorted) {
    if (file.maxTxid <= reach || file.minTxid > reach + 1n) continue;
    steps.push(file);
    reach = file.maxTxid;
  }
  return steps;
}

export function newestSnapshot(listing: readonly ListedFile[], upTo?: bigint): ListedFile | undefined {
  const snapshots = listing.filter((file) => file.level === SNAPSHOT_LEVEL && file.minTxid === 1n);
  return plan(snapshots, 0n, upTo).files[0];
}

/** The newest snapshot up to `txid` and what follows it. A file from before the snapshot could undo a write that only it holds. */
export function planFromSnapshot(listing: readonly ListedFile[], txid: bigint): Plan<ListedFile> {
  const snapshot = newestSnapshot(listing, txid);
  if (!snapshot) return plan(listing, 0n, txid);
  const rest = planAdvance(
    listing.filter((file) => file.maxTxid <= txid),
    snapshot.maxTxid,
  );
  return { ...rest, files: [snapshot, ...rest.files] };
}

/** The holes between the newest state that can be reached and the newest file. */
export function gapsOf(listing: readonly ListedFile[]): TxidGap[] {
  const gaps = [];
  for (let found = plan(listing); found.beyond; found = plan(listing, found.beyond.minTxid - 1n)) {
    const { reach, beyond: next } = found;
    gaps.push({ from: formatTxid(reach + 1n), to: formatTxid(next.minTxid - 1n), next });
  }
  return gaps;
}

export function describeGap({ from, to }: TxidGap): string {
  return `no file holds ${describeTxids(from, to)}`;
}
