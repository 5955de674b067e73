import { dataView } from '../../base/bytes.js';
import { LitetapError } from '../../base/errors.js';
import { MemoryStorage } from '../../base/temp-storage.js';
import {
  andThen,
  type Backend,
  type Eventually,
  type Steps,
  type ViewInfo,
  wait,
} from '../../sql/vfs/backend.js';
import { defineFunctions } from '../../sql/vfs/functions.js';
import { fileName, fileNumber, Vfs } from '../../sql/vfs/vfs.js';
import * as sqlite from '../../sql/vfs/wa-sqlite.js';
import { quoteText } from '../../sqlite/quoting.js';
import { SPARE_PAGES } from './stand-ins.js';

export const OPS_BETWEEN_CHECKS = 2000;
/** Wrong rows can make a pass grow without end, so it gets little of everything. */
const TEMP_BYTES = 32 * 2 ** 20;
const CACHE_KIB = 8 * 1024;
const LONGEST_VALUE = 16 * 2 ** 20;
const LIMIT_LENGTH = 0;
const MOST_SHADOWS = 4;
const MOST_STUBS = 64;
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
  /** Gives `db` the collation `name`, if the original has it. */
  lendCollation(db: number, name: string): boolean;
}

export interface SqliteBuild {
  readonly module: sqlite.SqliteModule;
  /** Whether a `ShadowUser` may answer with promises. */
  readonly isAsync: boolean;
  /** Gives a new connection the SQL functions that every real one has. */
  addFunctions(db: number): void;
  waiting(name: sqlite.Waiting): (...args: number[]) => Eventually<number>;
}

/**
 * The connections on which passes run, and their VFS. They share nothing with a real connection but SQLite's code,
 * so a stand-in has no way into a result or a cache.
 */
export class Shadows {
  /** It must not end in a number, which would name a file. */
  readonly vfsName = `litestream-${++lastVfs}-run-ahead`;
  readonly build: SqliteBuild;
  readonly progressKey: number;
  /** Room for C's out-parameters. */
  readonly out: number;
  user: ShadowUser | undefined;
  /** The least recently used first. */
  readonly #open = new Map<Original, Shadow>();
  #lastViewId = 0;

  constructor(build: SqliteBuild) {
    const { module, isAsync } = build;
    this.build = build;
    this.out = module._sqlite3_malloc(4);
    this.progressKey = sqlite.addCallback(module, () => Number(this.user?.mustStop() ?? true), false);
    const openBackend = (name: string) => this.#backend(fileNumber(name));
    const createTemp = () => new MemoryStorage();
    new Vfs(module, { name: this.vfsName, isAsync, tempBytes: TEMP_BYTES, openBackend, createTemp });
  }

  *of(original: Original): Steps<Shadow> {
    let shadow = this.#open.get(original);
    this.#open.delete(original);
    for (const [oldest] of this.#open) if (this.#open.size >= MOST_SHADOWS) yield* this.close(oldest);
    if (!shadow) {
      shadow = new Shadow(this, original);
      try {
        yield* shadow.open();
      } catch (error) {
        yield* shadow.close();
        throw error;
      }
    }
    this.#open.set(original, shadow);
    return shadow;
  }

  *close(original: Original): Steps<void> {
    const shadow = this.#open.get(original);
    this.#open.delete(original);
    if (shadow) yield* shadow.close();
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
    const refuse = () => {
      throw new LitetapError('UNSUPPORTED', 'a pass changes nothing');
    };
    return {
      peek,
      pin: peek,
      unpin: () => undefined,
      page: (page) => {
        const bytes = (this.user as ShadowUser).page(file, page);
        return page === 1 ? andThen(bytes, lengthen) : bytes;
      },
      fact: () => '0',
      travel: refuse,
      setPollInterval: refuse,
    };
  }
}

/** One connection for passes. Users' functions are stubs on it. */
export class Shadow {
  readonly #shadows: Shadows;
  readonly #module: sqlite.SqliteModule;
  readonly #original: Original;
  readonly #forgetStubs: (() => void)[] = [];
  #db = 0;
  #settingsCopied = 0;

