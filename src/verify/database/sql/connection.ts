// SQLite on the local file, for what only SQLite can work out. It runs in a worker and blocks.
import { LitetapError, messageOf, toLitetapError } from '../../../base/errors.js';
import { readSqliteWasm } from '../../../platform/node/programs.js';
import { createTempStorage } from '../../../platform/node/temp-storage.js';
import { compileSqlite, loadSqlite } from '../../../sql/load-sqlite.js';
import { Arguments, Values } from '../../../sql/values.js';
import type { Backend } from '../../../sql/vfs/backend.js';
import { fromSqlite, SqliteError } from '../../../sql/vfs/explain.js';
import { VFS_NAME, Vfs } from '../../../sql/vfs/vfs.js';
import * as sqlite from '../../../sql/vfs/wa-sqlite.js';
import type { DatabaseSize } from '../../../sqlite/header.js';
import { BLOB_TYPE, TEXT_TYPE } from '../../../sqlite/record.js';
import { type Encoding, encodeText } from '../../../sqlite/text.js';
import type { SqlValue } from '../../../sqlite/values.js';
import type { ValueHashes } from '../rows/digest.js';
import type { ReadPage } from '../structure/page-reader.js';

const CONFIG_REAL_DIGITS = 1023;
const [INTEGER, FLOAT, TEXT, BLOB] = [1, 2, 3, 4];

export type Callback = (...args: SqlValue[]) => SqlValue;

/** What a worker's connections share. */
export class LocalSqlite {
  readonly module: sqlite.SqliteModule;
  readonly values: Values;
  readonly vfs: Vfs;
  /** Room for C's out-parameters. */
  readonly out: number;
  /** By the number that SQLite passes back. */
  readonly callbacks: Callback[] = [];
  readonly callFunction: number;
  readonly callCollation: number;
  /** Why a callback failed. */
  failure: LitetapError | undefined;
  #opening: Backend | undefined;
  #heap: DataView = new DataView(new ArrayBuffer(0));

  static async load(memoryLimit: number): Promise<LocalSqlite> {
    const glue = import('wa-sqlite/dist/wa-sqlite.mjs');
    return new LocalSqlite(await loadSqlite(compileSqlite(readSqliteWasm()), glue, memoryLimit));
  }

  constructor(module: sqlite.SqliteModule) {
    const values = new Values(module);
    this.module = module;
    this.values = values;
    this.out = module._sqlite3_malloc(8);
    this.vfs = new Vfs(module, {
      isAsync: false,
      tempBytes: Number.POSITIVE_INFINITY,
      createTemp: createTempStorage,
      openBackend: () => this.#opening as Backend,
    });
    this.callFunction = module.addFunction((context, count, args) => {
      const result = this.#call(
        module._sqlite3_user_data(context),
        new Arguments(values, count, args).plain(),
      );
      if (!this.failure)
        return void values.result(context, Number.isSafeInteger(result) ? BigInt(result as number) : result);
      sqlite.withCopy(module, messageOf(this.failure), (...text) =>
        module._sqlite3_result_error(context, ...text),
      );
    }, 'viii');
    this.callCollation = module.addFunction(
      (key, leftLength, left, rightLength, right) =>
        Math.sign(Number(this.#call(key, [values.text(left, leftLength), values.text(right, rightLength)]))),
      'iiiiii',
    );
  }

  /** SQLite's memory, which moves when it grows. */
  get heap(): DataView {
    const { buffer } = this.module.HEAPU8;
    if (this.#heap.buffer !== buffer) this.#heap = new DataView(buffer);
    return this.#heap;
  }

  open({ pageSize, pageCount }: DatabaseSize, page: ReadPage): LocalConnection {
    const view = { id: 1, lineage: 1, pageSize, pageCount };
    const refuse = () => {
      throw new LitetapError('UNSUPPORTED', 'a local copy of a database knows nothing of its replica');
    };
    const [peek, unpin] = [() => view, () => undefined];
    this.#opening = { peek, pin: peek, unpin, page, fact: refuse, travel: refuse, setPollInterval: refuse };
    return new LocalConnection(this);
  }

  #call(key: number, args: SqlValue[]): SqlValue {
    try {
      return this.failure ? null : (this.callbacks[key] as Callback)(...args);
    } catch (error) {
      this.failure = toLitetapError(error, 'SQL_ERROR');
      return null;
    }
  }
}

/** The row that a statement is at. Integers are bigints. */
export class Row {
  constructor(
    readonly engine: LocalSqlite,
    readonly statement: number,
  ) {}

  values(): SqlValue[] {
    const length = this.engine.module._sqlite3_column_count(this.statement);
    return Array.from({ length }, (_, column) => this.value(column));
  }

  value(column: number): SqlValue {
    return this.engine.values.column(this.statement, column, true);
  }

