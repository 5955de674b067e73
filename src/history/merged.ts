// Compaction replaces the files of several TXIDs with one, which has only their net effect.
import { formatTime } from '../base/point.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import { stepsOf } from '../formats/ltx/steps.js';
import type { FileOpener } from '../replica/files/file-opener.js';
import type { Merged } from './api.js';

/** A state that can be read. Its time is in Unix milliseconds. */
export interface Instant {
  readonly txid: bigint;
  readonly time: number;
}

/** The way to a point from the one before it, which the earliest point does not have. */
export interface Step extends Instant {
  readonly before: Instant | undefined;
}

export const MERGED_ADVICE = "Litestream's l0-retention says how long each TXID is kept apart";

export function txidsIn({ txid, before }: Step): number {
  return Number(txid - (before?.txid ?? 0n));
}

/** To spread into what is said of `step`. It is empty if the step is exact. */
export function mergedField(step: Step): { merged?: Merged } {
  const txids = txidsIn(step);
  const since = step.before ? formatTime(step.before.time) : null;
  return txids > 1 ? { merged: { txids, since, until: formatTime(step.time) } } : {};
}

/** Both together, and the time that they span. */
export function addMerged(a: Merged | undefined, b: Merged | undefined): Merged | undefined {
  if (!a || !b) return a ?? b;
  const [first, last] = a.until <= b.until ? [a, b] : [b, a];
  return { txids: a.txids + b.txids, since: first.since, until: last.until };
}

/** The merged steps between two states, in either order, of the history in `listing`. */
export async function mergedBetween(
  opener: FileOpener,
  listing: readonly ListedFile[],
  a: Instant,
  b: Instant,
): Promise<Merged | undefined> {
  const [from, to] = a.txid <= b.txid ? [a, b] : [b, a];
  const files = stepsOf(listing).filter(({ maxTxid }) => maxTxid > from.txid && maxTxid < to.txid);
  const txids = [from.txid, ...files.map(({ maxTxid }) => maxTxid), to.txid];
  const sizes = txids.slice(1).map((txid, index) => Number(txid - (txids[index] as bigint)));
  const [first, last] = [sizes.findIndex((size) => size > 1), sizes.findLastIndex((size) => size > 1)];
  if (first < 0) return undefined;
  const timeOf = async (file: ListedFile | undefined, end: Instant) =>
    formatTime((file ? await opener.header(file) : end).time);
  const [since, until] = await Promise.all([timeOf(files[first - 1], from), timeOf(files[last], to)]);
  return { txids: sizes.reduce((sum, size) => sum + (size > 1 ? size : 0), 0), since, until };
}

/** `30 merged TXIDs between … and …` */
export function describeMerged({ txids, since, until }: Merged): string {
  const span = since === null ? `up to ${until}` : `between ${since} and ${until}`;
  return `${txids.toLocaleString('en-US')} merged TXIDs ${span}`;
}

/** For an answer that was worked out from such steps. */
export function mergedWarning(merged: Merged): string {
  return `only the net effect of ${describeMerged(merged)} can be seen; ${MERGED_ADVICE}`;
}
