import { resolve } from 'node:path';
import { LitetapError, throwIfAborted } from '../../base/errors.js';
import { chooseFormat } from '../../formats/format.js';
import { readPoint, type Source } from '../../platform/node/open-replica.js';
import { replanning } from '../../replica/follow/poll-runner.js';
import type { RestoreOptions, RestoreResult } from '../api.js';
import { Backup, pointOf } from '../backup.js';
import { existing, OutputFile } from './output-file.js';

export async function restore(
  source: Source,
  output: string,
  options: RestoreOptions,
): Promise<RestoreResult> {
  const { force = false, ifNotExists } = options;
  if (typeof output !== 'string' || output === '')
    throw new LitetapError('INVALID_ARGUMENT', 'restore needs the path of the file to write');
  if (force && ifNotExists)
    throw new LitetapError(
      'INVALID_ARGUMENT',
      'choose one of force and if-not-exists: they contradict each other',
    );
  const target = await readPoint(options.at ?? 'latest', options);
  const path = resolve(output);
  const leaveAlone = (): RestoreResult => {
    if (ifNotExists) return { restored: false, path };
    throw new LitetapError('INVALID_ARGUMENT', `${path} exists already; use --force to replace it`);
  };
  if ((await existing(path)) && !force) return leaveAlone();

  const onBytes = (done: number, total: number) =>
    options.onProgress?.({ step: 'restoring', unit: 'bytes', done, total });
  return Backup.run(source, options, async (backup) => {
    let file: OutputFile | undefined;
    try {
      const state = await replanning(async () => {
        const listing = await chooseFormat(await backup.listings(), target);
        file ??= await OutputFile.create(path);
        return listing.restore(target, file, onBytes);
      });
      await file?.finish();
      throwIfAborted(backup.signal);
      if (!(await file?.publish(force))) return leaveAlone();
      return { restored: true, path, size: state.pageSize * state.pageCount, ...pointOf(state) };
    } finally {
      await file?.discard();
    }
  });
}
