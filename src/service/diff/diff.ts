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
import { inPlace } from '../../undo/selection/in-place.js';
import type { Selected } from '../../undo/selection/selected.js';
import { Selection } from '../../undo/selection/selection.js';
import type { DiffOptions, DiffSqlOptions } from './api.js';

/** Changed pages are read more than once. */
const CACHE_BYTES = 32 * 2 ** 20;

export function withCache<T extends { readonly cacheSize?: number }>(options: T): T {
  return { ...options, cacheSize: options.cacheSize ?? CACHE_BYTES };
}

export function diff(source: BackupSource, options: DiffOptions): AsyncGenerator<Change, void> {
  return Backup.stream(source, withCache(options), async function* (backup) {
    const selected = await compare(backup, options);
    const merged = await selected.merged();
    if (merged) backup.log.notice(mergedWarning(merged));
    yield* changesIn(selected, options.integers === 'bigint');
  });
}

export function diffSql(source: BackupSource, options: DiffSqlOptions): AsyncGenerator<string, void> {
  return Backup.stream(source, withCache(options), async function* (backup) {
    const [{ force, fill }, { opened: open, log }] = [options, backup];
    yield* new Script(await compare(backup, options, true), { open, force, fill, log }).lines();
  });
}

/** With `isScript`, it counts what `diffSql` would write, and refuses the rows that it would. */
export function diffSummary(
  source: BackupSource,
  options: DiffOptions,
  isScript = false,
): Promise<DiffSummary> {
  return Backup.run(source, withCache(options), async (backup) =>
    summaryOf(await compare(backup, options, isScript)),
  );
}

/** What differs between the two points, as far as `options` select it. */
export async function compare(backup: Backup, options: DiffOptions, isScript = false): Promise<Selected> {
  const selection = new Selection(backup, options);
  if (options.rows !== undefined) backup.warmUp();
  const comparison = await compareWhole(backup, { ...options, tables: selection.tables });
  await selection.check(comparison);
  const selected = await selection.narrow(comparison, isScript);
  const { complaints } = selection;
  // A script that does nothing would pass for a cure.
  if (isScript && selected.hasChosenRows && selected.objects.length === 0)
    throw new LitetapError(
      'INVALID_ARGUMENT',
      `there is nothing to write: ${complaints.join('; ') || 'no changed row is chosen'}`,
    );
  for (const complaint of complaints) backup.log.notice(complaint);
  return isScript && selected.hasChosenRows ? inPlace(comparison, selected, backup.log) : selected;
}

async function compareWhole(backup: Backup, options: DiffOptions): Promise<Comparison> {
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
