import { LRUCache } from 'lru-cache';
import { LitetapError } from '../base/errors.js';
import type { Original } from '../prefetch/passes/shadow.js';
import { isCall, isPragma, judge, needsConnection } from '../sql/policy.js';
import { andThen, type Eventually, type Steps, type ViewInfo, wait } from '../sql/vfs/backend.js';
import { SqliteError } from '../sql/vfs/explain.js';
import { fileName, VFS_NAME } from '../sql/vfs/vfs.js';
import * as sqlite from '../sql/vfs/wa-sqlite.js';
import { quoteName, quoteText } from '../sqlite/quoting.js';
import { splitStatements } from '../sqlite/statements.js';
import type { Engine, UserFunction } from './engine.js';

const CACHED_STATEMENTS = 128;
const LONGEST_CACHED_SQL = 64 * 1024;
const MOST_SETTINGS = 256;
/** Starting again until every page is at hand would favour the rows that are cached. */
const UNREPEATABLE = ['random', 'randomblob', 'litestream_set_time'];
/** What a shadow has to know, to plan a statement as this connection does. */
const SETTING =
  /^\s*(create\s+temp(orary)?\s+view|pragma\s+(case_sensitive_like|automatic_index|reverse_unordered_selects))\b/i;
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
  /** The views whose schemas it was prepared from, if it has not run since. */
  describedAt?: string;
  /** It only reads, so a pass can run ahead of it. */
  readonly isQuery: boolean;
  /** Nobody can tell if it is given up and run again. */
  readonly isRepeatable: boolean;
}

/** How far the statement at hand may go. `own` is for litetap's. */
export type Permission = 'pooled' | 'dedicated' | 'describe' | 'own';

let lastKey = 0;

/** One SQLite connection to a replica, with its prepared statements. */
export class Connection implements Original {
  readonly engine: Engine;
  readonly attached: string[] = [];
  readonly settings: string[] = [];
  permission: Permission = 'dedicated';
  /** Whether a statement has left state on it. */
  isDirty = false;
  #db = 0;
  #cacheKib = 0;
  #attachedIds = '';
  readonly #key = ++lastKey;
  readonly #functionKeys: number[] = [];
  readonly #unrepeatable = new Set(UNREPEATABLE);
  /** Their keys, by name. */
  readonly #collations = new Map<string, number>();
  /** Idle statements. One in use is taken out, so that two cursors never share it. */
  readonly #statements: LRUCache<string, Prepared>;
  #seen: { hasBegun?: boolean; pragma?: string; hasState?: boolean; acts?: boolean } = {};

