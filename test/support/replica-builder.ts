// Builds any state of a replica, with only Node:
//
//   const replica = new ReplicaBuilder();
//   await replica.commit('create table t (x)');        // L0[1]
//   await replica.commit('insert into t values (1)');  // L0[2]
//   replica.publish(1, 1, 2);                          // L1[1-2]
//   replica.remove(0);                                 // all of level 0
//   await open(replica.store);                         // or: await replica.store.writeTo(folder)
import { databaseChecksum, encodeLtx, ltxKey } from '../../demo/ltx-writer.mjs';
import { Primary } from '../../demo/primary.mjs';
import { MemoryStore } from './memory-store.js';

export { hexTxid } from '../../demo/ltx-writer.mjs';

export const SNAPSHOT_LEVEL = 9;

export interface Change {
  /** The database's size in pages afterwards. */
  readonly commit: number;
  readonly pages: ReadonlyMap<number, Uint8Array>;
}

export interface BuilderOptions {
  readonly store?: MemoryStore;
  readonly pageSize?: number;
  readonly encoding?: 'block' | 'frame';
  readonly layout?: 'folder' | 'bucket';
  /** Goes before every key, for a directory replica: `tenants/a.db/`. */
  readonly prefix?: string;
  /** Tracks database checksums, which Litestream does not. */
  readonly checksums?: boolean;
  /** Records in level-0 files and snapshots where they lie in a WAL with this salt, as Litestream does. */
  readonly walSalt?: number;
  /** The time of TXID 1. Default 2025-01-01T00:00:00Z. Each later one follows by a second. */
  readonly startTime?: number;
}

export interface CommitOptions {
  /** Unix milliseconds. */
  readonly time?: number;
  /** False keeps the level-0 file out of the store. */
  readonly publish?: boolean;
  /** Only snapshots hold its pages, and it starts a new WAL, as when Litestream restarts and skips it. */
  readonly skipped?: boolean;
}

export interface FileOptions {
  /** The header's time. Default: that of the last transaction. */
  readonly time?: number;
  /** The listing's time. Default: the header's. */
  readonly uploaded?: number;
  /** A later TXID whose rows it holds in place of its own, as a snapshot by Litestream 0.5.7 can. */
  readonly holding?: number;
}

export interface PublishedFile {
  readonly key: string;
  readonly level: number;
  readonly min: number;
  readonly max: number;
  readonly time: number;
}

export class ReplicaBuilder {
  readonly store: MemoryStore;
  readonly pageSize: number;
  /** From now on every file holds the skipped writes. */
  hasHealed = false;
  readonly #options: BuilderOptions;
  readonly #history: (Change & { time: number; skipped: boolean })[] = [];
  readonly #skipped: number[] = [];
  readonly #files = new Map<string, PublishedFile>();
  #primary: Promise<Primary> | undefined;

  constructor(options: BuilderOptions = {}) {
    this.#options = options;
    this.store = options.store ?? new MemoryStore();
    this.pageSize = options.pageSize ?? 4096;
  }

  /** The newest TXID, published or not. */
  get txid(): number {
    return this.#history.length;
  }

