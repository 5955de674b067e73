import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { LitetapError, messageOf } from '../../base/errors.js';

export const PARTIAL_SUFFIX = '.partial';

/** Runs a file operation in `folder`, and says what to check if it fails. */
export async function onDisk<T>(folder: string, operation: () => Promise<T>): Promise<T> {
  try {
    return await operation();
  } catch (cause) {
    const message = `cannot rebuild a Litestream 0.3 database in ${folder}: ${messageOf(cause)}; it needs room for the whole database, and TMPDIR or the cache folder chooses another place`;
    throw new LitetapError('LOCAL_IO', message, { cause });
  }
}

/** A local file that only its owner can read. */
export class WorkFile {
  constructor(
    readonly folder: string,
    readonly handle: FileHandle,
  ) {}

  static async create(folder: string, path: string): Promise<WorkFile> {
    return new WorkFile(folder, await onDisk(folder, () => open(path, 'wx+', 0o600)));
  }

  /** Without a name it is gone when it is closed, and however the process ends. */
  static async unnamed(folder: string): Promise<WorkFile> {
    const path = join(folder, `litetap-${randomUUID()}${PARTIAL_SUFFIX}`);
    const file = await WorkFile.create(folder, path);
    await onDisk(folder, () => unlink(path));
    return file;
  }

  /** Fills `target`, with zeros where the file has ended. */
  read(target: Uint8Array, position: number): Promise<Uint8Array> {
    return onDisk(this.folder, async () => {
      for (let done = 0; done < target.length; ) {
        const { bytesRead } = await this.handle.read(target, done, target.length - done, position + done);
        if (bytesRead === 0) return target.fill(0, done);
        done += bytesRead;
      }
      return target;
    });
  }

  write(bytes: Uint8Array, position: number): Promise<void> {
    return onDisk(this.folder, async () => {
      for (let done = 0; done < bytes.length; ) {
        done += (await this.handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
      }
    });
  }

  truncate(size: number): Promise<void> {
    return onDisk(this.folder, () => this.handle.truncate(size));
  }

  /** Waits for the reads and writes in flight. */
  close(): Promise<void> {
    return this.handle.close();
  }
}
