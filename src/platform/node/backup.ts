import { ignore, onAbort } from '../../base/async.js';
import { abortError, LitetapError, throwIfAborted } from '../../base/errors.js';
import { createLog, type Log } from '../../base/log.js';
import { MAX_DELAY } from '../../base/options.js';
import { formatTime, LATEST, type Point, parsePoint, type Target } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { Database, OpenOptions, QueryOptions, Role } from '../../client/api.js';
import type { BackupOptions, BackupPoint, Progress } from '../../client/backup-options.js';
import { handleAt } from '../../client/history/sql-at.js';
import { closedError, type OpenReplica, type ReplicaProvider } from '../../client/open-replica.js';
import type { MeteredOptions } from '../../client/rows.js';
import { chooseFormat, type Listing, type ReplicaFormat, type State } from '../../formats/format.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import type { LtxFile } from '../../replica/files/ltx-file.js';
import { awaitFirstSnapshot } from '../../replica/first-snapshot.js';
import { viewOfRebuilt } from '../../replica/rebuilt.js';
import type { Replica } from '../../replica/replica.js';
import { View } from '../../replica/view.js';
import { allFormats } from './formats.js';
import { openReplica, type Sharing, type Source } from './open-replica.js';

/** A replica to open for one job, or one that is open already and lends its cache and its workers. */
export type BackupSource = Source | ReplicaProvider;

/** What the lender of a replica may add to a job's options. */
export interface LentOptions extends BackupOptions {
  /** For each statement that the job runs on its caller's behalf. */
  readonly statement?: MeteredOptions;
}

/** One job's use of a replica: its files in every format, and SQL on any of its states. */
export class Backup {
  readonly opened: OpenReplica;
  readonly replica: Replica;
  readonly options: BackupOptions;
  readonly log: Log;
  readonly #formats: readonly ReplicaFormat[];
  /** That of a borrowed replica's lender. Only `sql` keeps to it. */
  readonly #role: Role | undefined;
  readonly #ending = new AbortController();
  readonly #release: () => Promise<void> | void;

  private constructor(
    opened: OpenReplica,
    options: BackupOptions,
    release: () => Promise<void> | void,
    role?: Role,
  ) {
    this.#role = role;
    this.opened = opened;
    this.replica = opened.replica;
    this.options = options;
    this.log = options.logger ? createLog(options.logger) : opened.replica.log;
    this.#formats = allFormats(opened.replica, options, this.signal);
    this.#release = release;
    for (const signal of [opened.closed, options.signal ?? []].flat()) {
      const end = () => void this.#close(abortError(signal)).catch(ignore);
      onAbort(this.signal, onAbort(signal, end));
    }
  }

  static async run<T>(
    source: BackupSource,
    options: BackupOptions,
    work: (backup: Backup) => Promise<T>,
    sharing?: Sharing,
  ): Promise<T> {
    const backup = await Backup.#begin(source, options, sharing);
    try {
      throwIfAborted(options.signal);
      return await work(backup);
    } catch (error) {
      // Cancelling may close the replica, which the work knows only as `CLOSED`.
      throwIfAborted(options.signal);
      throw error;
    } finally {
      await backup.#close();
    }
  }

  static async *stream<T>(
    source: BackupSource,
    options: BackupOptions,
    work: (backup: Backup) => AsyncIterable<T>,
    following?: OpenOptions,
  ): AsyncGenerator<T, void> {
    const backup = await Backup.#begin(source, options, undefined, following);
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
      await backup.#close();
    }
  }

  /** A replica of the job's own is not polled, unless `following` says how. */
  static async #begin(
    source: BackupSource,
    options: BackupOptions,
    sharing?: Sharing,
    following: OpenOptions = { pollInterval: MAX_DELAY, maxLag: undefined },
  ): Promise<Backup> {
    if ((options as OpenOptions).role !== undefined)
      throw new LitetapError('INVALID_ARGUMENT', 'this reads pages, so it cannot keep to a role; use open()');
    if (!isProvider(source)) {
      const opened = await openReplica(source, { ...options, ...following, hydrate: false }, sharing);
      return new Backup(opened, options, () => opened.close());
    }
    return new Promise((resolve, reject) => {
      const lend = (opened: OpenReplica) =>
        new Promise<void>((release) => resolve(new Backup(opened, options, release, source.options.role)));
      source.use(lend).catch(reject);
    });
  }

  get url(): string {
    return this.replica.store.url;
  }

  /** Aborts when the job is cancelled or over. */
  get signal(): AbortSignal {
    return this.#ending.signal;
  }

  /** For the statements that the job runs. */
  get statementOptions(): QueryOptions {
    return { ...(this.options as LentOptions).statement, signal: this.signal };
  }

  progress(step: string, unit: Progress['unit']): (done: number, total?: number) => void {
    return (done, total) => this.options.onProgress?.({ step, unit, done, total });
  }

  parsePoint(point: Point): Promise<Target> {
    return parsePoint(point, { timeZone: this.options.timeZone ?? this.replica.timeZone, log: this.log });
  }

  /** The files of each format that has any. Fails if there is none. */
  async listings(): Promise<Listing[]> {
    const list = async () => {
      const found = await Promise.all(this.#formats.map((format) => format.list()));
      return found.some(Boolean) ? found.filter((listing) => listing !== undefined) : undefined;
    };
    const { store, log } = this.replica;
    return awaitFirstSnapshot(store, list, { wait: this.options.wait ?? 0, log, signal: this.signal });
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
  sql(view: View, target?: Target): Database {
    return handleAt(this.opened, view, target, this.#role);
  }

  async #close(reason = closedError()): Promise<void> {
    this.#ending.abort(reason);
    await this.#release();
    await Promise.all(this.#formats.map((format) => format.close()));
  }
}

function isProvider(source: BackupSource): source is ReplicaProvider {
  return typeof source === 'object' && source !== null && 'use' in source && !('read' in source);
}

export function pointOf({ txid, time }: State): BackupPoint {
  return { txid: txid === undefined ? null : formatTxid(txid), time: formatTime(time) };
}
