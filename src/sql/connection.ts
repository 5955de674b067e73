import { ignore } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import { quoteName, quoteText } from '../sqlite/quoting.js';
import { splitStatements } from '../sqlite/statements.js';
import type { SqlValue } from '../sqlite/values.js';
import { BUILT_INS, C_EXTRAS, EXTRAS } from './built-ins.js';
import { Failures } from './failures.js';
import { defineFunction } from './functions/bridge.js';
import { Registry } from './functions/registry.js';
import { setHooks } from './hooks.js';
import { defineModule } from './modules/bridge.js';
import type { ModuleOwner } from './modules/context.js';
import { type Definition, missingIn, type Profile } from './profile.js';
import { repairSchema } from './schema-repair.js';
import type { Sqlite } from './sqlite.js';
import { type Instruction, Statement } from './statement.js';
import { now, type Steps, wait } from './vfs/backend.js';
import { SqliteError } from './vfs/explain.js';
import { fileName, type Vfs } from './vfs/vfs.js';
import { configure, OPEN_READWRITE, pointerAt, withCopy } from './vfs/wa-sqlite.js';

const LIMIT_LENGTH = 0;
const CONTROL_OPTIMIZATIONS = 15;
const CONFIG_WRITABLE_SCHEMA = 1011;
const CONFIG_REAL_DIGITS = 1023;
/** Names that may be supplied for one statement. */
const MOST_REPAIRS = 64;
const DEEPEST_NESTING = 32;

/**
 * A SQLite connection: the only kind that litetap has. Its methods are `Steps`, since a browser's must wait. Where
 * SQLite can block, `now(connection.all(sql))` gives the result.
 */
export class Connection {
  readonly sqlite: Sqlite;
  /** The schema names of its database files after `main`. */
  readonly attached: string[] = [];
  readonly #profile: Profile;
  readonly #owner: ModuleOwner;
  readonly #registry: Registry;
  readonly #modules: (() => void)[] = [];
  /** How to remove the tables that were found for the last statement. */
  readonly #foundTables: (() => void)[] = [];
  #unguardedDepth = 0;

  /** Opens the file that `vfs` has by its own name. */
  static *open(sqlite: Sqlite, vfs: Vfs, profile: Profile): Steps<Connection> {
    const { module, out } = sqlite;
    const open = (name: number) => sqlite.waiting('open_v2')(name, out, OPEN_READWRITE, name);
    const code = yield* wait(withCopy(module, vfs.name, open));
    const connection = new Connection(new Failures(sqlite, vfs, pointerAt(module, out)), profile);
    try {
      connection.#owner.failures.check(code);
      connection.#setUp();
    } catch (error) {
      yield* connection.close();
      throw error;
    }
    return connection;
  }

