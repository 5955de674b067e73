import { LATEST } from '../base/point.js';
import { chooseFormat, type Description } from '../formats/format.js';
import { Backup, type BackupSource, pointOf } from '../platform/node/backup.js';
import { relisting } from '../replica/relisting.js';
import type { InfoOptions, ReplicaInfo } from './info-api.js';

export function info(source: BackupSource, options: InfoOptions): Promise<ReplicaInfo> {
  return Backup.run(source, options, (backup) =>
    relisting(() => describe(backup, options.listFiles ?? false)),
  );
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
