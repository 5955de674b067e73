import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../base/async.js';
import { LitetapError, messageOf } from '../base/errors.js';
import type { Output } from './format.js';

/** A local file that a format fills with a database. */
export class LocalFile implements Output {
  record: object | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(
    readonly handle: FileHandle,
    readonly folder: string,
    /** For messages. */
    readonly name: string,
  ) {}

  /** Without a name it is gone when it is closed, and however the process ends. Only its owner can read it. */
  static unnamed<File>(
    this: new (
      ...args: [FileHandle, string, string]
    ) => File,
    folder: string,
    name: string,
  ): Promise<File> {
    return locally(name, async () => {
      const path = join(folder, `litetap-${randomUUID()}`);
      const handle = await open(path, 'wx+', 0o600);
      await unlink(path);
      return new this(handle, folder, name);
    });
  }

  async read(offset: number, length: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(length);
    await locally(this.name, () => this.handle.read(bytes, 0, length, offset));
    return bytes;
  }

  /** Waits for the reads and writes in flight. */
  close(): Promise<void> {
    return this.handle.close();
  }

  async reserve(_size: number): Promise<void> {}

  write(pages: readonly Uint8Array[], offset: number): Promise<void> {
    return this.#inTurn(async () => {
      const length = pages.reduce((sum, page) => sum + page.length, 0);
      let { bytesWritten: done } = await this.handle.writev(pages as Uint8Array[], offset);
      // A short write hides its cause, such as a full disk, until the next one.
      while (done < length)
        done += (await this.handle.write(Buffer.concat(pages), done, length - done, offset + done))
          .bytesWritten;
    });
  }

  truncate(size: number): Promise<void> {
    return this.#inTurn(() => this.handle.truncate(size));
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const turn = this.#queue.then(() => locally(this.name, work));
    this.#queue = turn.catch(ignore);
    return turn;
  }
}

/** Runs file operations, and names `name` if they fail. */
export async function locally<T>(name: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    if (cause instanceof LitetapError) throw cause;
    throw new LitetapError('LOCAL_IO', `cannot write ${name}: ${messageOf(cause)}`, { cause });
  }
}
