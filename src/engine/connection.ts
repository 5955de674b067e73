import { LRUCache } from 'lru-cache';
import { hasCode, LitetapError } from '../base/errors.js';
import type { Original } from '../prefetch/passes/shadow.js';
import { Guard, type Guarded } from '../sql/access/guard.js';
import { Connection } from '../sql/connection.js';
import { isCall, isPragma, judge, needsConnection } from '../sql/policy.js';
import type { ActionNames, Definition, Profile } from '../sql/profile.js';
import { definitionOf, type SetupStep } from '../sql/setup.js';
import type { Sqlite } from '../sql/sqlite.js';
import { type Steps, type ViewInfo, wait } from '../sql/vfs/backend.js';
import type { Vfs } from '../sql/vfs/vfs.js';
import { foldName, quoteName } from '../sqlite/quoting.js';
import { splitStatements } from '../sqlite/statements.js';

const CACHED_STATEMENTS = 128;
const LONGEST_CACHED_SQL = 64 * 1024;
const MOST_SETTINGS = 256;
/** Starting again until every page is at hand would favour the rows that are cached. */
const UNREPEATABLE = ['random', 'randomblob', 'litestream_set_time'];
/** What a shadow has to know, to plan a statement as this connection does. */
const SETTING =
  /^\s*(create\s+temp(orary)?\s+view|pragma\s+(case_sensitive_like|automatic_index|reverse_unordered_selects))\b/i;

export interface Prepared extends Guarded {
  readonly sql: string;
  /** What it is cached under. */
  readonly key: string;
  readonly parameters: (string | null)[];
  /** The pragma's name, if it is one. */
  readonly pragma: string | undefined;
  /** A pragma does its work when it is prepared, and a change of state must be judged each time. */
  isReusable: boolean;
  /** The views whose schemas it was prepared from, if it has not run since. */
  describedAt?: string;
  /** It only reads, so a pass can run ahead of it. */
  readonly isQuery: boolean;
  /** Nobody can tell if it is given up and run again. */
  readonly isRepeatable: boolean;
}

/** How far the statement at hand may go. */
export type Permission = 'pooled' | 'dedicated' | 'describe';

/** What a connection needs of its worker. */
export interface ConnectionHost {
  readonly sqlite: Sqlite;
  readonly vfs: Vfs;
  /** What the profiles of all of the worker's connections share. */
  profile(connection: QueryConnection): Profile;
  /** The running statement has done what must not be done twice. */
  noteAct(): void;
  closeShadow(original: Original): Steps<void>;
}

