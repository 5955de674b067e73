import { statfs } from 'node:fs/promises';
import { ignore } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import { LocalFile } from '../formats/local-file.js';

const ADVICE = 'choose another folder with --temp-dir or TMPDIR, or use --quick or --since, which need none';

/** The copy of the database that `verify` checks. It has no name, so it is gone however the process ends. */
export class ScratchFile extends LocalFile {
  #watch: { readonly pageSize: number; readonly pages: Set<number> } | undefined;

  static create(folder: string): Promise<ScratchFile> {
    return ScratchFile.unnamed(folder, `a temporary copy of the database in ${folder}`);
  }

  override async reserve(size: number): Promise<void> {
    const disk = await statfs(this.folder).catch(ignore);
    // Some file systems do not say.
    if (!disk?.blocks) return;
    const room = disk.bavail * disk.bsize + (await this.handle.stat()).blocks * 512;
    if (size <= room) return;
    const [needed, free] = [Math.ceil(size / 2 ** 20), Math.floor(room / 2 ** 20)].map((mib) =>
      mib.toLocaleString('en-US'),
    );
    throw new LitetapError(
      'LOCAL_IO',
      `${this.name} needs ${needed} MiB, and ${free} MiB are free; ${ADVICE}`,
    );
  }

  /** The pages that are written from now until the next call. */
  watchWrites(pageSize: number): ReadonlySet<number> {
    this.#watch = { pageSize, pages: new Set() };
    return this.#watch.pages;
  }

  override write(pages: readonly Uint8Array[], offset: number): Promise<void> {
    const watch = this.#watch;
    if (watch) for (const i of pages.keys()) watch.pages.add(offset / watch.pageSize + i + 1);
    return super.write(pages, offset);
  }
}
