import { LitetapError, toLitetapError } from '../base/errors.js';
import { numberOption } from '../base/options.js';
import { LATEST } from '../base/point.js';
import { MEMORY_SPILL, MemoryStorage } from '../base/temp-storage.js';
import { Shadows } from '../prefetch/passes/shadow.js';
import type { ReplicaOptions } from '../replica/options.js';
import { Replica } from '../replica/replica.js';
import { Resources } from '../replica/resources.js';
import { Timeline } from '../replica/timeline.js';
import { Sqlite } from '../sql/sqlite.js';
import { parseInterval } from '../sql/vfs/pragmas.js';
import { refuseUnsupportedParameters } from '../sql/vfs/uri.js';
import { VFS_NAME, Vfs } from '../sql/vfs/vfs.js';
import type { SqliteModule } from '../sql/vfs/wa-sqlite.js';
import { prefixedStore } from '../store/prefixed-store.js';
import type { Store } from '../store/store.js';
import { LocalBackend } from './local-backend.js';

export interface VfsOptions extends Omit<ReplicaOptions, 'cacheDir' | 'cacheDirSize' | 'hydrate'> {
  /** Bytes of memory for temp tables and sorts. Default 1 GiB. */
  readonly tempBytes?: number;
}

export interface RegisteredVfs extends AsyncDisposable {
  readonly name: string;
  /** The real cause of an error that wa-sqlite has just thrown, where SQLite says only "unable to open database file". */
  explain(error: unknown): LitetapError;
  /** Stops polling. Close the connections first; the stores stay yours to close. */
  close(): Promise<void>;
}

/** A VFS on the caller's own thread. `find` gives the timeline for each file that is opened. */
function createLocalVfs(module: object, find: (name: string) => Promise<Timeline>, tempBytes?: number): Vfs {
  const sqlite = module as SqliteModule;
  if (typeof sqlite?.vfs_register !== 'function' || !sqlite.handleAsync) {
    const build =
      'the Emscripten module of an Asyncify or JSPI build of wa-sqlite, such as wa-sqlite-async.mjs';
    throw new LitetapError('INVALID_ARGUMENT', `the VFS has to wait for the store, so it needs ${build}`);
  }
  const shadows = new Shadows(new Sqlite(sqlite, { isBorrowed: true }));
  return new Vfs(sqlite, {
    isAsync: true,
    tempBytes: numberOption('tempBytes', tempBytes, 2 ** 30),
    async openBackend(name, parameter) {
      refuseUnsupportedParameters(parameter);
      const interval = parseInterval(parameter('poll_interval'));
      const backend = new LocalBackend(await find(name), shadows);
      backend.setPollInterval(interval);
      return backend;
    },
    createTemp: () => new MemoryStorage(),
  });
}

function explainError(vfs: Vfs, error: unknown): LitetapError {
  const isSqlite = error instanceof Error && 'code' in error && typeof error.code === 'number';
  return isSqlite ? vfs.explain(error as Error & { code: number }) : toLitetapError(error, 'SQL_ERROR');
}

/**
 * Registers the VFS `litestream` on a wa-sqlite module. With one store, every file name opens it; with
 * several, the name chooses. Each connection travels in time by itself.
 */
export function registerVfs(
  module: object,
  stores: Store | Readonly<Record<string, Store>>,
  options: VfsOptions = {},
): RegisteredVfs {
  if ('role' in options) throw new LitetapError('UNSUPPORTED', 'a role needs connections that open() makes');
  const resources = new Resources(options, MEMORY_SPILL);
  const replicaOf = (store: Store) => new Replica(prefixedStore(store, ''), options, { resources });
  const only = typeof stores.list === 'function' ? replicaOf(stores as Store) : undefined;
  const named = new Map(only ? [] : Object.entries(stores).map(([name, store]) => [name, replicaOf(store)]));

  const find = async (name: string) => {
    const replica = only ?? named.get(name);
    if (!replica) {
      const known = [...named.keys()].join(', ');
      throw new LitetapError(
        'INVALID_ARGUMENT',
        `no store is registered as ${JSON.stringify(name)}; there are: ${known}`,
      );
    }
    return new Timeline(replica, { view: await replica.open(LATEST, options.signal), target: LATEST });
  };
  const vfs = createLocalVfs(module, find, options.tempBytes);
  const close = async () => {
    await Promise.all([only, ...named.values()].map((replica) => replica?.close()));
  };
  return {
    name: VFS_NAME,
    explain: (error) => explainError(vfs, error),
    close,
    [Symbol.asyncDispose]: close,
  };
}
