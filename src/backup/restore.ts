import { dirname, resolve } from 'node:path';
import { ignore } from '../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../base/errors.js';
import type { Target } from '../base/point.js';
import { corrupt } from '../formats/ltx/errors.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import { plan } from '../formats/ltx/plan.js';
import { readPoint, type Source } from '../platform/node/open-replica.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { replanning } from '../replica/follow/poll-runner.js';
import type { View } from '../replica/view.js';
import type { BackupPoint, RestoreOptions, RestoreResult } from './api.js';
import { Backup, positionOf } from './backup.js';
import { findBreak } from './chain.js';
import { existing, OutputFile } from './output-file.js';
import { forEachFile, type ScannedFile, scanFile } from './scan.js';

type Written = BackupPoint & { readonly size: number };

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

  const produce = async (
    backup: Backup,
    fill: (file: OutputFile) => Promise<Written>,
  ): Promise<RestoreResult> => {
    const file = await OutputFile.create(path);
    try {
      const written = await fill(file);
      await file.finish(written.size);
      throwIfAborted(backup.signal);
      return (await file.publish(force)) ? { restored: true, path, ...written } : leaveAlone();
    } finally {
      await file.discard();
    }
  };
  const attempt = async (backup: Backup) => {
    const { replica, signal } = backup;
    const { listing, hasLegacy } = await backup.pollFull();
    const legacy =
      hasLegacy &&
      (await (await import('../formats/v03/index.js')).findLegacy(replica, target, { ...options, signal }));
    if (legacy) return produce(backup, (file) => legacy.restore(file, dirname(path), options.onProgress));
    return avoidingDamage(backup, listing, target, (view, damaged) =>
      produce(backup, async (file) => {
        await copy(backup, view, file, damaged);
        return { size: view.pageCount * view.pageSize, ...positionOf(view) };
      }),
    );
  };
  return Backup.run(source, options, (backup) => replanning(() => attempt(backup)));
}

/** Levels overlap, so other files may lead to the very state that a damaged one does. */
async function avoidingDamage<T>(
  backup: Backup,
  listing: readonly ListedFile[],
  target: Target,
  attempt: (view: View, damaged: Set<string>) => Promise<T>,
): Promise<T> {
  const damaged = new Set<string>();
  for (let view = await backup.viewIn(listing, target); ; ) {
    const known = damaged.size;
    try {
      return await attempt(view, damaged);
    } catch (error) {
      const intact: ListedFile[] = listing.filter((file) => !damaged.has(file.key));
      if (!hasCode(error, 'REPLICA_CORRUPT') || damaged.size === known) throw error;
      if (plan(intact, 0n, view.txid).reach !== view.txid)
        throw corrupt(`${error.message}; \`litetap verify\` finds the last good point`);
      backup.replica.log.notice(`${error.message}; restoring from other files`);
      view = await backup.viewIn(intact, { kind: 'txid', txid: view.txid });
    }
  }
}

/** Each page is written once, by the file that holds its last version, so files need no order. */
async function copy(backup: Backup, view: View, output: OutputFile, damaged: Set<string>): Promise<void> {
  const { layout, pageSize } = view;
  const total = layout.files.reduce((sum, file) => sum + file.object.size, 0);
  const scanned = new Map<LtxFile, ScannedFile>();
  const stop = new AbortController();
  let done = 0;

  const copyFile = async (file: LtxFile) => {
    let writing: Promise<unknown> | undefined;
    const onPages = async (numbers: Uint32Array, pages: Uint8Array[]) => {
      const runs = runsOf(numbers, pages, (page) => layout.fileOf(page) === file);
      // One batch is written while the next is decoded.
      await writing;
      writing = Promise.all(runs.map((run) => output.write(run.pages, (run.first - 1) * pageSize)));
      writing.catch(ignore);
    };
    const onBytes = (count: number) => {
      done += count;
      backup.options.onProgress?.({ step: 'restoring', unit: 'bytes', done, total });
    };
    try {
      scanned.set(file, await scanFile(file.source, file.object, { signal: stop.signal, onPages, onBytes }));
      await writing;
    } catch (error) {
      if (hasCode(error, 'REPLICA_CORRUPT')) damaged.add(file.name);
      throw error;
    }
  };
  const abort = () => stop.abort();
  backup.signal.addEventListener('abort', abort);
  try {
    throwIfAborted(backup.signal);
    await forEachFile(layout.files, (file) => file.object.size, copyFile);
  } finally {
    backup.signal.removeEventListener('abort', abort);
    abort();
  }

  const broken = findBreak(layout.files.map((file) => scanned.get(file) as ScannedFile));
  if (!broken) return;
  damaged.add(broken.file.key);
  throw corrupt(broken.message);
}

/** The wanted pages, in runs of consecutive numbers. */
function runsOf(numbers: Uint32Array, pages: Uint8Array[], isWanted: (page: number) => boolean) {
  const runs: { first: number; pages: Uint8Array[] }[] = [];
  numbers.forEach((number, position) => {
    if (!isWanted(number)) return;
    const run = runs.at(-1);
    const page = pages[position] as Uint8Array;
    if (run && run.first + run.pages.length === number) run.pages.push(page);
    else runs.push({ first: number, pages: [page] });
  });
  return runs;
}
