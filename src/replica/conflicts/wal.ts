// What the WAL positions in two headers prove about their files.
import { corrupt } from '../../formats/ltx/errors.js';
import type { Header } from '../../formats/ltx/header.js';
import type { LtxFile } from '../files/ltx-file.js';

const WAL_HEADER_SIZE = 32n;

/** A file that starts in the primary's log at the byte where another ends continues it. */
export function adjoinInWal(before: Header | undefined, { wal }: Header): boolean {
  return wal !== undefined && wal.salt === before?.wal?.salt && wal.start === before.wal.end;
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
