// What the WAL positions in two headers prove about their files.
import { corrupt } from '../../formats/ltx/errors.js';
import type { Header } from '../../formats/ltx/header.js';
import { SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import type { LtxFile } from '../files/ltx-file.js';

const WAL_HEADER_SIZE = 32n;

/** A file that starts in the primary's log at the byte where another ends continues it. */
export function adjoinInWal(before: Header | undefined, { wal }: Header): boolean {
  return wal !== undefined && wal.salt === before?.wal?.salt && wal.start === before.wal.end;
}

/**
 * Where a state's pages come from. Litestream can skip the end of a log, and then no file holds those writes until the
 * next snapshot, which is read from the database itself.
 */
export interface Provenance {
  /** The last file that held the whole database. */
  readonly base: Pick<Header, 'maxTxid' | 'time'>;
  /** The first TXID since then that is not shown to continue the log. */
  readonly unprovenFrom: bigint | undefined;
}

/** Compaction drops the log's positions. A level-0 file without them was not made from a log, and has none to skip. */
export function maySkipWrites(before: Header | undefined, header: Header, level: number): boolean {
  return level > 0 || (!!header.wal && !adjoinInWal(before, header));
}

/** After `files`, which follow the file `last` of a state that has the provenance `before`. */
export function provenanceAfter(files: readonly LtxFile[], before?: Provenance, last?: Header): Provenance {
  let { base, unprovenFrom } = before ?? {};
  for (const [index, { header, isWhole, object }] of files.entries()) {
    if (isWhole) {
      const isCompacted = header.minTxid < header.maxTxid && object.level !== SNAPSHOT_LEVEL;
      [base, unprovenFrom] = [header, isCompacted ? header.minTxid : undefined];
    } else if (maySkipWrites(files[index - 1]?.header ?? last, header, object.level))
      unprovenFrom ??= header.minTxid;
  }
  return { base: base as Header, unprovenFrom };
}

/** Whether `snapshot` may hold a write that the state lacks. One taken as Litestream starts holds what the next TXID skips. */
export function mayLackWritesOf({ base, unprovenFrom }: Provenance, snapshot: Header): boolean {
  const isNewer =
    snapshot.maxTxid === base.maxTxid ? snapshot.time > base.time : snapshot.maxTxid > base.maxTxid;
  return isNewer && unprovenFrom !== undefined && unprovenFrom <= snapshot.maxTxid + 1n;
}

/** Whether a snapshot read further in the primary's log than `last` did. Undefined if their headers do not say. */
export function isAheadInWal({ wal }: Header, last: Header | undefined): boolean | undefined {
  return wal && wal.salt === last?.wal?.salt ? wal.end > last.wal.end : undefined;
}

/** Litestream starts in the middle of a log only where its own last file ended, so the salts must be equal. */
export function changesWal(before: Header, { wal, minTxid }: Header): boolean {
  const isNext = minTxid === before.maxTxid + 1n;
  return isNext && !!wal && !!before.wal && wal.start > WAL_HEADER_SIZE && wal.salt !== before.wal.salt;
}

export function describeWalChange(before: string, after: string): string {
  return `${after} does not continue ${before}: they are of two histories, or two primaries write here`;
}

/** Fails if one of `files`, which are applied in order, was written by another primary than the one before it. */
export function assertOnePrimary(files: readonly LtxFile[]): void {
  for (const [index, file] of files.entries()) {
    const before = files[index - 1];
    if (before?.object.level === 0 && !file.isWhole && changesWal(before.header, file.header))
      throw corrupt(describeWalChange(before.name, file.name));
  }
}
