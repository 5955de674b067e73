import { dataView } from '../../base/bytes.js';
import { MemoryStorage } from '../../base/temp-storage.js';
import { Connection } from '../../sql/connection.js';
import type { Definition, Missing, Profile } from '../../sql/profile.js';
import type { Sqlite } from '../../sql/sqlite.js';
import { andThen, type Backend, type Eventually, type Steps, type ViewInfo } from '../../sql/vfs/backend.js';
import { fileNumber, Vfs } from '../../sql/vfs/vfs.js';
import { foldName } from '../../sqlite/quoting.js';
import { SPARE_PAGES } from './stand-ins.js';
import { copyTempTables } from './temp-tables.js';

export const OPS_BETWEEN_CHECKS = 2000;
/** Wrong rows can make a pass grow without end, so it gets little of everything. */
const TEMP_BYTES = 32 * 2 ** 20;
const CACHE_KIB = 8 * 1024;
const LONGEST_VALUE = 16 * 2 ** 20;
const MOST_SHADOWS = 4;
const HEADER_PAGE_COUNT = 28;

let lastVfs = 0;

/** Whoever is using a shadow connection. */
export interface ShadowUser {
  readonly views: readonly ViewInfo[];
  page(file: number, page: number): Eventually<Uint8Array>;
  /** Asked after every `OPS_BETWEEN_CHECKS` steps. */
  mustStop(): boolean;
}

/** What a shadow copies of the connection that it runs ahead of. */
export interface Original {
  /** The schema names of its database files after `main`. */
  readonly attached: readonly string[];
  /** Statements that changed how it reads SQL: pragmas and temp views. The list only grows. */
  readonly settings: readonly string[];
  /** By name in lower case. An index cannot be searched without its collation. */
  readonly collations: ReadonlyMap<string, Definition>;
  /** Its connection, and how often its temp tables may have changed. */
  readonly sql?: Connection;
  readonly tempChanges?: number;
  /** What a pass fetches shows in the statement's cost, so it must not depend on hidden values either. */
  readonly guard?: Required<Pick<Profile, 'authorize'>>;
}

interface Shadow {
  readonly connection: Connection;
  settingsCopied: number;
  readonly tempChanges: number | undefined;
  readonly tempTables: Set<string>;
}

/**
 * The connections on which passes run, and their VFS. They share nothing with a real connection but SQLite's code,
 * so a stand-in has no way into a result or a cache.
 */
export class Shadows {
  readonly sqlite: Sqlite;
  user: ShadowUser | undefined;
  readonly #vfs: Vfs;
  /** The least recently used first. */
  readonly #open = new Map<Original, Shadow>();
  #lastViewId = 0;

  constructor(sqlite: Sqlite) {
    this.sqlite = sqlite;
    this.#vfs = new Vfs(sqlite.module, {
      // It must not end in a number, which would name a file.
      name: `litestream-${++lastVfs}-run-ahead`,
      isAsync: sqlite.isAsync,
      tempBytes: TEMP_BYTES,
      openBackend: (name) => this.#backend(fileNumber(name)),
      createTemp: () => new MemoryStorage(),
    });
  }

  /**
   * A connection that reads SQL as `original` does. It gets the temp tables that `resting` names, which is a statement
   * that is not running on the original.
   */
  *of(original: Original, resting?: string): Steps<Connection> {
    const { tempChanges, sql: source, settings } = original;
    const old = this.#open.get(original);
    if (resting && old?.tempChanges !== tempChanges) yield* this.close(original);
    let shadow = this.#open.get(original);
    this.#open.delete(original);
    for (const [oldest] of this.#open) if (this.#open.size >= MOST_SHADOWS) yield* this.close(oldest);
    shadow ??= {
      connection: yield* this.#connect(original),
      settingsCopied: 0,
      tempChanges,
      tempTables: new Set(),
    };
    this.#open.set(original, shadow);
    while (shadow.settingsCopied < original.settings.length)
      yield* shadow.connection.exec(original.settings[shadow.settingsCopied++] as string);
    if (resting && source && tempChanges)
      yield* copyTempTables(source, shadow.connection, [resting, ...settings].join(), shadow.tempTables);
    return shadow.connection;
  }

  *close(original: Original): Steps<void> {
    const shadow = this.#open.get(original);
    this.#open.delete(original);
    if (shadow) yield* shadow.connection.close();
  }

  *#connect(original: Original): Steps<Connection> {
    const connection = yield* Connection.open(this.sqlite, this.#vfs, {
      isPass: true,
      hasExtras: true,
      longestValue: LONGEST_VALUE,
      progress: { ops: OPS_BETWEEN_CHECKS, mustStop: () => this.user?.mustStop() ?? true },
      authorize: (action, names) => original.guard?.authorize(action, names) ?? 'allow',
      find: (missing) => standInFor(missing, original),
    });
    try {
      yield* connection.exec(`pragma cache_size = -${CACHE_KIB}; pragma temp_store = file`);
      yield* connection.attach(original.attached);
    } catch (error) {
      yield* connection.close();
      throw error;
    }
    return connection;
  }

  #backend(file: number): Backend {
    const trueView = () => this.user?.views[file] as ViewInfo;
    // Each lock shows a new view, so that SQLite and FTS5 forget the stand-ins that they have cached.
    const peek = () => {
      const view = trueView();
      return { ...view, id: ++this.#lastViewId, pageCount: view.pageCount + SPARE_PAGES };
    };
    const lengthen = (first: Uint8Array) => {
      const bytes = first.slice();
      dataView(bytes).setUint32(HEADER_PAGE_COUNT, trueView().pageCount + SPARE_PAGES);
      return bytes;
    };
    return {
      peek,
      page: (page) => {
        const bytes = (this.user as ShadowUser).page(file, page);
        return page === 1 ? andThen(bytes, lengthen) : bytes;
      },
    };
  }
}

/** A pass never calls a user's function. Its stub is always true, so that the rows behind a filter are fetched too. */
function standInFor({ kind, name }: Missing, original: Original): Definition | undefined {
  if (kind === 'collation') return original.collations.get(foldName(name));
  return kind === 'function' ? { kind, name, count: -1, isDeterministic: true, call: () => 1n } : undefined;
}
