import { hasCode } from '../../base/errors.js';
import { MAX_LISTED_FILES } from '../../base/limits.js';
import { parseFileName, type TxidRange } from '../../base/txid.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { StoreObject } from '../../store/store.js';

export const SNAPSHOT_LEVEL = 9;

export interface ListedFile extends StoreObject, TxidRange {
  readonly level: number;
}

// One prefix covers every level of a layout. S3 keys start with a slash when the replica's path is empty.
const S3_LAYOUT = '000';
const FOLDER_LAYOUT = 'ltx/';
const ROOTED_S3_LAYOUT = '/000';
const KEY = /^(?:\/?000|ltx\/)(\d)\/([^/]+)$/;

/** Equal for the same version of the same object. */
export function identity(file: StoreObject): string {
  return `${file.key} ${file.size} ${file.version}`;
}

/** Lists a replica's LTX files, in whichever layout they are. */
export class Lister {
  readonly #store: ReliableStore;
  #layouts: readonly string[] = [];

  constructor(store: ReliableStore) {
    this.#store = store;
  }

  /** Levels are listed from 0 upward, the way that compaction moves data, so none slips between two requests. */
  async all(signal?: AbortSignal): Promise<ListedFile[]> {
    for (const layouts of [this.#layouts, [S3_LAYOUT, FOLDER_LAYOUT], [ROOTED_S3_LAYOUT]]) {
      const found = await Promise.all(layouts.map((prefix) => this.#list(prefix, undefined, signal)));
      this.#layouts = layouts.filter((_, index) => found[index]?.length);
      if (this.#layouts.length > 0) return found.flat();
    }
    return [];
  }

  /** `anchor` and what follows it in its level, with all of level 0 if that is another. */
  async from(anchor: ListedFile, signal?: AbortSignal): Promise<ListedFile[]> {
    const folder = anchor.key.slice(0, anchor.key.lastIndexOf('/') + 1);
    const lists = [this.#list(folder, anchor.key.slice(0, -1), signal)];
    if (anchor.level > 0) lists.push(this.#list(`${folder.slice(0, -2)}0/`, undefined, signal));
    return (await Promise.all(lists)).flat();
  }

  /** Whether Litestream 0.3 has written here. */
  async hasGenerations(signal?: AbortSignal): Promise<boolean> {
    try {
      return (await this.#store.list('generations/', { limit: 1, signal })).length > 0;
    } catch (error) {
      // A policy may grant only the folders that 0.5 writes.
      if (hasCode(error, 'LIMIT_EXCEEDED', 'STORE_DENIED')) return error.code === 'LIMIT_EXCEEDED';
      throw error;
    }
  }

  async #list(prefix: string, startAfter?: string, signal?: AbortSignal): Promise<ListedFile[]> {
    const objects = await this.#store.list(prefix, { startAfter, signal, limit: MAX_LISTED_FILES });
    return objects.flatMap((object) => {
      const [, level, name = ''] = KEY.exec(object.key) ?? [];
      const range = parseFileName(name);
      if (!range) return [];
      // A string that was cut from a reply keeps all of that reply alive, so these are copied.
      const [key, version] = JSON.parse(JSON.stringify([object.key, object.version])) as [string, string];
      return [{ ...object, key, version, ...range, level: Number(level) }];
    });
  }
}
