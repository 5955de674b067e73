import { ignore, sleep } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';
import { formatTime, LATEST, type Target } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import type { Database, OpenOptions } from '../client/api.js';
import { Handle } from '../client/handle.js';
import type { OpenReplica } from '../client/open-replica.js';
import { chooseFormat, type Listing, type ReplicaFormat, type State } from '../formats/format.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import { allFormats } from '../platform/node/formats.js';
import { openReplica, type Sharing, type Source } from '../platform/node/open-replica.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { viewOfRebuilt } from '../replica/rebuilt.js';
import type { Replica } from '../replica/replica.js';
import { Timeline } from '../replica/timeline.js';
import { View } from '../replica/view.js';
import type { BackupOptions, BackupPoint } from './api.js';

const LIST_EVERY_MS = 1000;

/** A replica that is opened for one job, and is not followed. */
export class Backup {
  readonly replica: Replica;
  readonly options: BackupOptions;
  readonly #formats: readonly ReplicaFormat[];
  readonly opened: OpenReplica;
  readonly #abort = () => void this.close().catch(ignore);

  private constructor(opened: OpenReplica, options: BackupOptions) {
    const { replica } = opened;
    this.replica = replica;
    this.options = options;
    this.#formats = allFormats(replica, options);
    this.opened = opened;
    options.signal?.addEventListener('abort', this.#abort);
  }

  static async run<T>(
    source: Source,
    options: BackupOptions,
    work: (backup: Backup) => Promise<T>,
    parts?: Sharing,
  ): Promise<T> {
    const backup = await Backup.#open(source, options, parts);
    try {
      throwIfAborted(options.signal);
      return await work(backup);
    } catch (error) {
      // Cancelling closes the replica, which the work knows only as `CLOSED`.
      throwIfAborted(options.signal);
      throw error;
    } finally {
      await backup.close();
    }
  }

  static async *stream<T>(
    source: Source,
    options: BackupOptions,
    work: (backup: Backup) => AsyncIterable<T>,
  ): AsyncGenerator<T, void> {
    const backup = await Backup.#open(source, options);
    try {
      throwIfAborted(options.signal);
      for await (const item of work(backup)) {
        throwIfAborted(options.signal);
        yield item;
      }
    } catch (error) {
      throwIfAborted(options.signal);
      throw error;
    } finally {
      await backup.close();
    }
  }

  static async #open(source: Source, options: BackupOptions, parts?: Sharing): Promise<Backup> {
    const still: OpenOptions = {
      ...options,
      pollInterval: MAX_DELAY,
      maxLag: undefined,
      hydrate: false,
      workers: 1,
    };
    return new Backup(await openReplica(source, still, parts), options);
  }

  get url(): string {
    return this.replica.store.url;
  }

  /** Aborts when the job is cancelled or over. */
  get signal(): AbortSignal {
    return this.replica.closed;
  }

  /** The files of each format that has any. Fails if there is none. */
  async listings(): Promise<Listing[]> {
    const deadline = Date.now() + (this.options.wait ?? 0);
    for (let isFirst = true; ; isFirst = false) {
      const found = await Promise.all(this.#formats.map((format) => format.list()));
      if (found.some(Boolean)) return found.filter((listing) => listing !== undefined);
      if (Date.now() >= deadline) break;
      if (isFirst) this.replica.log.notice(`waiting for the first snapshot at ${this.url}`);
      await sleep(Math.min(LIST_EVERY_MS, deadline - Date.now()), this.signal);
    }
    const advice = await this.replica.store.adviceIfEmpty();
    throw new LitetapError('REPLICA_EMPTY', `no Litestream backup at ${this.url}; ${advice}`);
  }

  /** The LTX files, for a command that reads by the page. They must hold the newest state, and any `targets`. */
  async list(command: string, targets: readonly Target[] = []): Promise<readonly ListedFile[]> {
    const listings = await this.listings();
    const refusal = (what: string) =>
      new LitetapError(
        'UNSUPPORTED',
        `${command} cannot read ${what}; use query or restore with a time instead`,
      );
    const newest = await chooseFormat(listings, LATEST);
    if (!newest.ltxFiles) throw refusal(`a Litestream ${newest.format} replica`);
    for (const target of targets) {
      const { ltxFiles, format } = await chooseFormat(listings, target);
      if (ltxFiles || target.kind !== 'time') continue;
      throw refusal(
        `${formatTime(target.time)}, which is from before this replica was upgraded from Litestream ${format}`,
      );
    }
    return newest.ltxFiles;
  }

  /** The state at `target`, made of files in `listing`. */
  async viewIn(listing: readonly ListedFile[], target: Target): Promise<View> {
    return this.viewOf(await this.replica.filesAt(listing, target));
  }

  /** As `viewIn`, for any format. */
  async viewAt({ ltxFiles = [], rebuild }: Listing, target: Target): Promise<View> {
    if (!rebuild) return this.viewIn(ltxFiles, target);
    return viewOfRebuilt(await rebuild(target), this.replica.resources.frames, this.signal);
  }

  viewOf(files: readonly LtxFile[], before?: View): View {
    return new View(files, before?.history ?? { restarts: this.replica.restarts }, before);
  }

  /** Starts SQLite's thread, so that it is ready by the time that `sql` needs it. */
  warmUp(): void {
    throwIfAborted(this.signal);
    this.opened.runtime.pool.warmUp();
  }

  /** SQL on `view`. The handle lasts until the job ends. */
  sql(view: View): Database {
    const timeline = new Timeline(this.replica, { view, target: { kind: 'txid', txid: view.txid } });
    return new Handle(this.opened, timeline);
  }

  async close(): Promise<void> {
    this.options.signal?.removeEventListener('abort', this.#abort);
    await this.opened.close();
    await Promise.all(this.#formats.map((format) => format.close()));
  }
}

export function pointOf({ txid, time }: State): BackupPoint {
  return { txid: txid === undefined ? null : formatTxid(txid), time: formatTime(time) };
}
