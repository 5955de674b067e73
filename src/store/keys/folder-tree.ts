import { ignore } from '../../base/async.js';
import { LitetapError, throwIfAborted } from '../../base/errors.js';
import type { ListOptions, Store, StoreObject } from '../store.js';

export interface FolderContents {
  /** With whole keys. */
  readonly files: readonly StoreObject[];
  /** Names alone. */
  readonly folders: readonly string[];
}

export interface FolderRequest extends Omit<ListOptions, 'startAfter'> {
  /** Lets a store skip the work of describing a file that would be dropped. */
  readonly wanted: (key: string) => boolean;
}

/**
 * Reads `folder`, which is empty or ends with `/`. One that does not exist is empty. A large one should
 * come in parts or show progress, so that it is not taken for a stall.
 */
export type ReadFolder = (folder: string, request: FolderRequest) => AsyncGenerator<FolderContents, void>;

/** Only a loop of links goes deeper. */
const MAX_DEPTH = 32;
const FOLDERS_AT_ONCE = 12;

/** Whether a file system can hold `key` inside its root. */
export function staysInside(key: string): boolean {
  return key.split('/').every((name) => name !== '' && name !== '.' && name !== '..' && !/[\\\0]/.test(name));
}

/** `list` and `folders` for a store that has real folders. */
export function treeListing(readFolder: ReadFolder): Required<Pick<Store, 'list' | 'folders'>> {
  return {
    list: (prefix, options) => listTree(readFolder, prefix, options),
    async folders(prefix, { signal, onProgress } = {}) {
      if (!isReachable(prefix)) return [];
      const names: string[] = [];
      for await (const { folders } of readFolder(prefix, { wanted: () => false, signal, onProgress })) {
        onProgress?.();
        for (const name of folders) if (staysInside(name)) names.push(name);
      }
      return names.sort();
    },
  };
}

async function* listTree(
  readFolder: ReadFolder,
  prefix: string,
  { startAfter = '', signal, onProgress }: ListOptions = {},
): AsyncGenerator<readonly StoreObject[]> {
  const top = prefix.slice(0, prefix.lastIndexOf('/') + 1);
  if (!isReachable(top)) return;
  const wanted = (key: string) => key.startsWith(prefix) && key > startAfter;
  const waiting = [top];
  const reading = new Map<string, ReturnType<ReadFolder>>();
  try {
    while (waiting.length + reading.size > 0) {
      throwIfAborted(signal);
      for (const folder of waiting.splice(0, FOLDERS_AT_ONCE - reading.size)) {
        reading.set(requireShallow(folder), readFolder(folder, { wanted, signal, onProgress }));
      }
      const parts = await Promise.all(
        [...reading].map(async ([folder, reader]) => ({ folder, part: (await reader.next()).value })),
      );
      for (const { folder, part } of parts) {
        if (!part) {
          reading.delete(folder);
          continue;
        }
        for (const name of part.folders) {
          const inner = `${folder}${name}/`;
          if (staysInside(name) && inner.startsWith(prefix)) waiting.push(inner);
        }
        yield part.files.filter((file) => wanted(file.key));
      }
    }
  } finally {
    for (const reader of reading.values()) reader.return().catch(ignore);
  }
}

function requireShallow(folder: string): string {
  if (folder.split('/').length <= MAX_DEPTH) return folder;
  throw new LitetapError('LIMIT_EXCEEDED', `${folder} is over ${MAX_DEPTH} folders deep; is a link looping?`);
}

function isReachable(folder: string): boolean {
  return folder === '' || staysInside(folder.slice(0, -1));
}
