import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { ignore } from '../../../base/async.js';
import { FOOTER_SIZE, parseFooter } from '../../ltx/footer.js';
import { HEADER_SIZE, parseHeader } from '../../ltx/header.js';
import { onDisk, PARTIAL_SUFFIX, WorkFile } from '../work-file.js';
import type { Image } from './ltx-image.js';

/** Changes when what is kept for a plan does. */
const FOLDER = 'rebuilt-v1';
const IMAGE_NAME = /^[0-9a-f]{64}\.ltx$/;
/** A partial file that nobody has written to for this long was left by a process that died. */
const ABANDONED_AFTER = 3_600_000;

/** Rebuilt points that outlive the process, which several processes may share. */
export class KeptImages {
  readonly folder: string;
  readonly #limit: number;

  constructor(cacheDir: string, limit: number) {
    this.folder = resolve(cacheDir, FOLDER);
    this.#limit = limit;
  }

  async prepare(): Promise<void> {
    await onDisk(this.folder, () => mkdir(this.folder, { recursive: true, mode: 0o700 }));
  }

  async find(id: string): Promise<Image | undefined> {
    const handle = await open(this.#pathOf(id), 'r').catch(ignore);
    if (!handle) return undefined;
    try {
      const file = new WorkFile(this.folder, handle);
      const { size } = await handle.stat();
      const header = parseHeader(await file.read(new Uint8Array(HEADER_SIZE), 0));
      parseFooter(await file.read(new Uint8Array(FOOTER_SIZE), size - FOOTER_SIZE), size, header);
      await handle.utimes(new Date(), new Date()).catch(ignore);
      return { file, size, txid: header.maxTxid };
    } catch {
      await handle.close();
      return undefined;
    }
  }

  /** Keeps what `build` writes, in place of the points used longest ago. It gets its name once it is whole. */
  async add(id: string, build: (file: WorkFile) => Promise<Image>): Promise<Image> {
    const partial = join(this.folder, `${randomUUID()}${PARTIAL_SUFFIX}`);
    const file = await WorkFile.create(this.folder, partial);
    try {
      const image = await build(file);
      if (image.size > this.#limit) return image;
      await this.#makeRoom(image.size);
      await onDisk(this.folder, () => file.handle.datasync());
      // If someone has emptied the folder meanwhile, the open file still serves this process.
      await rename(partial, this.#pathOf(id)).catch(ignore);
      return image;
    } catch (error) {
      await file.close();
      throw error;
    } finally {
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
