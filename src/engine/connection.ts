import { LRUCache } from 'lru-cache';
import { andThen, type Eventually } from '../vfs/backend.js';
import { SqliteError } from '../vfs/explain.js';
import { VFS_NAME } from '../vfs/vfs.js';
import * as sqlite from '../vfs/wa-sqlite.js';
import type { Engine, UserFunction } from './engine.js';
import { isPragma, judge, needsConnection } from './policy.js';

const CACHED_STATEMENTS = 128;
const LONGEST_CACHED_SQL = 64 * 1024;
const [ALLOW, DENY, IGNORE] = [0, 1, 2];

export interface Prepared {
  readonly sql: string;
  /** 0 for text that holds no statement. */
  readonly handle: number;
  readonly parameters: (string | null)[];
  /** The pragma's name, if it is one. */
  readonly pragma: string | undefined;
  /** A pragma does its work when it is prepared, and a change of state must be judged each time. */
  readonly isReusable: boolean;
}

/** How far the statement at hand may go. */
export type Permission = 'pooled' | 'dedicated' | 'describe';

let lastKey = 0;

/** One SQLite connection to a replica, with its prepared statements. */
export class Connection {
  readonly engine: Engine;
  permission: Permission = 'dedicated';
  /** Whether a statement has left state on it. */
  isDirty = false;
  #db = 0;
  readonly #key = ++lastKey;
  readonly #functionKeys: number[] = [];
  /** Idle statements. One in use is taken out, so that two cursors never share it. */
  readonly #statements: LRUCache<string, Prepared>;
  #seen: { hasBegun?: boolean; pragma?: string; hasState?: boolean } = {};

  constructor(engine: Engine) {
    this.engine = engine;
    this.#statements = new LRUCache({
      max: CACHED_STATEMENTS,
      dispose: ({ handle }, _sql, reason) =>
        void (reason !== 'delete' && engine.module._sqlite3_finalize(handle)),
    });
  }

  async open(cacheBytes: number): Promise<void> {
    const { engine } = this;
    const { module, out, callbacks } = engine;
    const code = await sqlite.withCopy(module, VFS_NAME, (name) =>
      engine.waiting('open_v2')(name, out, sqlite.OPEN_READWRITE, name),
    );
    this.#db = sqlite.pointerAt(module, out);
    this.check(code);
    module._RegisterExtensionFunctions(this.#db);
    engine.authorizers.set(this.#key, (action, text) => this.#authorize(action, text));
    module._sqlite3_set_authorizer(this.#db, callbacks.authorize, this.#key);
    engine.watchProgress(this.#db);
    await this.exec(`pragma cache_size = -${Math.ceil(cacheBytes / 1024)}; pragma temp_store = file`);
  }

  get inTransaction(): boolean {
    return this.engine.module._sqlite3_get_autocommit(this.#db) === 0;
  }

  exec(sql: string): Eventually<void> {
    const { engine } = this;
    const code = sqlite.withCopy(engine.module, sql, (text) =>
      engine.waiting('exec')(this.#db, text, 0, 0, 0),
    );
    return andThen(code, (done) => this.check(done));
  }

  defineFunction(name: string, count: number, deterministic: boolean, body: UserFunction): void {
    const { module, callbacks } = this.engine;
    const flags = sqlite.UTF8 | (deterministic ? sqlite.DETERMINISTIC : 0);
    this.#define(name, body, (text, key) =>
      module._sqlite3_create_function(this.#db, text, count, flags, key, callbacks.function, 0, 0),
    );
  }

  defineCollation(name: string, compare: UserFunction): void {
    const { module, callbacks } = this.engine;
    this.#define(name, compare, (text, key) =>
      module._sqlite3_create_collation(this.#db, text, sqlite.UTF8, key, callbacks.collation),
    );
  }

  take(sql: string): Eventually<Prepared> {
    const cached = this.#statements.get(sql);
    if (!cached) return this.#prepare(sql);
    this.#statements.delete(sql);
    return cached;
  }

  async giveBack(statement: Prepared): Promise<void> {
    const { engine } = this;
    const { handle, sql } = statement;
    const isKept = statement.isReusable && !this.#statements.has(sql);
    await engine.waiting(isKept ? 'reset' : 'finalize')(handle);
    if (!isKept) return;
    engine.module._sqlite3_clear_bindings(handle);
    this.#statements.set(sql, statement);
  }

  /** Throws the real cause of a result code that is not success. */
  check(code: number): void {
    if (code === sqlite.OK) return;
    const { module, vfs, failure } = this.engine;
    const message = module.UTF8ToString(module._sqlite3_errmsg(this.#db));
    throw (
      failure ??
      vfs.takeCause() ??
      vfs.explain(new SqliteError(message, module._sqlite3_extended_errcode(this.#db)))
    );
  }

  async close(): Promise<void> {
    const { module, authorizers, userFunctions } = this.engine;
    for (const { handle } of this.#statements.values()) module._sqlite3_finalize(handle);
    await this.engine.waiting('close_v2')(this.#db);
    authorizers.delete(this.#key);
    for (const key of this.#functionKeys) userFunctions.delete(key);
  }

  #define(name: string, body: UserFunction, register: (name: number, key: number) => number): void {
    const key = ++lastKey;
    this.#functionKeys.push(key);
    this.engine.userFunctions.set(key, body);
    this.check(sqlite.withCopy(this.engine.module, name, (text) => register(text, key)));
  }

  async #prepare(sql: string): Promise<Prepared> {
    const { module, out } = this.engine;
    this.#seen = {};
    this.check(
      await sqlite.withCopy(module, sql, (text, length) =>
        this.engine.waiting('prepare_v3')(this.#db, text, length + 1, 0, out, 0),
      ),
    );
    const handle = sqlite.pointerAt(module, out);
    const parameters = Array.from({ length: module._sqlite3_bind_parameter_count(handle) }, (_, index) => {
      const name = module._sqlite3_bind_parameter_name(handle, index + 1);
      return name ? module.UTF8ToString(name) : null;
    });
    const { pragma, hasState } = this.#seen;
    const isReusable = handle !== 0 && !pragma && !hasState && sql.length <= LONGEST_CACHED_SQL;
    return { sql, handle, parameters, pragma, isReusable };
  }

  #authorize(action: number, text: (position: 0 | 1 | 2) => string | undefined): number {
    const verdict = judge(action, text);
    // Only the first action is the statement's own: virtual tables run pragmas as well.
    if (isPragma(action) && !this.#seen.hasBegun) this.#seen.pragma = text(0)?.toLowerCase();
    this.#seen.hasBegun = true;
    if (verdict.effect === 'state') this.#seen.hasState = true;
    if (this.permission === 'describe') {
      const wouldAct =
        verdict.effect !== 'none' ||
        (text(0)?.toLowerCase().startsWith('litestream_') && text(1) !== undefined);
      return isPragma(action) && wouldAct ? IGNORE : ALLOW;
    }
    if (verdict.effect === 'none') return ALLOW;
    if (verdict.effect === 'state' && this.permission === 'dedicated') {
      // A transaction that has ended leaves nothing behind.
      this.isDirty ||= verdict.what !== 'a transaction';
      return ALLOW;
    }
    this.engine.failure = verdict.effect === 'state' ? needsConnection(verdict.what) : verdict.error;
    return DENY;
  }
}