  constructor(engine: Engine) {
    this.engine = engine;
    this.#statements = new LRUCache({
      max: CACHED_STATEMENTS,
      dispose: ({ handle }, _sql, reason) =>
        void (reason !== 'delete' && engine.module._sqlite3_finalize(handle)),
    });
  }

  *open(cacheBytes: number): Steps<void> {
    const { engine } = this;
    const { module, out, callbacks } = engine;
    const code = yield* wait(
      sqlite.withCopy(module, VFS_NAME, (name) =>
        engine.waiting('open_v2')(name, out, sqlite.OPEN_READWRITE, name),
      ),
    );
    this.#db = sqlite.pointerAt(module, out);
    this.check(code);
    engine.addFunctions(this.#db);
    engine.authorizers.set(this.#key, (action, text) => this.#authorize(action, text));
    module._sqlite3_set_authorizer(this.#db, callbacks.authorize, this.#key);
    engine.watchProgress(this.#db);
    this.#cacheKib = Math.ceil(cacheBytes / 1024);
    yield* wait(this.exec(`pragma cache_size = -${this.#cacheKib}; pragma temp_store = file`));
  }

  /** Makes `schemas` its attached databases, for `views`. While `isReading`, what is attached must stay as it is. */
  *attach(schemas: readonly string[], views: readonly ViewInfo[], isReading: boolean): Steps<void> {
    const ids = views.slice(1).map((view) => view.id);
    const isSame = JSON.stringify(schemas) === JSON.stringify(this.attached);
    if (
      this.attached.length > 0 &&
      (isReading || this.inTransaction) &&
      !(isSame && `${ids}` === this.#attachedIds)
    ) {
      const message = 'the attached points cannot change inside a transaction, or while an iterator is open';
      throw new LitetapError('IN_TRANSACTION', message);
    }
    this.#attachedIds = `${ids}`;
    if (isSame) return;
    if (this.engine.hasShadows) yield* this.engine.shadows.close(this);
    this.permission = 'own';
    for (let last = this.attached.at(-1); last !== undefined; last = this.attached.at(-1)) {
      yield* wait(this.exec(`detach ${quoteText(last)}`));
      this.attached.pop();
    }
    for (const schema of schemas) {
      yield* wait(this.exec(`attach '${fileName(this.attached.length + 1)}' as ${quoteText(schema)}`));
      this.attached.push(schema);
      yield* wait(this.exec(`pragma ${quoteName(schema)}.cache_size = -${this.#cacheKib}`));
    }
  }

  get inTransaction(): boolean {
    return this.engine.module._sqlite3_get_autocommit(this.#db) === 0;
  }

  exec(sql: string): Eventually<void> {
    const { engine } = this;
    const code = sqlite.withCopy(engine.module, sql, (text) =>
      engine.waiting('exec')(this.#db, text, 0, 0, 0),
    );
    return andThen(code, (done) => {
      this.check(done);
      for (const statement of splitStatements(sql).statements) this.noteSetting(statement);
    });
  }

  /** Call for each statement that has changed the connection. */
  noteSetting(sql: string): void {
    if (SETTING.test(sql) && this.settings.length < MOST_SETTINGS) this.settings.push(sql);
  }

  defineFunction(name: string, count: number, deterministic: boolean, body: UserFunction): void {
    const { module, callbacks } = this.engine;
    this.#unrepeatable.add(name.toLowerCase());
    const flags = sqlite.UTF8 | (deterministic ? sqlite.DETERMINISTIC : 0);
    this.#define(name, body, (text, key) =>
      module._sqlite3_create_function(this.#db, text, count, flags, key, callbacks.function, 0, 0),
    );
  }

  defineCollation(name: string, compare: UserFunction): void {
    this.#define(name, compare, (text, key) => {
      this.#collations.set(name.toLowerCase(), key);
      return this.#createCollation(this.#db, text, key);
    });
  }

  /** An index cannot be searched without its collation. */
  lendCollation(db: number, name: string): boolean {
    const key = this.#collations.get(name.toLowerCase());
    if (key === undefined) return false;
    return (
      sqlite.withCopy(this.engine.module, name, (text) => this.#createCollation(db, text, key)) === sqlite.OK
    );
  }

  /** For a statement that will not run: SQLite notices that a schema has changed only when it runs one. */
  *takeCurrent(sql: string, views: readonly ViewInfo[]): Steps<Prepared> {
    const describedAt = `${views.map((view) => view.id)}`;
    if (this.#statements.peek(sql)?.describedAt === describedAt)
      return { ...(yield* this.take(sql)), describedAt };
    for (const schema of ['main', ...this.attached])
      yield* wait(this.exec(`select 1 from ${quoteName(schema)}.sqlite_schema limit 0`));
    if (this.#statements.has(sql))
      yield* wait(this.engine.waiting('finalize')((yield* this.take(sql)).handle));
    return { ...(yield* this.take(sql)), describedAt };
  }

  *take(sql: string): Steps<Prepared> {
    const cached = this.#statements.get(sql);
    if (!cached) return yield* this.#prepare(sql);
    this.#statements.delete(sql);
    cached.describedAt = undefined;
    return cached;
  }

  *giveBack(statement: Prepared): Steps<void> {
    const { engine } = this;
    const { handle, sql } = statement;
    const isKept = statement.isReusable && !this.#statements.has(sql);
    yield* wait(engine.waiting(isKept ? 'reset' : 'finalize')(handle));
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

  *close(): Steps<void> {
    if (this.engine.hasShadows) yield* this.engine.shadows.close(this);
    const { module, authorizers, userFunctions } = this.engine;
    for (const { handle } of this.#statements.values()) module._sqlite3_finalize(handle);
    yield* wait(this.engine.waiting('close_v2')(this.#db));
    authorizers.delete(this.#key);
    for (const key of this.#functionKeys) userFunctions.delete(key);
  }

  #createCollation(db: number, name: number, key: number): number {
    const { module, callbacks } = this.engine;
    return module._sqlite3_create_collation(db, name, sqlite.UTF8, key, callbacks.collation);
  }

  #define(name: string, body: UserFunction, register: (name: number, key: number) => number): void {
    const key = ++lastKey;
    this.#functionKeys.push(key);
    this.engine.userFunctions.set(key, body);
    this.check(sqlite.withCopy(this.engine.module, name, (text) => register(text, key)));
  }

  *#prepare(sql: string): Steps<Prepared> {
    const { module, out } = this.engine;
    this.#seen = {};
    this.check(
      yield* wait(
        sqlite.withCopy(module, sql, (text, length) =>
          this.engine.waiting('prepare_v3')(this.#db, text, length + 1, 0, out, 0),
        ),
      ),
    );
    const handle = sqlite.pointerAt(module, out);
    const parameters = Array.from({ length: module._sqlite3_bind_parameter_count(handle) }, (_, index) => {
      const name = module._sqlite3_bind_parameter_name(handle, index + 1);
      return name ? module.UTF8ToString(name) : null;
    });
    const { pragma, hasState, acts } = this.#seen;
    const isReusable = handle !== 0 && !pragma && !hasState && sql.length <= LONGEST_CACHED_SQL;
    const isQuery = handle !== 0 && !pragma && !hasState && module._sqlite3_stmt_readonly(handle) !== 0;
    return { sql, handle, parameters, pragma, isReusable, isQuery, isRepeatable: isQuery && !acts };
  }

  #authorize(action: number, text: (position: 0 | 1 | 2) => string | undefined): number {
    if (this.permission === 'own') return ALLOW;
    const verdict = judge(action, text);
    // Only the first action is the statement's own: virtual tables run pragmas as well.
    if (isPragma(action) && !this.#seen.hasBegun) this.#seen.pragma = text(0)?.toLowerCase();
    this.#seen.hasBegun = true;
    if (isCall(action) && this.#unrepeatable.has(text(1)?.toLowerCase() ?? '')) {
      this.#seen.acts = true;
      // A view that has changed can bring one into a statement that is prepared again as it starts.
      this.engine.task.hasActed = true;
    }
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
