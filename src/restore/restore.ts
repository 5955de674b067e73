import { hasCode, invalid, LitetapError, throwIfAborted } from '../base/errors.js';
import type { Target } from '../base/point.js';
import { chooseFormat, type Listing, totalSize } from '../formats/format.js';
import { Backup, pointOf } from '../platform/node/backup.js';
import { readPoint, type Source } from '../platform/node/open-replica.js';
import { relisting } from '../replica/relisting.js';
import type { DatabaseFile } from '../verify/database/index.js';
import type { RestoreOptions, RestorePlan, RestorePlanOptions, RestoreResult } from './api.js';
import { existing, OutputFile, outputPath } from './output-file.js';

export async function restore(
  source: Source,
  output: string,
  options: RestoreOptions,
): Promise<RestoreResult> {
  const { force = false, ifNotExists, ifReplicaExists } = options;
  const path = outputPath(output);
  if (force && ifNotExists)
    throw invalid('choose one of force and if-not-exists: they contradict each other');
  const target = await readPoint(options.at ?? 'latest', options);
  try {
    if ((await existing(path)) && !force) return leaveAlone(path, options);
    return await Backup.run(source, options, (backup) => write(backup, () => target, path, options));
  } catch (error) {
    if (!ifReplicaExists || !hasCode(error, 'REPLICA_EMPTY')) throw error;
    return { restored: false, path, noReplica: error.message };
  }
}

export const existsAlready = (path: string) => invalid(`${path} exists already; use --force to replace it`);

function leaveAlone(path: string, { ifNotExists }: RestoreOptions): RestoreResult {
  if (!ifNotExists) throw existsAlready(path);
  return { restored: false, path };
}

type ChooseTarget = (listings: Listing[]) => Target | Promise<Target>;

/** Runs `work` on the format that holds the target, again if retention overtakes it. */
function atTarget<T>(
  backup: Backup,
  choose: ChooseTarget,
  work: (listing: Listing, target: Target) => Promise<T>,
) {
  return relisting(async () => {
    const listings = await backup.listings();
    const target = await choose(listings);
    return work(await chooseFormat(listings, target), target);
  });
}

export async function write(
  backup: Backup,
  choose: ChooseTarget,
  path: string,
  options: RestoreOptions,
): Promise<RestoreResult> {
  const { force = false, integrityCheck } = options;
  const onBytes = backup.progress('restoring', 'bytes');
  let draft: OutputFile | undefined;
  try {
    const { file, state } = await atTarget(backup, choose, async (listing, target) => {
      draft ??= await OutputFile.create(path);
      return { file: draft, state: await listing.restore(target, draft, onBytes) };
    });
    const { pageSize, pageCount } = state;
    if (integrityCheck) await requireSound(backup, { fd: file.handle.fd, pageSize, pageCount });
    await file.finish();
    throwIfAborted(backup.signal);
    if (!(await file.publish(force))) return leaveAlone(path, options);
    return { restored: true, path, size: pageSize * pageCount, ...pointOf(state) };
  } finally {
    await draft?.discard();
  }
}

async function requireSound(backup: Backup, file: DatabaseFile): Promise<void> {
  const { options, signal, replica, opened } = backup;
  const { checkDatabase } = await import('../verify/database/index.js');
  const onProgress = backup.progress('checking the database', 'pages');
  const checking = { pool: opened.runtime.pool, setup: options.setup, signal, onProgress };
  const { faults, unchecked } = await checkDatabase(file, checking);
  if (faults[0]) {
    const message = `the database is damaged: ${faults[0].message}; \`litetap verify\` finds the last good point`;
    throw new LitetapError('DATABASE_CORRUPT', message);
  }
  for (const what of unchecked) replica.log.notice(`not checked: ${what}`);
}

export async function planRestore(source: Source, options: RestorePlanOptions): Promise<RestorePlan> {
  const target = await readPoint(options.at ?? 'latest', options);
  return Backup.run(source, options, (backup) => planOf(backup, () => target));
}

export async function planOf(backup: Backup, choose: ChooseTarget): Promise<RestorePlan> {
  const { state, files } = await atTarget(backup, choose, (listing, target) => listing.plan(target));
  return {
    ...pointOf(state),
    files: files.map(({ key, size }) => ({ file: key, size })),
    bytes: totalSize(files),
  };
}
