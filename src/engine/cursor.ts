import { LitetapError } from '../base/errors.js';
import { type Steps, wait } from '../sql/vfs/backend.js';
import { DONE, ROW } from '../sql/vfs/wa-sqlite.js';
import { orderBindings, type SqlValue } from '../sqlite/values.js';
import type { Description } from './api.js';
import type { Connection, Prepared } from './connection.js';
import type { RunRequest } from './protocol.js';

const BATCH_VALUES = 8192;
const BATCH_BYTES = 2 ** 20;
/** An iterator's rows are handed over at least this often, however few. */
const BATCH_MS = 50;
/** About what a value and a row weigh in JavaScript, beyond their text. */
const VALUE_BYTES = 16;
const ROW_BYTES = 32;
/** The VFS can answer a pragma only with text. */
const NUMERIC_PRAGMA =
  /^(litestream_(lag|pending|hydration_progress|poll_interval|write_enabled)|page_size|schema_version)$/;

/** One running statement. */
export class Cursor {
  columns: string[] = [];
  isDone = false;
  isTruncated = false;
  readonly connection: Connection;
  readonly #request: RunRequest;
  readonly #statement: Prepared;
  #rows = 0;
  #bytes = 0;
  #batches = 0;
  #isStarted = false;

  constructor(connection: Connection, request: RunRequest, statement: Prepared) {
    this.connection = connection;
    this.#request = request;
    this.#statement = statement;
    this.isDone = this.#statement.handle === 0;
  }

  get isQuery(): boolean {
    return this.#statement.isQuery;
  }

  get isRepeatable(): boolean {
    return this.#statement.isRepeatable;
  }

  /** Whether its program has begun. It has not while SQLite prepares it again for a new schema. */
  get isRunning(): boolean {
    return this.connection.engine.module._sqlite3_stmt_busy(this.#statement.handle) !== 0;
  }

  describe(): Description {
    const { module } = this.connection.engine;
    const { handle, parameters } = this.#statement;
    const [readOnly, isExplain] = [
      module._sqlite3_stmt_readonly(handle) !== 0,
      module._sqlite3_stmt_isexplain(handle) !== 0,
    ];
    return { columns: this.#columnNames(), parameters, readOnly, isExplain };
  }

  /** Adds the next rows to `values`, where they stay even if a later one fails. */
  *fill(values: SqlValue[]): Steps<void> {
    const { engine } = this.connection;
    const { handle, pragma } = this.#statement;
    const { mode, bigints, maxRows, maxBytes } = this.#request;
    if (!this.#isStarted) this.bind(handle);
    // An iterator may be left after a few rows, so its batches start small.
    const most = mode === 'cursor' ? Math.min(BATCH_VALUES, 64 * 4 ** this.#batches++) : BATCH_VALUES;
    const deadline = mode === 'cursor' ? performance.now() + BATCH_MS : undefined;
    const startBytes = this.#bytes;
    const step = engine.waiting('step');

    while (!this.isDone && values.length < most && this.#bytes - startBytes < BATCH_BYTES) {
      const code = step(handle);
      if (!this.#hasRow(typeof code === 'number' ? code : yield* wait(code))) return;
      if (mode === 'warm') continue;
      const count = this.columns.length;
      const before = engine.values.bytesRead;
      for (let column = 0; column < count; column++)
        values.push(engine.values.column(handle, column, bigints));
      if (pragma && NUMERIC_PRAGMA.test(pragma)) values.push(toNumber(values.pop(), bigints));
      this.#bytes += engine.values.bytesRead - before + count * VALUE_BYTES + ROW_BYTES;
      if (++this.#rows > maxRows || this.#bytes > maxBytes) {
        values.length -= count;
        this.isDone = this.isTruncated = this.#request.truncate === true;
        if (this.isTruncated) return;
        throw this.#rows > maxRows
          ? tooLarge(`${maxRows} rows (maxRows)`)
          : tooLarge(`${maxBytes} bytes (resultBytes)`);
      }
      if (mode === 'first') this.isDone = true;
      if (deadline !== undefined && performance.now() > deadline) return;
    }
  }

  close(): Steps<void> {
    return this.connection.giveBack(this.#statement);
  }

  /** Binds the parameters to `handle`, which is this statement or a pass's copy of it. */
  bind(handle: number): void {
    const { parameters } = this.#statement;
    orderBindings(parameters, this.#request.params).forEach((value, index) => {
      this.connection.check(
        this.connection.engine.values.bind(handle, index + 1, value, this.#request.bigints),
      );
    });
  }

  #hasRow(code: number): boolean {
    const { engine } = this.connection;
    if (code !== ROW && code !== DONE) this.connection.check(code);
    // SQLite turns some failed reads into rows (integrity_check does), and a failed collation into a wrong order.
    const swallowed = engine.failure ?? engine.vfs.takeCause();
    if (swallowed) throw swallowed;
    // The first step may have prepared the statement again, for a new schema.
    if (!this.#isStarted) this.columns = this.#columnNames();
    this.#isStarted = true;
    this.isDone = code === DONE;
    if (this.isDone && !this.isQuery) this.connection.noteSetting(this.#statement.sql);
    return !this.isDone;
  }

  #columnNames(): string[] {
    const { module, values } = this.connection.engine;
    const { handle, pragma } = this.#statement;
    const pointers: number[] = [];
    for (let count = module._sqlite3_column_count(handle); pointers.length < count; )
      pointers.push(module._sqlite3_column_name(handle, pointers.length));
    // SQLite names the column of a pragma that the VFS answers after the answer, or leaves it nameless if there is none.
    if (
      pragma &&
      pointers.length === 1 &&
      (pragma.startsWith('litestream_') || NUMERIC_PRAGMA.test(pragma))
    ) {
      return pointers[0] ? [pragma] : [];
    }
    return pointers.map((at) => (at ? values.text(at, module.HEAPU8.indexOf(0, at) - at) : ''));
  }
}

function toNumber(value: SqlValue | undefined, bigints: boolean): SqlValue {
  return bigints && /^-?\d+$/.test(String(value)) ? BigInt(String(value)) : Number(value);
}

function tooLarge(limit: string): LitetapError {
  return new LitetapError(
    'LIMIT_EXCEEDED',
    `the result is over the limit of ${limit}; add a LIMIT, or read it in parts`,
  );
}
