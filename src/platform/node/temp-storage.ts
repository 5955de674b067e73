import { closeSync, ftruncateSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MemoryStorage, type TempStorage } from '../../base/temp-storage.js';

/** A temp file on disk, or in memory where there is no writable temp folder. */
export function createTempStorage(): TempStorage {
  try {
    return createTempFile();
  } catch {
    return new MemoryStorage();
  }
}

export function createTempFile(): TempStorage {
  // The global loads when it is used. Importing node:crypto would slow the start of every thread.
  const path = join(process.env.SQLITE_TMPDIR || tmpdir(), `litetap-${crypto.randomUUID()}`);
  const file = openSync(path, 'wx+', 0o600);
  try {
    // Without a name it is gone however the process ends.
    unlinkSync(path);
  } catch (error) {
    closeSync(file);
    throw error;
  }
  return { ...storageOn(file), close: () => closeSync(file) };
}

/** On an open file, which it leaves open. */
export function storageOn(file: number): TempStorage {
  return {
    read: (target, offset) => void target.fill(0, readSync(file, target, 0, target.length, offset)),
    write: (bytes, offset) => {
      for (let done = 0; done < bytes.length; )
        done += writeSync(file, bytes, done, bytes.length - done, offset + done);
    },
    truncate: (size) => ftruncateSync(file, size),
    close: () => undefined,
  };
}
