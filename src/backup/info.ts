import { hasCode } from '../base/errors.js';
import { formatTxid } from '../base/txid.js';
import type { Header } from '../formats/ltx/header.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import { newestTxid } from '../formats/ltx/plan.js';
import type { Source } from '../platform/node/open-replica.js';
import { replanning } from '../replica/follow/poll-runner.js';
import type { BackupOptions, LevelInfo, ReplicaInfo } from './api.js';
import { Backup, positionOf } from './backup.js';
import { bytesIn, gapsOf, stepsOf } from './points.js';

export function info(source: Source, options: BackupOptions): Promise<ReplicaInfo> {
  return Backup.run(source, options, (backup) =>
    replanning(async () => {
      const { listing, hasLegacy } = await backup.pollFull();
      const found = await describe(backup, listing);
      return hasLegacy ? (await import('../formats/v03/info.js')).withGenerations(backup, found) : found;
    }),
  );
}

/** Costs the listing and two headers. */
async function describe(backup: Backup, listing: readonly ListedFile[]): Promise<ReplicaInfo> {
  const damaged = new Map<ListedFile, string>();
  const headerOf = async (file: ListedFile | undefined): Promise<Header | undefined> => {
    try {
      return file && (await backup.replica.opener.header(file));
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
    const position = (header: Header) => positionOf({ txid: header.maxTxid, time: header.time });
    return {
      url: backup.url,
      format: '0.5',
      newest: last ? { ...position(last), age: ageOf(last.time) } : null,
      earliest: first ? position(first) : null,
      size: last ? last.commit * last.pageSize : null,
      pageSize: last?.pageSize ?? null,
      points: steps.length,
      files: listing.length,
      bytes: bytesIn(listing),
      levels: levelsOf(listing),
      generations: [],
      gaps: gapsOf(listing).map(({ from, to }) => ({ from, to })),
      problems: [...damaged.values()],
    };
  }
}

/** In seconds. Another machine's clock wrote `time`, and may be ahead of ours. */
export function ageOf(time: number): number {
  return Math.max(0, Date.now() - time) / 1000;
}

function levelsOf(listing: readonly ListedFile[]): LevelInfo[] {
  return [...new Set(listing.map((file) => file.level))].sort().map((level) => {
    const files = listing.filter((file) => file.level === level);
    const oldest = files.reduce((a, b) => (b.minTxid < a.minTxid ? b : a));
    return {
      level,
      files: files.length,
      bytes: bytesIn(files),
      minTxid: formatTxid(oldest.minTxid),
      maxTxid: formatTxid(newestTxid(files)),
    };
  });
}
