import { hasCode } from '../../base/errors.js';
import { identity, type ListedFile, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import { plan } from '../../formats/ltx/plan.js';
import type { View } from '../../replica/view.js';
import type { Fault } from '../api.js';
import type { Backup } from '../backup.js';
import { findBreak } from '../chain.js';
import { bytesIn } from '../points.js';
import { forEachFile, type ScannedFile, scanFile } from '../scan.js';
import type { IndexCache } from './index-cache.js';

/** Checks files, each once however often retention makes us plan again. */
export class FileChecks {
  readonly #backup: Backup;
  readonly #cache: IndexCache;
  readonly #structureOnly: boolean;
  readonly #scanned = new Map<string, ScannedFile>();
  readonly #sizes = new Map<string, number>();
  readonly #damage = new Map<string, Fault>();
  /** Keeps the files open, and so the versions of the pages in the cache the same. */
  readonly #views: View[] = [];

  constructor(backup: Backup, cache: IndexCache, structureOnly: boolean) {
    this.#backup = backup;
    this.#cache = cache;
    this.#structureOnly = structureOnly;
  }

  get totals(): { files: number; bytes: number } {
    return { files: this.#sizes.size, bytes: [...this.#sizes.values()].reduce((sum, size) => sum + size, 0) };
  }

  faultsIn(listing: readonly ListedFile[]): Fault[] {
    return listing.flatMap((file) => this.#damage.get(identity(file)) ?? []);
  }

  intact(listing: readonly ListedFile[]): ListedFile[] {
    return listing.filter((file) => !this.#damage.has(identity(file)));
  }

  /** Checks the files that a restore needs, and gives the newest state that intact files lead to. */
  async newestIntact(listing: readonly ListedFile[]): Promise<View | undefined> {
    for (;;) {
      const known = this.#damage.size;
      const needed = restorePlan(this.intact(listing));
      if (needed.length === 0) return undefined;
      const view = await this.#open(needed);
      await this.#scan(needed, view);
      if (this.#damage.size > known) continue;
      const broken = findBreak(needed.map((file) => this.#scanned.get(identity(file)) as ScannedFile));
      if (!broken) return view;
      this.#blame(broken.file, broken.message);
    }
  }

  /** Checks files that no state at hand needs. One that has gone meanwhile was removed by retention. */
  async others(files: readonly ListedFile[]): Promise<void> {
    await this.#scan(files, undefined, true);
    for (const file of this.intact(files)) {
      const scanned = file.minTxid === 1n ? this.#scanned.get(identity(file)) : undefined;
      const broken = scanned && findBreak([scanned]);
      if (broken) this.#blame(file, broken.message);
    }
  }

  /** Undefined if a file is damaged, which the scan will then describe. */
  async #open(files: readonly ListedFile[]): Promise<View | undefined> {
    const { opened, damaged } = await this.#backup.replica.opener.openAll(files);
    try {
      if (damaged.length > 0) return undefined;
      this.#views.push(this.#backup.viewOf(opened));
      return this.#views.at(-1);
    } catch (error) {
      if (!hasCode(error, 'REPLICA_CORRUPT')) throw error;
      return undefined;
    }
  }

  async #scan(files: readonly ListedFile[], view: View | undefined, mayVanish = false): Promise<void> {
    const { replica, options, signal } = this.#backup;
    const fresh = this.intact(files).filter((file) => !this.#scanned.has(identity(file)));
    const total = bytesIn(fresh);
    const structureOnly = this.#structureOnly;
    let done = 0;
    let vanished: unknown;
    const onBytes = (count: number) => {
      done += count;
      options.onProgress?.({ step: 'checking files', unit: 'bytes', done, total });
    };
    const check = async (file: ListedFile) => {
      const onPages =
        view && ((numbers: Uint32Array, pages: Uint8Array[]) => this.#keep(view, file, numbers, pages));
      try {
        this.#scanned.set(
          identity(file),
          await scanFile(replica.store, file, { signal, structureOnly, onPages, onBytes }),
        );
        this.#sizes.set(identity(file), file.size);
      } catch (error) {
        if (hasCode(error, 'FILE_MISSING', 'FILE_CHANGED')) vanished = error;
        else if (hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) this.#blame(file, error.message);
        else throw error;
      }
    };
    await forEachFile(fresh, (file) => file.size, check);
    if (vanished && !mayVanish) throw vanished;
  }

  /** Saves `integrity_check` from fetching again what it will read most: the indexes, or all of a small database. */
  #keep(view: View, file: ListedFile, numbers: Uint32Array, pages: Uint8Array[]): void {
    const fits = view.pageCount * view.pageSize <= this.#cache.size;
    numbers.forEach((number, position) => {
      if (view.layout.fileOf(number)?.name !== file.key) return;
      const [key, page] = [`${view.version(number)}:${number}`, pages[position] as Uint8Array];
      if (fits) this.#cache.set(key, page, true);
      else this.#cache.keep(key, page);
    });
  }

  #blame(file: ListedFile, message: string): void {
    const prefix = `${file.key}: `;
    const problem = message.startsWith(prefix) ? message.slice(prefix.length) : message;
    this.#damage.set(identity(file), { kind: 'file', file: file.key, message: problem });
    this.#sizes.set(identity(file), file.size);
  }
}

/** The files that `litestream restore` takes: it starts from the newest snapshot, even where fewer would do. */
function restorePlan(listing: readonly ListedFile[]): ListedFile[] {
  const snapshots = listing.filter((file) => file.level === SNAPSHOT_LEVEL && file.minTxid === 1n);
  const base = plan(snapshots);
  return [...base.files, ...plan(listing, base.reach).files];
}
