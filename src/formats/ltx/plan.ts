import { LitetapError } from '../../base/errors.js';
import { describeTxids, formatTxid, type TxidRange } from '../../base/txid.js';

interface Candidate extends TxidRange {
  readonly level: number;
}

export interface Plan<File> {
  /** To apply in this order. */
  readonly files: File[];
  /** The TXID that they lead to. */
  readonly reach: bigint;
  /** The first file that lies beyond a gap, if there is one. */
  readonly beyond: File | undefined;
}

/** Litestream's order: the file that reaches further; then the one that starts earlier; then the higher level. */
function isBetter(a: Candidate, b: Candidate): boolean {
  if (a.maxTxid !== b.maxTxid) return a.maxTxid > b.maxTxid;
  return a.minTxid !== b.minTxid ? a.minTxid < b.minTxid : a.level > b.level;
}

export function compareTxids(a: bigint, b: bigint): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** The fewest files that lead from TXID `from` (0 for nothing) as far as they can, without passing `to`. */
export function plan<File extends Candidate>(listed: readonly File[], from = 0n, to?: bigint): Plan<File> {
  const candidates = listed
    .filter((file) => file.maxTxid > from && (to === undefined || file.maxTxid <= to))
    .sort((a, b) => compareTxids(a.minTxid, b.minTxid));
  const files: File[] = [];
  let reach = from;
  for (let next = 0; ; ) {
    let best: File | undefined;
    for (let file = candidates[next]; file && file.minTxid <= reach + 1n; file = candidates[++next]) {
      if (file.maxTxid > reach && (!best || isBetter(file, best))) best = file;
    }
    if (!best) return { files, reach, beyond: candidates[next] };
    files.push(best);
    reach = best.maxTxid;
  }
}

/** As `plan`, but avoids files that repeat what we have, since each page in those would count as changed. */
export function planAdvance<File extends Candidate>(listed: readonly File[], from: bigint): Plan<File> {
  const any = plan(listed, from);
  for (const after of [from, 1n]) {
    const narrower = plan(
      listed.filter((file) => file.minTxid > after),
      from,
    );
    if (narrower.reach === any.reach) return narrower;
  }
  return any;
}

export function newestTxid(files: readonly TxidRange[]): bigint {
  return files.reduce((newest, file) => (compareTxids(file.maxTxid, newest) > 0 ? file.maxTxid : newest), 0n);
}

export function gapError(reach: bigint, beyond: TxidRange): LitetapError {
  const missing = describeTxids(formatTxid(reach + 1n), formatTxid(beyond.minTxid - 1n));
  return new LitetapError(
    'REPLICA_GAP',
    reach === 0n
      ? `the replica has no base: no snapshot, and no file holds ${missing}`
      : `the replica has a gap: no file holds ${missing}; the last good point is txid:${formatTxid(reach)}`,
  );
}
