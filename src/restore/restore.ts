import { hasCode, invalid, LitetapError, throwIfAborted } from '../base/errors.js';
import type { Target } from '../base/point.js';
import { chooseFormat, totalSize } from '../formats/format.js';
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
  const leaveAlone = (): RestoreResult => {
    if (ifNotExists) return { restored: false, path };
    throw invalid(`${path} exists already; use --force to replace it`);
  };
  if ((await existing(path)) && !force) return leaveAlone();
  try {
    return (
      (await Backup.run(source, options, (backup) => write(backup, target, path, options))) ?? leaveAlone()
    );
  } catch (error) {
    if (!ifReplicaExists || !hasCode(error, 'REPLICA_EMPTY')) throw error;
    return { restored: false, path, noReplica: error.message };
  }
}

/** Undefined if someone else has taken the name meanwhile. */
async function write(
  backup: Backup,
  target: Target,
  path: string,
  { force = false, integrityCheck, onProgress }: RestoreOptions,
): Promise<RestoreResult | undefined> {
  const onBytes = (done: number, total: number) =>
    onProgress?.({ step: 'restoring', unit: 'bytes', done, total });
  let draft: OutputFile | undefined;
  try {
    const { file, state } = await relisting(async () => {
      const listing = await chooseFormat(await backup.listings(), target);
      draft ??= await OutputFile.create(path);
      return { file: draft, state: await listing.restore(target, draft, onBytes) };
    });
    if (integrityCheck)
      await requireSound(backup, {
        fd: file.handle.fd,
        pageSize: state.pageSize,
        pageCount: state.pageCount,
      });
    await file.finish();
    throwIfAborted(backup.signal);
    if (!(await file.publish(force))) return undefined;
    return { restored: true, path, size: state.pageSize * state.pageCount, ...pointOf(state) };
  } finally {
    await draft?.discard();
  }
}

async function requireSound({ options, signal, replica, opened }: Backup, file: DatabaseFile): Promise<void> {
  const { checkDatabase } = await import('../verify/database/index.js');
  const onProgress = (done: number, total: number) =>
    options.onProgress?.({ step: 'checking the database', unit: 'pages', done, total });
  const { faults, unchecked } = await checkDatabase(file, {
    pool: opened.runtime.pool,
    setup: options.setup,
    signal,
    onProgress,
  });
  if (faults[0]) {
    const message = `the database is damaged: ${faults[0].message}; \`litetap verify\` finds the last good point`;
    throw new LitetapError('DATABASE_CORRUPT', message);
  }
  for (const what of unchecked) replica.log.notice(`not checked: ${what}`);
}

export async function planRestore(source: Source, options: RestorePlanOptions): Promise<RestorePlan> {
  const target = await readPoint(options.at ?? 'latest', options);
  return Backup.run(source, options, (backup) =>
    relisting(async () => {
      const { state, files } = await (await chooseFormat(await backup.listings(), target)).plan(target);
      return {
        ...pointOf(state),
        files: files.map(({ key, size }) => ({ file: key, size })),
        bytes: totalSize(files),
      };
    }),
  );
}
