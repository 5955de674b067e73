import { randomBytes } from 'node:crypto';
import { constants, type Stats } from 'node:fs';
import {
  chmod,
  copyFile,
  type FileHandle,
  link,
  mkdir,
  open,
  readdir,
  realpath,
  rename,
  rm,
  stat,
} from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { ignore } from '../base/async.js';
import { invalid, LitetapError } from '../base/errors.js';
import { LocalFile, locally } from '../formats/local-file.js';
import { fieldOf } from '../store/failures.js';

/** SQLite would apply any of these to the new file, and so damage it. */
export const SIDE_FILES = ['-wal', '-shm', '-journal'];
/** Windows lets no file be replaced or removed while SQLite has it open. */
const IN_USE_ON_WINDOWS = new Set<unknown>(['EPERM', 'EBUSY', 'EACCES']);
/** Flushing as we go leaves little to wait for at the end. */
const FLUSH_EVERY_BYTES = 64 * 2 ** 20;

/** A database file that appears whole under its name, or not at all. */
export class OutputFile extends LocalFile {
  readonly #draft: string;
  #unflushed = 0;
  #flushing: Promise<void> = Promise.resolve();

  private constructor(path: string, draft: string, handle: FileHandle) {
    super(handle, dirname(path), path);
    this.#draft = draft;
  }

  /** A draft of the file `name`. A copy shares its blocks with the original, where the file system can do that. */
  static create(name: string, start: 'empty' | 'copy' = 'empty'): Promise<OutputFile> {
    return locally(name, async () => {
      const path = await realPathOf(name);
      await mkdir(dirname(path), { recursive: true });
      const draft = `${draftPrefix(path)}${randomBytes(6).toString('hex')}.tmp`;
      const replaced = await existing(path);
      const isCopy = replaced && start === 'copy';
      if (isCopy) {
        // A copy that fails is removed.
        await copyFile(path, draft, constants.COPYFILE_FICLONE | constants.COPYFILE_EXCL);
        await chmod(draft, 0o600).catch(ignore);
      }
      const handle = await open(draft, isCopy ? 'r+' : 'wx+', replaced ? 0o600 : 0o666);
      if (replaced) {
        // Where these are not allowed, the file stays ours and private.
        await handle.chown(replaced.uid, replaced.gid).catch(ignore);
        await handle.chmod(replaced.mode & 0o777).catch(ignore);
      }
      return new OutputFile(path, draft, handle);
    });
  }

  /** Removes the drafts of `names` that killed processes have left. */
  static async removeDrafts(names: Iterable<string>): Promise<void> {
    const paths = await Promise.all([...names].map(realPathOf));
    const prefixes = new Set(paths.map(draftPrefix));
    for (const folder of new Set(paths.map(dirname))) {
      for (const entry of (await readdir(folder).catch(ignore)) ?? []) {
        const [, prefix = ''] = /^(.*)[0-9a-f]{12}\.tmp$/s.exec(join(folder, entry)) ?? [];
        if (prefixes.has(prefix)) await rm(join(folder, entry)).catch(ignore);
      }
    }
  }

  stat(): Promise<Stats> {
    return locally(this.name, () => stat(this.#draft));
  }

  override async write(pages: readonly Uint8Array[], offset: number): Promise<void> {
    await super.write(pages, offset);
    this.#unflushed += pages.length * (pages[0]?.length ?? 0);
    if (this.#unflushed < FLUSH_EVERY_BYTES) return;
    this.#unflushed = 0;
    this.#flushing = this.#flushing.then(() => this.handle.datasync());
    this.#flushing.catch(ignore);
  }

  /** Makes it durable. */
  finish(): Promise<void> {
    return locally(this.name, async () => {
      await this.#flushing;
      await this.handle.sync();
      await this.handle.close();
    });
  }

  /** Gives it its name. False if that is taken, and is not to be replaced. */
  publish(replace: boolean): Promise<boolean> {
    const path = this.name;
    return locally(path, async () => {
      if (!replace && (await existing(path))) return false;
      try {
        for (const suffix of SIDE_FILES) await rm(path + suffix, { force: true });
        if (replace) await rename(this.#draft, path);
        else if (!(await this.#claimName())) return false;
      } catch (cause) {
        if (process.platform !== 'win32' || !IN_USE_ON_WINDOWS.has(fieldOf(cause, 'code'))) throw cause;
        const message = `cannot replace ${path} while another program has it open`;
        throw new LitetapError('BUSY', message, { cause });
      }
      await syncFolder(dirname(path));
      return true;
    });
  }

  /** Removes whatever is left under the temporary name. */
  async discard(): Promise<void> {
    await this.handle.close().catch(ignore);
    await rm(this.#draft, { force: true }).catch(ignore);
  }

  /** A link, unlike a rename, fails if someone has just taken the name. Some file systems have none. */
  async #claimName(): Promise<boolean> {
    try {
      await link(this.#draft, this.name);
    } catch (error) {
      if (fieldOf(error, 'code') === 'EEXIST') return false;
      await rename(this.#draft, this.name);
    }
    return true;
  }
}

/** Not every system can. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r').catch(ignore);
  await folder?.sync().catch(ignore);
  await folder?.close();
}

export function outputPath(output: string): string {
  if (typeof output === 'string' && output !== '') return resolve(output);
  throw invalid('restore needs the path of the file to write');
}

/** SQLite follows a link, and keeps its side files beside the real database. */
export function realPathOf(name: string): Promise<string> {
  return realpath(name).catch(() => name);
}

function draftPrefix(path: string): string {
  return join(dirname(path), `.${basename(path).slice(0, 60)}.`);
}

/** The file at `path`, if there is one. Anything else there, such as a folder or a device, is refused. */
export async function existing(path: string): Promise<Stats | undefined> {
  const stats = await locally(path, () =>
    stat(path).catch((error: unknown) => {
      if (fieldOf(error, 'code') !== 'ENOENT') throw error;
      return undefined;
    }),
  );
  if (!stats || stats.isFile()) return stats;
  throw invalid(`${path} is not a regular file; name the database file to write`);
}
