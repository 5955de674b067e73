// Diffs of a replica that is opened for the purpose.

import { LitetapError } from '../../base/errors.js';
import { parsePoint } from '../../base/point.js';
import type { Change, DiffSummary } from '../../history/api.js';
import { changesIn, summaryOf } from '../../history/changes.js';
import { Comparison } from '../../history/compare/comparison.js';
import { mergedWarning } from '../../history/merged.js';
import { Backup, type BackupSource } from '../../platform/node/backup.js';
import { relisting } from '../../replica/relisting.js';
import { Script } from '../../undo/script.js';
import type { DiffOptions, DiffSqlOptions } from './api.js';

/** Changed pages are read more than once. */
const CACHE_BYTES = 32 * 2 ** 20;

export function withCache<T extends { readonly cacheSize?: number }>(options: T): T {
  return { ...options, cacheSize: options.cacheSize ?? CACHE_BYTES };
}

export function diff(source: BackupSource, options: DiffOptions): AsyncGenerator<Change, void> {
  return Backup.stream(source, withCache(options), async function* (backup) {
    const comparison = await compare(backup, options);
    const merged = await comparison.merged();
    if (merged) backup.log.notice(mergedWarning(merged));
    yield* changesIn(comparison, options.integers === 'bigint');
  });
}

export function diffSql(source: BackupSource, options: DiffSqlOptions): AsyncGenerator<string, void> {
  return Backup.stream(source, withCache(options), async function* (backup) {
    backup.warmUp();
    yield* new Script(await compare(backup, options), {
      open: backup.opened,
      force: options.force,
      fill: options.fill,
      log: backup.log,
    }).lines();
  });
}

export function diffSummary(source: BackupSource, options: DiffOptions): Promise<DiffSummary> {
  return Backup.run(source, withCache(options), async (backup) => summaryOf(await compare(backup, options)));
}

export async function compare(backup: Backup, options: DiffOptions): Promise<Comparison> {
  const { from, to = 'latest', reverse, tables, onProgress } = options;
  if (from === undefined) throw new LitetapError('INVALID_ARGUMENT', 'a diff needs a point to start from');
  const [start, end] = await Promise.all([
    parsePoint(reverse ? to : from, backup.replica),
    parsePoint(reverse ? from : to, backup.replica),
  ]);
  let done = 0;
  const onPage = () => onProgress?.({ step: 'comparing', unit: 'pages', done: ++done, total: undefined });
  return relisting(async () => {
    const listing = await backup.list('diff', [start, end]);
    const [old, next] = await Promise.all([backup.viewIn(listing, start), backup.viewIn(listing, end)]);
    return Comparison.between(backup.replica, old, next, {
      tables,
      onPage,
      signal: backup.signal,
      listing,
    });
  });
}
