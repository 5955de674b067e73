import { hasCode } from '../../../base/errors.js';
import { formatTxid } from '../../../base/txid.js';
import { type Description, type LevelInfo, totalSize } from '../../format.js';
import type { Header } from '../header.js';
import type { ListedFile } from '../listing.js';
import { newestTxid } from '../plan.js';
import { gapsOf, stepsOf } from '../steps.js';
import type { Planner } from './planner.js';

/** Costs two headers. */
export async function describeFiles(planner: Planner, listing: readonly ListedFile[]): Promise<Description> {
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
      levels: levelsOf(listing),
      gaps: gapsOf(listing).map(({ from, to }) => ({ from, to })),
      problems: [...damaged.values()],
    };
  }
}

function levelsOf(listing: readonly ListedFile[]): LevelInfo[] {
  return [...new Set(listing.map((file) => file.level))].sort().map((level) => {
    const files = listing.filter((file) => file.level === level);
    const oldest = files.reduce((a, b) => (b.minTxid < a.minTxid ? b : a));
    return {
      level,
      files: files.length,
      bytes: totalSize(files),
      minTxid: formatTxid(oldest.minTxid),
      maxTxid: formatTxid(newestTxid(files)),
    };
  });
}
