// Keeps a local file current, for programs that read it with native SQLite.

import { ignore, sleep } from '../base/async.js';
import { hasCode, ignoring, invalid, LitetapError, throwIfAborted } from '../base/errors.js';
import { MAX_DELAY, numberOption } from '../base/options.js';
import { LATEST, positionOf } from '../base/point.js';
import type { Output } from '../formats/format.js';
import { SNAPSHOT_LEVEL } from '../formats/ltx/listing.js';
import { Backup } from '../platform/node/backup.js';
import type { Source } from '../platform/node/open-replica.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { relisting } from '../replica/relisting.js';
import type { View } from '../replica/view.js';
import type { FollowRestoreOptions, Restored } from './api.js';
import { copyChanges } from './copy-changes.js';
import { FollowedFile } from './followed-file.js';
import { InPlaceFile } from './in-place/in-place-file.js';
import { existing, OutputFile, outputPath } from './output-file.js';

export async function* followRestore(
  source: Source,
  output: string,
  options: FollowRestoreOptions,
): AsyncGenerator<Restored, void> {
  const interval = Math.min(MAX_DELAY, numberOption('interval', options.interval, 1000, 1));
  const maxLag = numberOption('maxLag', options.maxLag, Number.POSITIVE_INFINITY);
  if ('at' in options && options.at !== undefined)
    throw invalid('a restore that follows takes no point: it gives the newest');
  const file = await FollowedFile.open(outputPath(output), options);
  const inPlace = options.inPlace ? await InPlaceFile.of(file) : undefined;

  yield* Backup.stream(source, options, async function* (backup) {
    const { replica, signal } = backup;
    await backup.list('restore --follow');
    await replica.viewAt(LATEST, signal);
    await OutputFile.removeDrafts([file.path]);
    const updater = new Updater(backup, file, inPlace, await resume(backup, file));
    let currentAt = Date.now();
    let trouble: string | undefined;
    for (let isFirst = true; ; isFirst = false) {
      let problem = replica.health.error;
      const view = await updater.update().catch((error: unknown) => {
        if (!isPassing(error) || (isFirst && error.code !== 'BUSY')) throw error;
        problem = error;
      });
      if (!problem) currentAt = Date.now() - replica.health.lag;
      const lag = Date.now() - currentAt;
      if (problem && lag > maxLag) {
        const limit = `${file.path} may be ${lag / 1000} s behind, and maxLag allows ${maxLag / 1000} s`;
        throw new LitetapError('STALE', `${limit}: ${problem.message}`, { cause: problem });
      }
      if (problem?.code !== trouble)
        replica.log.notice(
          `${file.path} is ${problem ? `falling behind: ${problem.message}` : 'current again'}`,
        );
      trouble = problem?.code;
      if (view)
        yield { restored: true, path: file.path, size: view.pageCount * view.pageSize, ...positionOf(view) };
      await sleep(interval, signal);
      await (Number.isFinite(maxLag) ? replica.pollFull().catch(ignore) : replica.poll());
    }
  });
}

function isPassing(error: unknown): error is LitetapError {
  return hasCode(error, 'STORE_UNAVAILABLE', 'STORE_DENIED', 'FILE_MISSING', 'FILE_CHANGED', 'BUSY');
}

/** The state that an earlier run left in the file, if the replica still has it. */
async function resume({ replica, url, signal }: Backup, file: FollowedFile): Promise<View | undefined> {
  const left = await file.holds();
  if (left?.url !== url) return undefined;
  const view = await replica
    .viewAt({ kind: 'txid', txid: BigInt(`0x${left.txid}`) }, signal)
    .catch(ignoring('POINT_UNAVAILABLE', 'REPLICA_GAP', 'REPLICA_CORRUPT'));
  // Another history may have the same TXID, but not at the same millisecond.
  if (!view || positionOf(view).time !== left.time) return undefined;
  // A snapshot that has come since may hold a write that Litestream had skipped.
  const { object, header } = view.layout.files[0] as LtxFile;
  return object.level !== SNAPSHOT_LEVEL || header.time === left.base ? view : undefined;
}

class Updater {
  readonly #backup: Backup;
  readonly #file: FollowedFile;
  readonly #inPlace: InPlaceFile | undefined;
  #published: View | undefined;
  #hasReported = false;

  constructor(
    backup: Backup,
    file: FollowedFile,
    inPlace: InPlaceFile | undefined,
    published: View | undefined,
  ) {
    this.#backup = backup;
    this.#file = file;
    this.#inPlace = inPlace;
    this.#published = published;
  }

  /** Brings the file to the head, and gives that if it is news. */
  update(): Promise<View | undefined> {
    const { replica } = this.#backup;
    return relisting(async (retries) => {
      if (retries > 0) await replica.pollFull();
      await this.#inPlace?.settle();
      const head = replica.head as View;
      const base = (await this.#file.holds()) && this.#published;
      const isCurrent = base && isSameState(base, head);
      if (!isCurrent) await this.#publish(head, base?.pageSize === head.pageSize ? base : undefined);
      const isNews = !isCurrent || !this.#hasReported;
      [this.#published, this.#hasReported] = [head, true];
      return isNews ? head : undefined;
    });
  }

  async #publish(view: View, base: View | undefined): Promise<void> {
    const { url, signal } = this.#backup;
    const state = { url, ...positionOf(view), base: view.provenance.base.time };
    const fill = (output: Output, isKnown: boolean) =>
      copyChanges(
        view,
        isKnown ? base : undefined,
        output,
        signal,
        this.#backup.progress('restoring', 'bytes'),
      );
    if (await this.#inPlace?.canBecome(view)) return this.#inPlace?.update(state, view, fill, signal);
    if (this.#inPlace && (await existing(this.#file.path)))
      this.#backup.log.notice(
        `${this.#file.path} has another page size, so it is replaced; connections must open it again`,
      );
    const draft = await OutputFile.create(this.#file.path, base ? 'copy' : 'empty');
    try {
      // What was copied must be what we wrote.
      const from = (await this.#file.holds()) && base;
      if (!from) await draft.truncate(0);
      await fill(draft, !!from);
      await draft.finish();
      throwIfAborted(signal);
      await this.#file.replaceWith(draft, state);
    } finally {
      await draft.discard();
    }
  }
}

function isSameState(a: View, b: View): boolean {
  if (a === b) return true;
  return (
    a.txid === b.txid && a.time === b.time && a.pageCount === b.pageCount && !!b.changedSince(a).next().done
  );
}
