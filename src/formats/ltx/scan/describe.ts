import { mapConcurrently } from '../../../base/async.js';
import { hasCode } from '../../../base/errors.js';
import { formatTime } from '../../../base/point.js';
import { formatTxid } from '../../../base/txid.js';
import { type Description, type FileInfo, type LevelInfo, totalSize } from '../../format.js';
import type { Header } from '../header.js';
import type { ListedFile } from '../listing.js';
import { newestTxid } from '../plan.js';
import { gapsOf, stepsOf } from '../steps.js';
import type { Planner } from './planner.js';

const HEADERS_AT_ONCE = 48;

/** Costs two headers, or all of them `withFiles`. */
export async function describeFiles(
  planner: Planner,
  listing: readonly ListedFile[],
  withFiles: boolean,
): Promise<Description> {
  const damaged = new Map<ListedFile, string>();
  const headerOf = async (file: ListedFile | undefined): Promise<Header | undefined> => {
    try {
      return file && (await planner.header(file));
    } catch (error) {
      if (!file || !hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) throw error;
      damaged.set(file, error.message);
      return undefined;
    }
  };
  const times = new Map<ListedFile, number | undefined>();
  const readTime = async (file: ListedFile) => times.set(file, (await headerOf(file))?.time);
  if (withFiles) await mapConcurrently(listing, HEADERS_AT_ONCE, readTime);
  for (;;) {
    const steps = stepsOf(listing.filter((file) => !damaged.has(file)));
    const [first, last] = await Promise.all([headerOf(steps[0]), headerOf(steps.at(-1))]);
    if (steps.length > 0 && !(first && last)) continue;
    return {
      earliest: first && { txid: first.maxTxid, time: first.time },
      newest: last && { txid: last.maxTxid, time: last.time },
      pageSize: last?.pageSize,
      pageCount: last?.commit,
      points: steps.length,
      files: listing.length,
      bytes: totalSize(listing),
      levels: levelsOf(listing, withFiles ? times : undefined),
      gaps: gapsOf(listing).map(({ from, to }) => ({ from, to })),
      problems: [...damaged.values()],
    };
  }
}

function levelsOf(listing: readonly ListedFile[], times?: Map<ListedFile, number | undefined>): LevelInfo[] {
  return [...new Set(listing.map((file) => file.level))].sort().map((level) => {
    const files = listing.filter((file) => file.level === level);
    const oldest = files.reduce((a, b) => (b.minTxid < a.minTxid ? b : a));
    return {
      level,
      files: files.length,
      bytes: totalSize(files),
      minTxid: formatTxid(oldest.minTxid),
      maxTxid: formatTxid(newestTxid(files)),
      ...(times && { list: files.map((file) => describeFile(file, times.get(file))) }),
    };
  });
}

function describeFile({ key, size, minTxid, maxTxid }: ListedFile, time: number | undefined): FileInfo {
  const range = { minTxid: formatTxid(minTxid), maxTxid: formatTxid(maxTxid) };
  return { file: key, size, ...range, time: time === undefined ? null : formatTime(time) };
}
