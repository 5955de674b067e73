import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { ignore } from '../../../base/async.js';
import { LocalFile, locally } from '../../local-file.js';
import { FOOTER_SIZE, parseFooter } from '../../ltx/footer.js';
import { HEADER_SIZE, parseHeader } from '../../ltx/header.js';
import type { LocalSnapshot } from '../../ltx/plain-snapshot.js';

/** Changes when what is kept for a plan does. */
const FOLDER = 'rebuilt-v1';
const IMAGE_NAME = /^[0-9a-f]{64}\.ltx$/;
const PARTIAL_SUFFIX = '.partial';
const COPY_SIZE = 2 << 20;
/** A partial file that nobody has written to for this long was left by a process that died. */
const ABANDONED_AFTER = 3_600_000;

/** A point as an LTX snapshot, and the open file that it is read from. */
export interface Image extends LocalSnapshot {
  readonly file: LocalFile;
}

/** Rebuilt points that outlive the process, which several processes may share. */
export class KeptImages {
  readonly folder: string;
  readonly #limit: number;

  constructor(cacheDir: string, limit: number) {
    this.folder = resolve(cacheDir, FOLDER);
    this.#limit = limit;
  }

  async prepare(): Promise<void> {
    await locally(this.folder, () => mkdir(this.folder, { recursive: true, mode: 0o700 }));
  }

  async find(id: string): Promise<Image | undefined> {
    const handle = await open(this.#pathOf(id), 'r').catch(ignore);
    if (!handle) return undefined;
    try {
      const file = new LocalFile(handle, this.folder, this.#pathOf(id));
      const { size } = await handle.stat();
      const header = parseHeader(await file.read(0, HEADER_SIZE));
      parseFooter(await file.read(size - FOOTER_SIZE, FOOTER_SIZE), size, header);
      await handle.utimes(new Date(), new Date()).catch(ignore);
      return { file, size, txid: header.maxTxid, read: file.read.bind(file) };
    } catch {
      await handle.close();
      return undefined;
    }
  }

  /** Keeps a copy, in place of the points used longest ago. It gets its name once it is whole. */
  async add(id: string, { size, read }: LocalSnapshot, signal?: AbortSignal): Promise<void> {
    if (size > this.#limit) return;
    const partial = join(this.folder, `${randomUUID()}${PARTIAL_SUFFIX}`);
    async function* pieces() {
      for (let at = 0; at < size; at += COPY_SIZE) yield read(at, Math.min(COPY_SIZE, size - at));
    }
    try {
      await this.#makeRoom(size);
      await writeFile(partial, pieces(), { mode: 0o600, flush: true, signal });
      await rename(partial, this.#pathOf(id));
    } catch {
      // The point itself is at hand. Without room for the copy, the next run rebuilds it.
      await rm(partial, { force: true }).catch(ignore);
    }
  }

  #pathOf(id: string): string {
    return join(this.folder, `${id}.ltx`);
  }

  async #makeRoom(needed: number): Promise<void> {
    const images = [];
    for (const name of (await readdir(this.folder).catch(ignore)) ?? []) {
      const path = join(this.folder, name);
      const stats = await stat(path).catch(ignore);
      if (!stats) continue;
      if (IMAGE_NAME.test(name)) images.push({ path, size: stats.size, used: stats.mtimeMs });
      else if (name.endsWith(PARTIAL_SUFFIX) && Date.now() - stats.mtimeMs > ABANDONED_AFTER) {
        await rm(path).catch(ignore);
      }
    }
    let total = needed;
    for (const { path, size } of images.sort((a, b) => b.used - a.used)) {
      total += size;
      if (total > this.#limit) await rm(path).catch(ignore);
    }
  }
}