/** What a worker keeps for a connection that runs users' SQL: its prepared statements, and what they may do. */
export class QueryConnection implements Original {
  readonly settings: string[] = [];
  readonly collations = new Map<string, Definition>();
  readonly guard = new Guard(() => this.sql);
  permission: Permission = 'dedicated';
  /** Whether a statement has left state on it. */
  isDirty = false;
  tempChanges = 0;
  readonly #host: ConnectionHost;
  readonly #unrepeatable = new Set(UNREPEATABLE);
  /** Idle statements. One in use is taken out, so that two cursors never share it. */
  readonly #statements = new LRUCache<string, Prepared>({
    max: CACHED_STATEMENTS,
    dispose: ({ statement }, _sql, reason) => void (reason !== 'delete' && statement.finalize()),
  });
  #sql: Connection | undefined;
  #cacheKib = 0;
  #attachedIds = '';
  #seen: { hasBegun?: boolean; pragma?: string; hasState?: boolean; acts?: boolean } = {};

  constructor(host: ConnectionHost) {
    this.#host = host;
  }

  get sql(): Connection {
    return this.#sql as Connection;
  }

  get attached(): readonly string[] {
    return this.sql.attached;
  }

  get inTransaction(): boolean {
    return this.sql.inTransaction;
  }

  *open(cacheBytes: number): Steps<void> {
    const host = this.#host;
    this.#sql = yield* Connection.open(host.sqlite, host.vfs, {
      ...host.profile(this),
      authorize: (action, names) => {
        const forRole = this.guard.authorize(action, names);
        return this.#authorize(action, names) === 'ignore' ? 'ignore' : forRole;
      },
    });
    this.sql.define(this.guard.visibleFunction());
    this.#cacheKib = Math.ceil(cacheBytes / 1024);
    yield* this.sql.unguarded(this.sql.exec('pragma temp_store = file'));
    yield* this.#sizeCache('main');
  }

  /** Takes one step of the user's set-up hook. */
  *apply(step: SetupStep): Steps<void> {
    if (step.kind === 'exec') {
      yield* this.sql.exec(step.sql);
      for (const statement of splitStatements(step.sql).statements) this.noteSetting(statement);
    } else if (step.kind === 'collation') {
      this.collations.set(foldName(step.name), definitionOf(step));
      this.sql.define(definitionOf(step));
    } else {
      this.#unrepeatable.add(foldName(step.name));
      const body: typeof step.body = (args) => {
        this.#host.noteAct();
        return step.body(args);
      };
      this.sql.define(definitionOf({ ...step, body }));
    }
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
    yield* this.#host.closeShadow(this);
    yield* this.sql.attach(schemas);
    for (const schema of schemas) yield* this.#sizeCache(schema);
  }

  /** Call for each statement that has changed the connection. */
  noteSetting(sql: string): void {
    if (!/^\s*(begin|commit|end|pragma)\b/i.test(sql)) this.tempChanges++;
    if (SETTING.test(sql) && this.settings.length < MOST_SETTINGS) this.settings.push(sql);
  }

  /** For a statement that will not run: SQLite notices that a schema has changed only when it runs one. */
  *takeCurrent(sql: string, views: readonly ViewInfo[]): Steps<Prepared> {
    const describedAt = `${views.map((view) => view.id)}`;
    const key = this.guard.keyOf(sql);
    if (this.#statements.peek(key)?.describedAt !== describedAt) {
      yield* this.sql.refreshSchemas();
      if (this.#statements.has(key)) (yield* this.take(sql)).statement.finalize();
    }
    return { ...(yield* this.take(sql)), describedAt };
  }

  *take(sql: string): Steps<Prepared> {
    const key = this.guard.keyOf(sql);
    const cached = this.#statements.get(key);
    if (!cached) return yield* this.#prepare(sql, key);
    this.#statements.delete(key);
    cached.describedAt = undefined;
    return cached;
  }

  *giveBack(prepared: Prepared): Steps<void> {
    const { statement, key } = prepared;
    const isKept = prepared.isReusable && !this.#statements.has(key);
    yield* wait(isKept ? statement.reset() : statement.finalize());
    if (isKept) this.#statements.set(key, prepared);
  }

  *close(): Steps<void> {
    yield* this.#host.closeShadow(this);
    for (const { statement } of this.#statements.values()) statement.finalize();
    if (this.#sql) yield* this.#sql.close();
  }

  *#sizeCache(schema: string): Steps<void> {
    try {
      yield* this.sql.unguarded(this.sql.exec(`pragma ${quoteName(schema)}.cache_size = -${this.#cacheKib}`));
    } catch (error) {
      // This reads the schema. If that is damaged, `pragma writable_schema` must still get its turn.
      if (!hasCode(error, 'DATABASE_CORRUPT')) throw error;
    }
  }

  *#prepare(sql: string, key: string): Steps<Prepared> {
    this.#seen = {};
    const { statement, clearance } = yield* this.guard.prepare(sql);
    const { pragma, hasState, acts } = this.#seen;
    const isPlain = !statement.isEmpty && !pragma && !hasState;
    const isReusable = isPlain && sql.length <= LONGEST_CACHED_SQL && !this.sql.hasFoundTables;
    const isQuery = isPlain && statement.isReadOnly;
    const parameters = statement.parameterNames();
    return {
      sql,
      key,
      statement,
      clearance,
      parameters,
      pragma,
      isReusable,
      isQuery,
      isRepeatable: isQuery && !acts,
    };
  }

  #authorize(action: number, names: ActionNames): 'allow' | 'ignore' {
    const verdict = judge(action, names);
    // Only the first action is the statement's own: virtual tables run pragmas as well.
    if (isPragma(action) && !this.#seen.hasBegun) this.#seen.pragma = names(0)?.toLowerCase();
    this.#seen.hasBegun = true;
    if (isCall(action) && this.#unrepeatable.has(foldName(names(1) ?? ''))) {
      this.#seen.acts = true;
      // A view that has changed can bring one into a statement that is prepared again as it starts.
      this.#host.noteAct();
    }
    if (verdict.effect === 'state') this.#seen.hasState = true;
    if (this.permission === 'describe') {
      const wouldAct =
        verdict.effect !== 'none' ||
        (names(0)?.toLowerCase().startsWith('litestream_') && names(1) !== undefined);
      return isPragma(action) && wouldAct ? 'ignore' : 'allow';
    }
    if (verdict.effect === 'refused') throw verdict.error;
    if (verdict.effect === 'none') return 'allow';
    if (this.permission === 'pooled') throw needsConnection(verdict.what);
    // A transaction that has ended leaves nothing behind.
    this.isDirty ||= verdict.what !== 'a transaction';
    return 'allow';
  }
}