  /** Hashes a column as if it were a field of a record. */
  hash(column: number, hashes: ValueHashes, slot: number, encoding: Encoding): void {
    const { engine, statement } = this;
    const { module } = engine;
    const type = module._sqlite3_column_type(statement, column);
    if (type === INTEGER) {
      const low = module._sqlite3_column_int64(statement, column);
      hashes.setInteger(slot, module.getTempRet0() | 0, low);
    } else if (type === FLOAT) hashes.setReal(slot, module._sqlite3_column_double(statement, column));
    else if (type === TEXT || type === BLOB) {
      const start = module._sqlite3_column_blob(statement, column);
      const end = start + module._sqlite3_column_bytes(statement, column);
      const serialType = type === TEXT ? TEXT_TYPE : BLOB_TYPE;
      if (type === BLOB || encoding === 'utf-8') hashes.setBytes(slot, serialType, engine.heap, start, end);
      else {
        const { buffer, byteOffset, length } = encodeText(this.value(column) as string, encoding).bytes;
        hashes.setBytes(slot, serialType, new DataView(buffer), byteOffset, byteOffset + length);
      }
    } else hashes.setNull(slot);
  }
}

export class LocalConnection {
  readonly #engine: LocalSqlite;
  readonly #db: number;

  constructor(engine: LocalSqlite) {
    const { module, out } = engine;
    const code = sqlite.withCopy(module, VFS_NAME, (name) =>
      module._sqlite3_open_v2(name, out, sqlite.OPEN_READWRITE, name),
    );
    this.#engine = engine;
    this.#db = sqlite.pointerAt(module, out);
    this.#check(code);
  }

  /** Such as 3053000. */
  get version(): number {
    return this.#engine.module._sqlite3_libversion_number();
  }

  /** How many digits a REAL gets as text. */
  setRealDigits(digits: number): void {
    const { module } = this.#engine;
    // The C function is variadic, so its arguments, the number and a null pointer, are passed in memory.
    sqlite.withCopy(module, Uint8Array.of(digits, 0, 0, 0, 0, 0, 0, 0), (args) =>
      module._sqlite3_db_config(this.#db, CONFIG_REAL_DIGITS, args),
    );
  }

  /** As deterministic, which the schema proves that it was for the application. */
  defineFunction(name: string, count: number, body: Callback): void {
    const { module, callbacks, callFunction } = this.#engine;
    const [flags, key] = [sqlite.UTF8 | sqlite.DETERMINISTIC, callbacks.push(body) - 1];
    this.#withText(name, (text) =>
      module._sqlite3_create_function(this.#db, text, count, flags, key, callFunction, 0, 0),
    );
  }

  defineCollation(name: string, compare: Callback): void {
    const { module, callbacks, callCollation } = this.#engine;
    const key = callbacks.push(compare) - 1;
    this.#withText(name, (text) =>
      module._sqlite3_create_collation(this.#db, text, sqlite.UTF8, key, callCollation),
    );
  }

  exec(sql: string): void {
    this.#withText(sql, (text) => this.#engine.module._sqlite3_exec(this.#db, text, 0, 0, 0));
  }

  /** Calls `visit` at each row, until it gives true. */
  each(sql: string, params: readonly SqlValue[], visit: (row: Row) => unknown): void {
    const { module, values, out } = this.#engine;
    this.#withText(sql, (text) => module._sqlite3_prepare_v3(this.#db, text, -1, 0, out, 0));
    const row = new Row(this.#engine, sqlite.pointerAt(module, out));
    try {
      for (const [i, value] of params.entries()) this.#check(values.bind(row.statement, i + 1, value, true));
      for (let code = sqlite.ROW; code === sqlite.ROW; ) {
        code = module._sqlite3_step(row.statement);
        this.#check(code === sqlite.ROW || code === sqlite.DONE ? sqlite.OK : code);
        if (code === sqlite.ROW && visit(row) === true) return;
      }
    } finally {
      module._sqlite3_finalize(row.statement);
    }
  }

  all<Columns = SqlValue[]>(sql: string, params: readonly SqlValue[] = []): Columns[] {
    const rows: Columns[] = [];
    this.each(sql, params, (row) => rows.push(row.values() as Columns));
    return rows;
  }

  close(): void {
    this.#engine.module._sqlite3_close_v2(this.#db);
  }

  #withText(text: string, call: (pointer: number) => number): void {
    this.#check(sqlite.withCopy(this.#engine.module, text, call));
  }

  /** SQLite carries on past a failed collation and some failed reads, so those count whatever the code. */
  #check(code: number): void {
    const engine = this.#engine;
    const failure = engine.failure ?? engine.vfs.takeCause();
    engine.failure = undefined;
    if (failure) throw failure;
    if (code === sqlite.OK) return;
    const { module } = engine;
    const message = module.UTF8ToString(module._sqlite3_errmsg(this.#db));
    throw fromSqlite(new SqliteError(message, module._sqlite3_extended_errcode(this.#db)));
  }
}
