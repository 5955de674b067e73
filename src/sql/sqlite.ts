import { Values } from './values.js';
import type { Eventually } from './vfs/backend.js';
import type { SqliteModule, Waiting } from './vfs/wa-sqlite.js';

/** One loaded copy of SQLite, which a thread's connections share. */
export class Sqlite {
  readonly module: SqliteModule;
  readonly values: Values;
  /** Room for C's out-parameters. */
  readonly out: number;
  /** Whether a call may give a promise. */
  readonly isAsync: boolean;
  /**
   * The module is the user's own. It has no room for C callbacks, so it gets no collations, aggregates or modules of
   * ours. Our calls run inside theirs, so they never wait.
   */
  readonly isBorrowed: boolean;
  readonly #kept = new Map<number, unknown>();
  readonly #shared = new Map<unknown, unknown>();
  #lastKey = 0;

  constructor(module: SqliteModule, { isBorrowed = false } = {}) {
    this.module = module;
    this.values = new Values(module);
    this.out = module._sqlite3_malloc(8);
    this.isBorrowed = isBorrowed;
    this.isAsync = Boolean(module.handleAsync) && !isBorrowed;
  }

  /** Such as 3053000. */
  get version(): number {
    return this.module._sqlite3_libversion_number();
  }

  /** The size of SQLite's memory, which never shrinks. */
  get memoryBytes(): number {
    return this.module.HEAPU8.length;
  }

  /** The function `sqlite3_<name>`, which can reach the VFS. */
  waiting(name: Waiting): (...args: number[]) => Eventually<number> {
    const { module } = this;
    if (!this.isAsync) return module[`_sqlite3_${name}`];
    return (...args) => module.ccall(`sqlite3_${name}`, 'number', [], args);
  }

  /** The read-only statements under way on a connection of the user's, newest first, with their parameters written in. */
  *runningQueries(db: number): Generator<string> {
    const { module } = this;
    const next = (after: number) => (db ? module._sqlite3_next_stmt(db, after) : 0);
    for (let handle = next(0); handle !== 0; handle = next(handle)) {
      if (!module._sqlite3_stmt_busy(handle) || !module._sqlite3_stmt_readonly(handle)) continue;
      const text = module._sqlite3_expanded_sql(handle);
      const sql = text ? this.values.text(text) : '';
      module._sqlite3_free(text);
      if (sql) yield sql;
    }
  }

  /** What `create` gives, made once. C callbacks are made so, since they are never freed. */
  shared<T>(create: (sqlite: Sqlite) => T): T {
    if (!this.#shared.has(create)) this.#shared.set(create, create(this));
    return this.#shared.get(create) as T;
  }

  /** Gives a number that C can hold in place of `object`, and pass to a callback. */
  keep(object: unknown, key = --this.#lastKey): number {
    this.#kept.set(key, object);
    return key;
  }

  kept<T>(key: number): T {
    return this.#kept.get(key) as T;
  }

  release(key: number): void {
    this.#kept.delete(key);
  }
}
