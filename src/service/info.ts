import { invalid } from '../base/errors.js';
import { LATEST } from '../base/point.js';
import type { Outcome } from '../directory/api.js';
import { atOneMoment, Fleet, type FleetOptions } from '../directory/fleet.js';
import { chooseFormat, type Description } from '../formats/format.js';
import { Backup, type BackupSource, pointOf } from '../platform/node/backup.js';
import type { Sharing, Source } from '../platform/node/open-replica.js';
import { relisting } from '../replica/relisting.js';
import type { InfoOptions, ReplicaInfo } from './info-api.js';

export async function info(
  source: BackupSource,
  options: InfoOptions,
  sharing?: Sharing,
): Promise<ReplicaInfo> {
  const { listFiles = false, byTable, since } = options;
  if (since !== undefined && !byTable) throw invalid('since needs by-table');
  const work = async (backup: Backup) => {
    const found = await describe(backup, listFiles);
    if (!byTable) return found;
    const { costsByTable } = await import('./by-table/costs.js');
    return {
      ...found,
      tables: await costsByTable(backup, since === undefined ? since : await backup.parsePoint(since)),
    };
  };
  return Backup.run(source, options, (backup) => relisting(() => work(backup)), sharing);
}

/** `info` of each database of a directory, in name order. */
export function infoAll(
  source: Source,
  options: InfoOptions & FleetOptions,
): AsyncGenerator<Outcome<ReplicaInfo>, void> {
  return Fleet.stream(source, options, async function* (fleet) {
    const { since } =
      (await atOneMoment(options.since === undefined ? {} : { since: options.since }, options)) ?? {};
    yield* fleet.each(({ store, runtime, options }) => info(store, { ...options, since }, { runtime }), {
      step: 'reading',
      concurrency: 16,
    });
  });
}

async function describe(backup: Backup, files: boolean): Promise<ReplicaInfo> {
  const listings = await backup.listings();
  const current = await chooseFormat(listings, LATEST);
  const parts = await Promise.all(
    listings.map((listing) => listing.describe({ newest: listing === current, files })),
  );
  const { newest, pageSize, pageCount } = parts[listings.indexOf(current)] as Description;
  const [earliest] = parts.flatMap((part) => part.earliest ?? []).sort((a, b) => a.time - b.time);
  const sum = (field: 'points' | 'files' | 'bytes') => parts.reduce((total, part) => total + part[field], 0);
  return {
    url: backup.url,
    format: current.format,
    // Another machine's clock wrote the time, and may be ahead of ours.
    newest: newest ? { ...pointOf(newest), age: Math.max(0, Date.now() - newest.time) / 1000 } : null,
    earliest: earliest ? pointOf(earliest) : null,
    size: pageSize === undefined || pageCount === undefined ? null : pageSize * pageCount,
    pageSize: pageSize ?? null,
    points: sum('points'),
    files: sum('files'),
    bytes: sum('bytes'),
    levels: parts.flatMap((part) => part.levels ?? []),
    generations: parts.flatMap((part) => part.generations ?? []),
    gaps: parts.flatMap((part) => part.gaps),
    problems: parts.flatMap((part) => part.problems),
  };
}