  private constructor(failures: Failures, profile: Profile) {
    this.sqlite = failures.sqlite;
    this.#profile = profile;
    this.#owner = {
      failures,
      cleanUps: [],
      isPass: profile.isPass ?? false,
      checkCancelled: () => {
        const stops = profile.progress?.mustStop();
        if (stops instanceof Promise) stops.catch(ignore);
        else if (stops) throw new LitetapError('ABORTED', 'interrupted');
      },
      unguarded: (work) => {
        if (this.#unguardedDepth > DEEPEST_NESTING)
          throw new LitetapError('SQL_ERROR', 'virtual tables take their rows from each other in a circle');
        this.#unguardedDepth++;
        try {
          return work();
        } finally {
          this.#unguardedDepth--;
        }
      },
      prepareNested: (sql) => now(this.#compile(sql)),
    };
    this.#registry = new Registry(this.#owner);
  }

  get inTransaction(): boolean {
    return this.sqlite.module._sqlite3_get_autocommit(this.#db) === 0;
  }

  /** Whether the last statement names a table that the profile found, so that it must not be kept. */
  get hasFoundTables(): boolean {
    return this.#foundTables.length > 0;
  }

  define(definition: Definition): void {
    if (definition.kind !== 'module') this.#registry.define(definition);
    else this.#modules.push(defineModule(this.#owner, definition));
  }

  /** The caller must finalize it. */
  *prepare(sql: string): Steps<Statement> {
    for (const remove of this.#foundTables.splice(0)) remove();
    const statement = yield* this.#repairing(() => this.#compile(sql));
    try {
      this.#registry.checkCollations(sql);
    } catch (error) {
      statement.finalize();
      throw error;
    }
    return statement;
  }

  /** A statement's first step, at which SQLite may find a new schema and prepare it again. */
  start(statement: Statement): Steps<boolean> {
    return this.#repairing(() => wait(statement.step()));
  }

  /** Calls `visit` at each row, until it gives true. A number is bound as a REAL. */
  *each(sql: string, params: readonly SqlValue[], visit: (row: Statement) => unknown): Steps<void> {
    const statement = yield* this.prepare(sql);
    try {
      statement.bind(params);
      let hasRow = yield* this.start(statement);
      while (hasRow && visit(statement) !== true) {
        const next = statement.step();
        hasRow = typeof next === 'boolean' ? next : yield* wait(next);
      }
    } finally {
      yield* wait(statement.finalize());
    }
  }

  /** Integers are bigints. */
  *all<Row = SqlValue[]>(sql: string, params: readonly SqlValue[] = []): Steps<Row[]> {
    const rows: Row[] = [];
    yield* this.each(sql, params, (row) => rows.push(row.values() as Row));
    return rows;
  }

  /** Any number of statements. */
  *exec(sql: string): Steps<void> {
    for (const statement of splitStatements(sql).statements) yield* this.each(statement, [], ignore);
  }

  /** What `sql` compiles to. The tables that were found for the last statement stay. */
  *programOf(sql: string): Steps<Instruction[]> {
    const statement = yield* this.unguarded(this.#compile(sql));
    try {
      return yield* this.unguarded(statement.program());
    } finally {
      statement.finalize();
    }
  }

  /** For the statements that are prepared from now on. `flags` are those of `SQLITE_TESTCTRL_OPTIMIZATIONS`. */
  disableOptimizations(flags: number): void {
    const { module } = this.sqlite;
    const args = new Uint8Array(Int32Array.of(this.#db, flags).buffer);
    withCopy(module, args, (pointer) => module._sqlite3_test_control(CONTROL_OPTIMIZATIONS, pointer));
  }

  /** Runs litetap's own statements, about which the profile is not asked. */
  *unguarded<T>(steps: Steps<T>): Steps<T> {
    this.#unguardedDepth++;
    try {
      return yield* steps;
    } finally {
      this.#unguardedDepth--;
    }
  }

  /** Makes `schemas` its attached databases: the VFS's files 1, 2 and so on. */
  *attach(schemas: readonly string[]): Steps<void> {
    const { attached } = this;
    for (let last = attached.at(-1); last !== undefined; last = attached.at(-1)) {
      yield* this.unguarded(this.exec(`detach ${quoteText(last)}`));
      attached.pop();
    }
    for (const schema of schemas) {
      yield* this.unguarded(this.exec(`attach '${fileName(attached.length + 1)}' as ${quoteText(schema)}`));
      attached.push(schema);
    }
  }

  /** Preparing a statement does not notice that a schema has changed. This does. */
  *refreshSchemas(): Steps<void> {
    for (const schema of ['main', ...this.attached])
      yield* this.unguarded(this.exec(`select 1 from ${quoteName(schema)}.sqlite_schema limit 0`));
  }

  /** Forgets the schema. With `skips`, SQLite then leaves out the definitions that it cannot read. */
  *unloadSchema(skips: boolean): Steps<void> {
    // The pragma acts as it is prepared.
    (yield* this.unguarded(this.#compile('pragma writable_schema = reset'))).finalize();
    this.#configure(CONFIG_WRITABLE_SCHEMA, Number(skips));
  }

  *close(): Steps<void> {
    for (const remove of [...this.#foundTables, ...this.#modules]) remove();
    yield* wait(this.sqlite.waiting('close_v2')(this.#db));
    for (const cleanUp of this.#owner.cleanUps) cleanUp();
  }

  get #db(): number {
    return this.#owner.failures.db;
  }

  #setUp(): void {
    const { module, isBorrowed } = this.sqlite;
    const { hasExtras, longestValue, realDigits, progress, authorize, find } = this.#profile;
    if (longestValue) module._sqlite3_limit(this.#db, LIMIT_LENGTH, longestValue);
    if (realDigits) this.#configure(CONFIG_REAL_DIGITS, realDigits);
    if (hasExtras) {
      module._RegisterExtensionFunctions(this.#db);
      for (const [name, count] of C_EXTRAS) this.#registry.note(name, count, false);
    }
    for (const ours of isBorrowed ? [] : [...BUILT_INS, ...(hasExtras ? EXTRAS : [])]) {
      if (ours.kind === 'module') this.define(ours);
      else defineFunction(this.#owner, ours);
      if ('count' in ours) this.#registry.note(ours.name, ours.count, ours.isDeterministic);
    }
    for (const definition of this.#profile.definitions ?? []) this.define(definition);
    setHooks(this.#owner, {
      progress,
      authorize: authorize && ((...action) => (this.#unguardedDepth > 0 ? 'allow' : authorize(...action))),
      collationNeeded: (name) => {
        const found = find?.({ kind: 'collation', name });
        if (found && !(found instanceof Promise)) this.define(found);
        else this.#registry.standInForCollation(name);
      },
    });
  }

  *#compile(sql: string): Steps<Statement> {
    const { sqlite } = this;
    const { module, out } = sqlite;
    const prepare = (text: number, length: number) =>
      sqlite.waiting('prepare_v3')(this.#db, text, length + 1, 0, out, 0);
    const code = yield* wait(withCopy(module, sql, prepare));
    const statement = new Statement(this.#owner.failures, code === 0 ? pointerAt(module, out) : 0);
    try {
      this.#owner.failures.check(code);
    } catch (error) {
      statement.finalize();
      throw error;
    }
    return statement;
  }

  /** Tries `work` again each time that what SQLite complains of can be mended. */
  *#repairing<T>(work: () => Steps<T>): Steps<T> {
    for (let repairs = 0; ; repairs++) {
      const { failures } = this.#owner;
      failures.hasFailedRead = false;
      try {
        return yield* work();
      } catch (error) {
        // While SQLite skips bad definitions, it would keep a schema that it could read only in part.
        if (failures.hasFailedRead && this.#configure(CONFIG_WRITABLE_SCHEMA, -1))
          yield* this.unloadSchema(true);
        const cause = error instanceof LitetapError ? error.cause : undefined;
        if (repairs === MOST_REPAIRS || !(cause instanceof SqliteError)) throw error;
        if (yield* this.#supply(cause.message)) continue;
        if (!(yield* this.unguarded(repairSchema(cause.message, this.#registry, this)))) throw error;
      }
    }
  }

  *#supply(message: string): Steps<boolean> {
    const missing = missingIn(message);
    const found = missing && (yield* wait(this.#profile.find?.(missing)));
    if (found?.kind === 'module') this.#foundTables.push(defineModule(this.#owner, found));
    else if (found) this.define(found);
    return found !== undefined;
  }

  #configure(option: number, value: number): number {
    return configure(this.sqlite.module, this.#db, option, value);
  }
}
