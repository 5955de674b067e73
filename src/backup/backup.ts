import { ignore, sleep } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';
import { formatTime, LATEST, type Target } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import type { Database, OpenOptions } from '../client/api.js';
import { Handle } from '../client/handle.js';
import type { OpenReplica } from '../client/open-replica.js';
import { type ListedFile, Lister } from '../formats/ltx/listing.js';
import { plan } from '../formats/ltx/plan.js';
import { openReplica, type Sharing, type Source } from '../platform/node/open-replica.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { openPlan } from '../replica/files/open-plan.js';
import { filesAtTime, filesAtTxid } from '../replica/follow/time-travel.js';
import type { Replica } from '../replica/replica.js';
import { Timeline } from '../replica/timeline.js';
import { View } from '../replica/view.js';
import type { BackupOptions, Position } from './api.js';

const LIST_EVERY_MS = 1000;

/** A replica that is opened for one job, and is not followed. */
export class Backup {
  readonly replica: Replica;
  readonly options: BackupOptions;
  readonly #lister: Lister;
  readonly opened: OpenReplica;
  readonly #abort = () => void this.close().catch(ignore);

  private constructor(opened: OpenReplica, options: BackupOptions) {
    const { replica } = opened;
    this.replica = replica;
    this.options = options;
    this.#lister = new Lister(replica.store);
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

  /** The LTX files, and whether Litestream 0.3 has written here too. Fails if there is neither. */
  async pollFull(): Promise<{ listing: ListedFile[]; hasLegacy: boolean }> {
    const deadline = Date.now() + (this.options.wait ?? 0);
    for (;;) {
      const [listing, hasLegacy] = await Promise.all([this.#lister.all(), this.#lister.hasGenerations()]);
      if (listing.length > 0 || hasLegacy) return { listing, hasLegacy };
      if (Date.now() >= deadline) break;
      await sleep(Math.min(LIST_EVERY_MS, deadline - Date.now()), this.signal);
    }
    const advice = 'check the path, and that Litestream replicates to it';
    throw new LitetapError('REPLICA_EMPTY', `no Litestream backup at ${this.url}; ${advice}`);
  }

  /** The LTX files, for a job that Litestream 0.3's format does not allow. */
  async list(job: string): Promise<ListedFile[]> {
    const { listing, hasLegacy } = await this.pollFull();
    // Where 0.3 wrote last, the newest LTX state is not the newest state.
    const legacy = hasLegacy && (await import('../formats/v03/index.js'));
    const isSuperseded = legacy && (await legacy.findLegacy(this.replica, LATEST, { signal: this.signal }));
    if (listing.length > 0 && !isSuperseded) return listing;
    const advice = 'use query or restore with a time instead';
    throw new LitetapError('UNSUPPORTED', `${job} cannot read a Litestream 0.3 replica; ${advice}`);
  }

  /** The state at `target`, made of files in `listing`. */
  async viewIn(listing: readonly ListedFile[], target: Target): Promise<View> {
    const { opener } = this.replica;
    if (target.kind === 'txid') return this.viewOf(await filesAtTxid(opener, listing, target.txid));
    if (target.kind === 'time') return this.viewOf(await filesAtTime(opener, listing, target.time));
    const { files, problem } = await openPlan(opener, listing, plan);
    if (problem) throw problem;
    return this.viewOf(files);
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

  close(): Promise<void> {
    this.options.signal?.removeEventListener('abort', this.#abort);
    return this.opened.close();
  }
}

export function positionOf({ txid, time }: { readonly txid: bigint; readonly time: number }): Position {
  return { txid: formatTxid(txid), time: formatTime(time) };
}