  /** The files published and not removed since. */
  get files(): PublishedFile[] {
    return [...this.#files.values()];
  }

  /** Runs statements on the primary as the next TXID, and gives that. */
  async commit(sql: string, options?: CommitOptions): Promise<number> {
    return this.commitPages(await (await this.#database()).commit(sql), options);
  }

  /** The next TXID, from pages that need not come from SQLite. */
  commitPages(change: Change, { time, publish = true, skipped = false }: CommitOptions = {}): number {
    const previous = this.#history.at(-1);
    const next = previous ? previous.time + 1000 : (this.#options.startTime ?? Date.UTC(2025, 0, 1));
    this.#history.push({ ...change, time: time ?? next, skipped });
    if (skipped) this.#skipped.push(this.txid);
    if (publish) this.publish(0, this.txid);
    return this.txid;
  }

  /** The primary's own answer, now. */
  async query(sql: string): Promise<Record<string, unknown>[]> {
    return (await this.#database()).query(sql);
  }

  timeOf(txid: number): number {
    const transaction = this.#history[txid - 1];
    if (!transaction) throw new Error(`there is no TXID ${txid}`);
    return transaction.time;
  }

  /** What TXIDs `min` to `max` changed, together. From 1, that is the whole database. */
  changes(min: number, max = min, withSkipped = true): Change {
    const pages = new Map<number, Uint8Array>();
    let commit = 0;
    for (const change of this.#history.slice(min - 1, max)) {
      for (let number = change.commit + 1; number <= commit; number++) pages.delete(number);
      if (withSkipped || !change.skipped || this.hasHealed)
        for (const [number, page] of change.pages) pages.set(number, page);
      commit = change.commit;
    }
    return { commit, pages };
  }

  /** The database file at a TXID. */
  image(txid = this.txid): Buffer {
    const { commit, pages } = this.changes(1, txid);
    const image = Buffer.alloc(commit * this.pageSize);
    for (const [number, page] of pages) image.set(page, (number - 1) * this.pageSize);
    return image;
  }

  key(level: number, min: number, max = min): string {
    return (this.#options.prefix ?? '') + ltxKey(level, min, max, this.#options.layout);
  }

  /** The LTX file that covers TXIDs `min` to `max`. */
  encode(min: number, max = min, time = this.timeOf(max), holding = max, level = 0): Buffer {
    const restarts = this.#skipped.filter((txid) => txid <= holding).length;
    const salt = this.#options.walSalt && this.#options.walSalt + 1000 * restarts;
    const start = this.#history[holding - 1]?.skipped ? 32 : holding * 4096;
    const isFromWal = salt && (level === 0 || level === SNAPSHOT_LEVEL);
    const checksumAt = (txid: number) => (txid === 0 ? 0n : databaseChecksum(this.changes(1, txid).pages));
    return encodeLtx({
      ...this.changes(min, holding, level === SNAPSHOT_LEVEL),
      wal: isFromWal ? { salt, start, end: (holding + 1) * 4096 } : undefined,
      pageSize: this.pageSize,
      minTxid: min,
      maxTxid: max,
      time,
      encoding: this.#options.encoding,
      checksums: this.#options.checksums
        ? { before: checksumAt(min - 1), after: checksumAt(max) }
        : undefined,
    });
  }

  /** Puts the file `L<level>[min-max]` in the store, and gives its key. */
  publish(level: number, min: number, max = min, options: FileOptions = {}): string {
    const key = this.key(level, min, max);
    const time = options.time ?? this.timeOf(max);
    this.store.put(key, this.encode(min, max, time, options.holding, level), options.uploaded ?? time);
    this.#files.set(key, { key, level, min, max, time });
    return key;
  }

  /** Publishes at `level` all that is newer than that level's last file, if anything is. */
  compact(level: number, upTo = this.txid): void {
    const reached = Math.max(0, ...this.files.filter((file) => file.level === level).map((file) => file.max));
    if (reached < upTo) this.publish(level, reached + 1, upTo);
  }

  snapshot(txid = this.txid, options?: FileOptions): string {
    return this.publish(SNAPSHOT_LEVEL, 1, txid, options);
  }

  /** Deletes the files of a level whose last TXID is from `from` to `to`; by default, all of them. */
  remove(level: number, from?: number, to = from): void {
    for (const { key, max } of this.files.filter((file) => file.level === level)) {
      if (max < (from ?? max) || max > (to ?? max)) continue;
      this.store.delete(key);
      this.#files.delete(key);
    }
  }

  /** Frees the primary's memory. The files stay. */
  async close(): Promise<void> {
    await (await this.#primary)?.close();
    this.#primary = undefined;
  }

  #database(): Promise<Primary> {
    this.#primary ??= Primary.create({ pageSize: this.pageSize });
    return this.#primary;
  }
}
