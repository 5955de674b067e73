import { mapConcurrently } from '../base/async.js';
import { invalid, LitetapError } from '../base/errors.js';
import { MAX_LISTED_FILES } from '../base/limits.js';
import { ReliableStore, type ReliableStoreOptions } from '../store/reliable-store.js';
import type { Store, StoreObject } from '../store/store.js';
import type { Selection } from './api.js';
import { primaryPaths, selectionTest } from './names.js';

const FOLDERS_AT_ONCE = 64;
const MAX_DEPTH = 32;
const MAX_FOLDERS = 1_000_000;
/** A replica's own folders, in the S3 layout, the folder layout and Litestream 0.3's. */
const REPLICA_FOLDER = /^(000\d|ltx|generations)$/;
const REPLICA_FILE =
  /(?:^|\/)(?:(?:000|ltx\/)\d\/[0-9a-f]{16}-[0-9a-f]{16}\.ltx|generations\/[0-9a-f]{16}\/snapshots\/[0-9a-f]{8}\.snapshot\.lz4)$/;

/** The name of the database that `key` is a file of: empty for a replica at the root. */
function databaseOf(key: string): string | undefined {
  const match = REPLICA_FILE.exec(key);
  const name = match ? key.slice(0, match.index) : undefined;
  // Litestream writes to ./ for a URL with no path. Any other odd key is that of a path spelled differently.
  return name === '.' ? '' : name && /(^|\/)\.{0,2}(\/|$)/.test(name) ? undefined : name;
}

/** The name of some database under the store's root, if one is among the first `mostObjects`. */
export async function anyDatabase(
  store: Store,
  mostObjects: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  let seen = 0;
  for await (const page of store.list('', { signal })) {
    const name = page.map(({ key }) => databaseOf(key)).find(Boolean);
    seen += Math.max(1, page.length);
    if (name || seen >= mostObjects) return name;
  }
  return undefined;
}

/** Finds the databases in a directory replica. It leaves the store open. */
export class Discovery {
  readonly #store: ReliableStore;
  readonly #hasFolders: boolean;
  readonly #isSelected: (...names: string[]) => boolean;

  constructor(store: Store, options: ReliableStoreOptions & Selection) {
    this.#isSelected = selectionTest(options);
    this.#hasFolders = store.folders !== undefined;
    const list: Store['list'] = (prefix, options) => {
      const pages = store.list(prefix, options);
      return this.#hasFolders ? untilReplicaFile(pages) : onePerDatabase(pages);
    };
    const { url } = store;
    this.#store = new ReliableStore(
      { url, list, read: store.read.bind(store), folders: store.folders?.bind(store) },
      options,
    );
  }

  get counts(): ReliableStore['counts'] {
    return this.#store.counts;
  }

  /** The sorted names of the selected databases. */
  async list(signal?: AbortSignal): Promise<string[]> {
    return [...this.select(await this.paths(signal)).keys()];
  }

  select(paths: ReadonlyMap<string, string>): Map<string, string> {
    return new Map([...paths].filter((names) => this.#isSelected(...names)));
  }

  /** By the name of every database, in order, its path on the primary. */
  async paths(signal?: AbortSignal): Promise<Map<string, string>> {
    const names = this.#hasFolders ? await this.#walk(signal) : await this.#namesUnder('', signal);
    if (names.length === 1 && names[0] === '') {
      throw invalid(`${this.#store.url} is the replica of one database, not of a directory`);
    }
    return primaryPaths(this.#store.url, names.filter((name) => name !== '').sort());
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  /** Two requests for each database, however many files it has. */
  async #walk(signal?: AbortSignal): Promise<string[]> {
    const names: string[] = [];
    let seen = 0;
    const visit = async (prefix: string) => {
      let folders = await this.#store.folders(prefix, { signal });
      const name = prefix === './' ? '' : prefix.slice(0, -1);
      if (await this.#isReplica(name, prefix, folders, signal)) {
        names.push(name);
        folders = folders.filter((name) => !REPLICA_FOLDER.test(name));
      }
      seen += folders.length;
      if (seen > MAX_FOLDERS) throw this.#tooLarge(`holds over ${MAX_FOLDERS} folders`);
      return folders.map((name) => `${prefix}${name}/`);
    };
    for (let level = [''], depth = 0; level.length > 0; depth++) {
      if (depth > MAX_DEPTH) throw this.#tooLarge(`is over ${MAX_DEPTH} folders deep; is a link looping?`);
      level = (await mapConcurrently(level, FOLDERS_AT_ONCE, visit, signal)).flat();
    }
    return names;
  }

  /** Folder names do not settle it, since a tenant's folder may well be called 0001. */
  async #isReplica(
    database: string,
    prefix: string,
    folders: readonly string[],
    signal?: AbortSignal,
  ): Promise<boolean> {
    // The highest level has the fewest files.
    for (const folder of folders.filter((name) => REPLICA_FOLDER.test(name)).reverse()) {
      const names = await this.#namesUnder(`${prefix}${folder}/`, signal);
      if (names.includes(database)) return true;
    }
    return false;
  }

  async #namesUnder(prefix: string, signal?: AbortSignal): Promise<string[]> {
    const objects = await this.#store.list(prefix, { signal, limit: MAX_LISTED_FILES });
    return [...new Set(objects.flatMap(({ key }) => databaseOf(key) ?? []))];
  }

  #tooLarge(problem: string): LitetapError {
    return new LitetapError('LIMIT_EXCEEDED', `${this.#store.url} ${problem}`);
  }
}

type Pages = AsyncIterable<readonly StoreObject[]>;

async function* untilReplicaFile(pages: Pages): Pages {
  for await (const page of pages) {
    yield page;
    if (page.some(({ key }) => REPLICA_FILE.test(key))) return;
  }
}

async function* onePerDatabase(pages: Pages): Pages {
  const seen = new Set<string | undefined>([undefined]);
  for await (const page of pages) {
    yield page.filter(({ key }) => seen.size < seen.add(databaseOf(key)).size);
  }
}
