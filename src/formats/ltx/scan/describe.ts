import { mapConcurrently } from '../../../base/async.js';
import { formatTime } from '../../../base/point.js';
import { formatTxid } from '../../../base/txid.js';
import { type Description, type FileInfo, type LevelInfo, totalSize } from '../../format.js';
import { stateOf } from '../header.js';
import { byLevel, type ListedFile } from '../listing.js';
import { newestTxid } from '../plan.js';
import { gapsOf, stepsOf } from '../steps.js';
import type { FileScans } from './file-scans.js';

const HEADERS_AT_ONCE = 48;

/** Costs two headers, or all of them `withFiles`. */
export async function describeFiles(
  scans: FileScans,
  listing: readonly ListedFile[],
  withFiles: boolean,
): Promise<Description> {
  const times = new Map<ListedFile, number | undefined>();
  const readTime = async (file: ListedFile) => times.set(file, (await scans.header(file))?.time);
  if (withFiles) await mapConcurrently(listing, HEADERS_AT_ONCE, readTime);
  for (;;) {
    const steps = stepsOf(scans.intact(listing));
    const [first, last] = await Promise.all(
      [steps[0], steps.at(-1)].map((file) => file && scans.header(file)),
    );
    if (steps.length > 0 && !(first && last)) continue;
    return {
      earliest: first && stateOf(first),
      newest: last && stateOf(last),
      pageSize: last?.pageSize,
      pageCount: last?.commit,
      points: steps.length,
      files: listing.length,
      bytes: totalSize(listing),
      levels: byLevel(listing).map((files) => describeLevel(files, withFiles ? times : undefined)),
      gaps: gapsOf(listing).map(({ from, to }) => ({ from, to })),
      problems: scans.faultsIn(listing).map(({ file, message }) => `${file}: ${message}`),
    };
  }
}

function describeLevel(files: readonly ListedFile[], times?: Map<ListedFile, number | undefined>): LevelInfo {
  const { level, minTxid } = files.reduce((a, b) => (b.minTxid < a.minTxid ? b : a));
  return {
    level,
    files: files.length,
    bytes: totalSize(files),
    minTxid: formatTxid(minTxid),
    maxTxid: formatTxid(newestTxid(files)),
    ...(times && { list: files.map((file) => describeFile(file, times.get(file))) }),
  };
}

function describeFile({ key, size, minTxid, maxTxid }: ListedFile, time: number | undefined): FileInfo {
  const range = { minTxid: formatTxid(minTxid), maxTxid: formatTxid(maxTxid) };
  return { file: key, size, ...range, time: time === undefined ? null : formatTime(time) };
}
