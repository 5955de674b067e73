import type { SqlValue } from '../sqlite/values.js';
import type { Failures } from './failures.js';
import { BLOB, FLOAT, INTEGER, type Result, TEXT, type Values } from './values.js';
import { andThen, type Eventually, type Steps, wait } from './vfs/backend.js';
import { DONE, OK, ROW, type SqliteModule } from './vfs/wa-sqlite.js';

/** Takes a value where it lies, for callers that go through too many to make an object of each. */
export interface ValueReader {
  integer(high: number, low: number): void;
  real(value: number): void;
  /** Text is UTF-8. */
  bytes(isText: boolean, memory: DataView, start: number, end: number): void;
  null(): void;
}

/** A line of `EXPLAIN`. */
export interface Instruction {
  readonly opcode: string;
  readonly p1: number;
  readonly p2: number;
  readonly p3: number;
  readonly p4: string;
}

const STATUS_REPREPARE = 5;

/** A prepared statement, and the row that it is at. */
export class Statement {
  readonly #failures: Failures;
  readonly #module: SqliteModule;
  readonly #values: Values;
  /** 0 for text that holds no statement. */
  readonly #handle: number;
  readonly #step: (handle: number) => Eventually<number>;

  constructor(failures: Failures, handle: number) {
    this.#failures = failures;
    this.#module = failures.sqlite.module;
    this.#values = failures.sqlite.values;
    this.#handle = handle;
    this.#step = handle === 0 ? () => DONE : failures.sqlite.waiting('step');
  }

  get isEmpty(): boolean {
    return this.#handle === 0;
  }

  /** Whether its program has begun. It has not while SQLite prepares it again for a new schema. */
  get isRunning(): boolean {
    return this.#module._sqlite3_stmt_busy(this.#handle) !== 0;
  }

  get isReadOnly(): boolean {
    return this.#module._sqlite3_stmt_readonly(this.#handle) !== 0;
  }

  get isExplain(): boolean {
    return this.#module._sqlite3_stmt_isexplain(this.#handle) !== 0;
  }

  get timesReprepared(): number {
    return this.#module._sqlite3_stmt_status(this.#handle, STATUS_REPREPARE, 0);
  }

  /** The program that its next start will run. `isKnown` may spare the listing, once that is settled. */
  *program(isKnown?: () => boolean): Steps<Instruction[]> {
    const program: Instruction[] = [];
    this.#failures.check(this.#module._sqlite3_stmt_explain(this.#handle, 1));
    try {
      while ((yield* wait(this.step())) && !isKnown?.()) {
        const [, opcode, p1, p2, p3, p4] = this.values(false) as [
          number,
          string,
          number,
          number,
          number,
          string,
        ];
        program.push({ opcode, p1, p2, p3, p4 });
      }
    } finally {
      this.#module._sqlite3_reset(this.#handle);
      this.#module._sqlite3_stmt_explain(this.#handle, 0);
    }
    return program;
  }

  /** Each with its prefix, or null for a plain `?`. */
  parameterNames(): (string | null)[] {
    return Array.from({ length: this.#module._sqlite3_bind_parameter_count(this.#handle) }, (_, index) =>
      this.#textAt(this.#module._sqlite3_bind_parameter_name(this.#handle, index + 1)),
    );
  }

  columnNames(): (string | null)[] {
    const names: (string | null)[] = [];
    for (let count = this.#module._sqlite3_column_count(this.#handle); names.length < count; )
      names.push(this.#textAt(this.#module._sqlite3_column_name(this.#handle, names.length)));
    return names;
  }

  /** With `bigints` a number is always a REAL. Without, a whole one is an INTEGER. */
  bind(params: readonly SqlValue[], bigints = true): void {
    for (let index = 0; index < params.length; index++)
      this.#failures.check(this.#values.bind(this.#handle, index + 1, params[index] as SqlValue, bigints));
  }

  /** False when there are no more rows. */
  step(): Eventually<boolean> {
    const code = this.#step(this.#handle);
    return typeof code === 'number' ? this.#hasRow(code) : code.then((later) => this.#hasRow(later));
  }

  /** With `bigints` every INTEGER is a bigint, so a number is a REAL. */
  value(column: number, bigints = true): SqlValue {
    return this.#values.column(this.#handle, column, bigints);
  }

  values(bigints = true): SqlValue[] {
    const values: SqlValue[] = [];
    for (let count = this.#module._sqlite3_column_count(this.#handle); values.length < count; )
      values.push(this.value(values.length, bigints));
    return values;
  }

  /** For a virtual table to pass on as it is. It is good until the next step. */
  result(column: number): Result {
    return { pointer: this.#module._sqlite3_column_value(this.#handle, column) };
  }

  /** The same, but good for ever. */
  copy(column: number): Result {
    const [module, handle] = [this.#module, this.#handle];
    if (module._sqlite3_column_type(handle, column) !== TEXT) return this.value(column);
    const start = module._sqlite3_column_text(handle, column);
    if (start === 0) throw new RangeError('out of memory');
    return { utf8: module.HEAPU8.slice(start, start + module._sqlite3_column_bytes(handle, column)) };
  }

  read(column: number, reader: ValueReader): void {
    const [module, handle] = [this.#module, this.#handle];
    const type = module._sqlite3_column_type(handle, column);
    if (type === INTEGER) {
      const low = module._sqlite3_column_int64(handle, column);
      reader.integer(module.getTempRet0() | 0, low);
    } else if (type === FLOAT) reader.real(module._sqlite3_column_double(handle, column));
    else if (type === TEXT || type === BLOB) {
      const start = module[type === TEXT ? '_sqlite3_column_text' : '_sqlite3_column_blob'](handle, column);
      const end = start + module._sqlite3_column_bytes(handle, column);
      reader.bytes(type === TEXT, this.#values.memory, start, end);
    } else reader.null();
  }

  /** Makes it as good as new. */
  reset(): Eventually<void> {
    return this.#end('reset');
  }

  finalize(): Eventually<void> {
    return this.#end('finalize');
  }

  #hasRow(code: number): boolean {
    this.#failures.check(code === ROW || code === DONE ? OK : code);
    return code === ROW;
  }

  /** Ending a statement also ends its aggregates, whose failures then concern nobody. */
  #end(how: 'reset' | 'finalize'): Eventually<void> {
    const failures = this.#failures;
    const { pending } = failures;
    // Only a running statement has a lock to give up, and so anything to wait for.
    const end = this.isRunning ? failures.sqlite.waiting(how) : this.#module[`_sqlite3_${how}`];
    return andThen(end(this.#handle), () => {
      failures.pending = pending;
      if (how === 'reset' && !this.isEmpty) this.#module._sqlite3_clear_bindings(this.#handle);
    });
  }

  #textAt(pointer: number): string | null {
    return pointer ? this.#values.text(pointer) : null;
  }
}