  constructor(shadows: Shadows, original: Original) {
    this.#shadows = shadows;
    this.#module = shadows.build.module;
    this.#original = original;
  }

  *open(): Steps<void> {
    const module = this.#module;
    const { build, out, progressKey, vfsName } = this.#shadows;
    const open = (name: number) => build.waiting('open_v2')(name, out, sqlite.OPEN_READWRITE, name);
    const code = yield* wait(sqlite.withCopy(module, vfsName, open));
    this.#db = sqlite.pointerAt(module, out);
    if (code !== sqlite.OK) throw this.#failure();
    build.addFunctions(this.#db);
    module._sqlite3_limit(this.#db, LIMIT_LENGTH, LONGEST_VALUE);
    module._libprogress_progress_handler(this.#db, OPS_BETWEEN_CHECKS, 1, progressKey);
    yield* this.rows(`pragma cache_size = -${CACHE_KIB}`);
    yield* this.rows('pragma temp_store = file');
    for (const [index, schema] of this.#original.attached.entries())
      yield* this.rows(`attach '${fileName(index + 1)}' as ${quoteText(schema)}`);
  }

  *copySettings(): Steps<void> {
    const { settings } = this.#original;
    while (this.#settingsCopied < settings.length)
      yield* this.rows(settings[this.#settingsCopied++] as string);
  }

  /** The statement's handle, which the caller must finalize. */
  *prepare(sql: string): Steps<number> {
    const module = this.#module;
    const { build, out } = this.#shadows;
    const prepare = (text: number, length: number) =>
      build.waiting('prepare_v3')(this.#db, text, length + 1, 0, out, 0);
    for (let tries = 0; (yield* wait(sqlite.withCopy(module, sql, prepare))) !== sqlite.OK; tries++) {
      const failure = this.#failure();
      if (tries === MOST_STUBS || !this.#supply(failure.message)) throw failure;
    }
    return sqlite.pointerAt(module, out);
  }

  /** Every row, as text. */
  *rows(sql: string): Steps<string[][]> {
    const module = this.#module;
    const { waiting } = this.#shadows.build;
    const handle = yield* this.prepare(sql);
    const rows: string[][] = [];
    const text = (_: unknown, column: number) =>
      module.UTF8ToString(module._sqlite3_column_text(handle, column));
    while ((yield* wait(waiting('step')(handle))) === sqlite.ROW)
      rows.push(Array.from({ length: module._sqlite3_column_count(handle) }, text));
    if ((yield* wait(waiting('finalize')(handle))) !== sqlite.OK) throw this.#failure();
    return rows;
  }

  *close(): Steps<void> {
    yield* wait(this.#shadows.build.waiting('close_v2')(this.#db));
    for (const forget of this.#forgetStubs) forget();
  }

  /** Defines what SQLite says is lacking. A stub is always true, so that the rows behind a filter are fetched too. */
  #supply(message: string): boolean {
    const module = this.#module;
    const collation = /^no such collation sequence: (.+)$/s.exec(message)?.[1];
    if (collation) return this.#original.lendCollation(this.#db, collation);
    const name = /^(?:no such function: |wrong number of arguments to function )(.+?)(?:\(\))?$/s.exec(
      message,
    )?.[1];
    if (!name) return false;
    const stub = (context: number) => void module._sqlite3_result_int64(context, 1, 0);
    const flags = sqlite.UTF8 | sqlite.DETERMINISTIC | sqlite.INNOCUOUS;
    this.#forgetStubs.push(
      defineFunctions(module, () => module.create_function(this.#db, name, -1, flags, 0, stub)),
    );
    return true;
  }

  #failure(): LitetapError {
    return new LitetapError('SQL_ERROR', this.#module.UTF8ToString(this.#module._sqlite3_errmsg(this.#db)));
  }
}
