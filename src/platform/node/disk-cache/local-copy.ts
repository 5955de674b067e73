import { mkdtempSync, statSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { environment, type Logger } from '../../../base/log.js';
import { numberOption } from '../../../base/options.js';
import type { ByteSource } from '../../../replica/files/ltx-file.js';
import type { ReplicaOptions } from '../../../replica/options.js';
import type { DiskPart } from '../../../replica/replica.js';
import type { Timeline } from '../../../replica/timeline.js';
import { CacheFolder } from './cache-folder.js';
import { DiskCache } from './disk-cache.js';
import { Hydrator } from './hydrator.js';

/** The variable names litestream-vfs's file, which we must not touch, so our folder goes beside it. */
function folderFromEnvironment(): string | undefined {
  const path = environment('LITESTREAM_HYDRATION_PATH');
  return path && (statSync(path, { throwIfNoEntry: false })?.isDirectory() ? path : `${path}.litetap`);
}

/** One replica's use of the disk, as its options and the hydration variables ask for it. */
export class LocalCopy implements DiskPart {
  readonly #folder: CacheFolder;
  readonly #hydrates: boolean;
  readonly #temporary: string | undefined;
  #cache: DiskCache | undefined;
  #hydrator: Hydrator | undefined;

  constructor(options: ReplicaOptions) {
    const limit = numberOption('cacheDirSize', options.cacheDirSize, 10 * 2 ** 30, 1);
    const chosen = options.cacheDir ?? folderFromEnvironment();
    const path = chosen ?? mkdtempSync(join(tmpdir(), 'litetap-'));
    this.#temporary = chosen ? undefined : path;
    this.#folder = CacheFolder.at(path, limit);
    this.#hydrates = options.hydrate ?? false;
  }

  inFrontOf(store: ByteSource, log: Logger): ByteSource {
    this.#cache = new DiskCache(store, this.#folder, log);
    return this.#cache;
  }

  start(timeline: Timeline): void {
    if (this.#hydrates && this.#cache) this.#hydrator = new Hydrator(timeline, this.#cache);
  }

  /** Call once the replica is closed. */
  async close(): Promise<void> {
    await this.#hydrator?.stop();
    await this.#cache?.flush();
    if (this.#temporary) await rm(this.#temporary, { recursive: true, force: true });
  }
}
