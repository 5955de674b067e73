import { LitetapError } from '../base/errors.js';
import type { Statement } from '../sql/statement.js';
import { type Steps, wait } from '../sql/vfs/backend.js';
import { RowPacker } from '../sqlite/packed-rows.js';
import { orderBindings, type SqlValue } from '../sqlite/values.js';
import type { Description } from './api.js';
import type { Prepared, QueryConnection } from './connection.js';
import type { RunRequest } from './protocol.js';

const BATCH_VALUES = 8192;
const BATCH_BYTES = 2 ** 20;
/** An iterator's rows are handed over at least this often, however few. */
const BATCH_MS = 50;
/** About what a value and a row weigh in JavaScript, beyond their text. */
const VALUE_BYTES = 16;
const ROW_BYTES = 32;
const VFS_PRAGMA = /^(litestream_\w+|page_size|schema_version|journal_mode)$/;
/** The VFS can answer a pragma only with text. */
const NUMERIC_PRAGMA =
  /^(litestream_(lag|pending|hydration_progress|poll_interval|write_enabled)|page_size|schema_version)$/;
const INVALID_TEXT =
  'some text is not valid UTF-8, and has U+FFFD in place of those bytes; cast it as a blob to get them';

/** One running statement. */
export class Cursor {
  columns: string[] = [];
  isDone = false;
  isTruncated = false;
  /** What its user should know of its rows. */
  warnings: Set<string> | undefined;
  readonly connection: QueryConnection;
  readonly #request: RunRequest;
  readonly #prepared: Prepared;
  #packer: RowPacker | undefined;
  #rows = 0;
  #bytes = 0;
  #batches = 0;
  #isStarted = false;

  constructor(connection: QueryConnection, request: RunRequest, prepared: Prepared) {
    this.connection = connection;
    this.#request = request;
    this.#prepared = prepared;
  }

  get isQuery(): boolean {
    return this.#prepared.isQuery;
  }

  get isRepeatable(): boolean {
    return this.#prepared.isRepeatable;
  }

  /** As SQLite has it. */
  get sql(): string {
    return this.#prepared.clearance?.text ?? this.#prepared.sql;
  }

  get isRunning(): boolean {
    return this.#prepared.statement.isRunning;
  }

  describe(): Description {
    const { statement, parameters, clearance } = this.#prepared;
    if (clearance?.findings.refusal) throw clearance.findings.refusal;
    const { isReadOnly, isExplain } = statement;
    return { columns: this.#columnNames(), parameters, readOnly: isReadOnly, isExplain };
  }

  /** Adds the next rows to `values`, where they stay even if a later one fails. */
  *fill(values: SqlValue[]): Steps<void> {
    if (this.#request.packed) return yield* this.#fillPacked(values);
    const prepared = this.#prepared;
    const { pragma } = prepared;
    const { mode, bigints, maxRows, maxBytes } = this.#request;
    const counts = this.connection.sql.sqlite.values;
    // An iterator may be left after a few rows, so its batches start small.
    const most = mode === 'cursor' ? Math.min(BATCH_VALUES, 64 * 4 ** this.#batches++) : BATCH_VALUES;
    const deadline = mode === 'cursor' ? performance.now() + BATCH_MS : undefined;
    const startBytes = this.#bytes;

    while (!this.isDone && values.length < most && this.#bytes - startBytes < BATCH_BYTES) {
      const step = this.#isStarted ? prepared.statement.step() : yield* this.#start();
      if (!(typeof step === 'boolean' ? step : yield* wait(step))) return this.#end();
      if (mode === 'warm') continue;
      const { statement } = prepared;
      const count = this.columns.length;
      const { bytesRead, invalidTexts } = counts;
      for (let column = 0; column < count; column++) values.push(statement.value(column, bigints));
      if (pragma && NUMERIC_PRAGMA.test(pragma)) values.push(toNumber(values.pop(), bigints));
      if (counts.invalidTexts !== invalidTexts) this.warn(INVALID_TEXT);
      this.#bytes += counts.bytesRead - bytesRead + count * VALUE_BYTES + ROW_BYTES;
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

  warn(warning: string): void {
    this.warnings ??= new Set();
    this.warnings.add(warning);
  }

  close(): Steps<void> {
    return this.connection.giveBack(this.#prepared);
  }

  /** Binds the parameters to this statement, or to a pass's copy of it. */
  bind(statement: Statement): void {
    statement.bind(orderBindings(this.#prepared.parameters, this.#request.params), this.#request.bigints);
  }

  *#fillPacked(values: SqlValue[]): Steps<void> {
    const prepared = this.#prepared;
    const packer = this.#packer ?? new RowPacker();
    this.#packer = packer;
    while (!this.isDone && packer.size < BATCH_BYTES) {
      const step = this.#isStarted ? prepared.statement.step() : yield* this.#start();
      if (!(typeof step === 'boolean' ? step : yield* wait(step))) this.#end();
      else
        for (let column = 0; column < this.columns.length; column++) prepared.statement.read(column, packer);
    }
    values.push(packer.take());
  }

  *#start(): Steps<boolean> {
    const { statement } = this.#prepared;
    if (!statement.isEmpty) this.bind(statement);
    const hasRow = yield* this.connection.guard.start(this.#prepared, (other) => this.bind(other));
    const nulled = this.#prepared.clearance?.findings.warning;
    if (nulled) this.warn(nulled);
    // The first step may have prepared the statement again, for a new schema.
    this.columns = this.#columnNames();
    this.#isStarted = true;
    return hasRow;
  }

  #end(): void {
    this.isDone = true;
    if (!this.isQuery) this.connection.noteSetting(this.#prepared.sql);
  }

  #columnNames(): string[] {
    const { statement, pragma } = this.#prepared;
    const names = statement.columnNames();
    // SQLite names the column of a pragma that the VFS answers after the answer, or leaves it nameless if there is none.
    if (pragma && names.length === 1 && VFS_PRAGMA.test(pragma)) return names[0] === null ? [] : [pragma];
    return names.map((name) => name ?? '');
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
