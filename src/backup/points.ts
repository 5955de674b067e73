// What a listing allows: pure functions of file names.
import { formatTxid } from '../base/txid.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import { compareTxids, plan } from '../formats/ltx/plan.js';
import type { Gap } from './api.js';

/** For each state that can be reached, oldest first, the narrowest file that leads to it from the one before. */
export function stepsOf(listing: readonly ListedFile[]): ListedFile[] {
  const sorted = listing.toSorted(
    (a, b) => compareTxids(a.maxTxid, b.maxTxid) || compareTxids(b.minTxid, a.minTxid) || a.level - b.level,
  );
  const steps: ListedFile[] = [];
  let reach = 0n;
  for (const file of sorted) {
    if (file.maxTxid === reach || file.minTxid > reach + 1n) continue;
    steps.push(file);
    reach = file.maxTxid;
  }
  return steps;
}

/** The holes between the newest state that can be reached and the newest file. */
export function gapsOf(listing: readonly ListedFile[]): (Gap & { readonly next: ListedFile })[] {
  const gaps = [];
  for (
    let { reach, beyond } = plan(listing);
    beyond;
    { reach, beyond } = plan(listing, beyond.minTxid - 1n)
  ) {
    gaps.push({ from: formatTxid(reach + 1n), to: formatTxid(beyond.minTxid - 1n), next: beyond });
  }
  return gaps;
}

export function describeGap({ from, to }: Gap): string {
  return `no file holds ${from === to ? `TXID ${from}` : `TXIDs ${from} to ${to}`}`;
}

export function bytesIn(files: readonly { readonly size: number }[]): number {
  return files.reduce((sum, file) => sum + file.size, 0);
}

/** The first position below `length` at which `holds` does, given that it goes on holding; else `length`. */
export async function bisect(length: number, holds: (position: number) => Promise<boolean>): Promise<number> {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (await holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
