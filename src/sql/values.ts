import { joinHalves } from '../sqlite/bytes.js';
import type { SqlValue } from '../sqlite/values.js';
import { DONE, pointerAt, type SqliteModule, TRANSIENT, withCopy } from './vfs/wa-sqlite.js';

export const [INTEGER, FLOAT, TEXT, BLOB, NULL] = [1, 2, 3, 4, 5];
/** Faster than the decoder, where there is one. */
const NodeBuffer: typeof Buffer | undefined = globalThis.Buffer;
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const strictDecoder = new TextDecoder('utf-8', { fatal: true });

type Getter = (source: number, index: number) => number;
type Getters = Record<'type' | 'double' | 'int64' | 'text' | 'blob' | 'bytes', Getter>;

/** What a function or a virtual table gives SQLite. A bigint is an INTEGER, and a number always a REAL. */
export type Result =
  | SqlValue
  /** An INTEGER that is safe as a number, which spares making a bigint. */
  | { readonly integer: number }
  /** Text, which need not be valid. */
  | { readonly utf8: Uint8Array }
  /** A `sqlite3_value`, passed on exactly as it is. */
  | { readonly pointer: number }
  | { readonly value: SqlValue; readonly subtype: number };

/** Moves values between JavaScript and SQLite's memory. */
export class Values {
  /** Bytes of text and blobs read so far. */
  bytesRead = 0;
  /** Texts read so far that were not valid UTF-8. */
  invalidTexts = 0;
  readonly module: SqliteModule;
  readonly #columns: Getters;
  readonly #arguments: Getters;
  #heap: Buffer | undefined;
  #view: DataView = new DataView(new ArrayBuffer(0));

  constructor(module: SqliteModule) {
    const getters = (kind: 'column' | 'value') => ({
      type: module[`_sqlite3_${kind}_type`],
      double: module[`_sqlite3_${kind}_double`],
      int64: module[`_sqlite3_${kind}_int64`],
      text: module[`_sqlite3_${kind}_text`],
      blob: module[`_sqlite3_${kind}_blob`],
      bytes: module[`_sqlite3_${kind}_bytes`],
    });
    this.module = module;
    this.#columns = getters('column');
    this.#arguments = getters('value');
  }

  /** SQLite's memory, which moves when it grows. */
  get memory(): DataView {
    const { buffer } = this.module.HEAPU8;
    if (this.#view.buffer !== buffer) this.#view = new DataView(buffer);
    return this.#view;
  }

  column(statement: number, index: number, bigints: boolean): SqlValue {
    return this.#read(this.#columns, statement, index, bigints);
  }

  argument(value: number, bigints: boolean): SqlValue {
    return this.#read(this.#arguments, value, 0, bigints);
  }

  text(pointer: number, length = this.module.HEAPU8.indexOf(0, pointer) - pointer): string {
    if (!NodeBuffer) return decoder.decode(this.module.HEAPU8.subarray(pointer, pointer + length));
    // Growing the memory empties the old view of it.
    if (!this.#heap?.length) this.#heap = NodeBuffer.from(this.module.HEAPU8.buffer as ArrayBuffer);
    return this.#heap.toString('utf8', pointer, pointer + length);
  }

  /** Gives SQLite's result code. */
  bind(statement: number, index: number, value: SqlValue, bigints: boolean): number {
    return this.#write('bind', [statement, index], value, bigints);
  }

  result(context: number, result: Result): void {
    const { module } = this;
    if (typeof result === 'number') module._sqlite3_result_double(context, result);
    else if (result === null || typeof result !== 'object' || result instanceof Uint8Array)
      this.#write('result', [context], result, true);
    else if ('integer' in result)
      module._sqlite3_result_int64(context, result.integer | 0, Math.floor(result.integer / 2 ** 32));
    else if ('pointer' in result) module._sqlite3_result_value(context, result.pointer);
    else if ('utf8' in result)
      withCopy(module, result.utf8, (...text) => module._sqlite3_result_text(context, ...text, TRANSIENT));
    else {
      this.result(context, result.value);
      module._sqlite3_result_subtype(context, result.subtype);
    }
  }

  fail(context: number, { message }: Error): void {
    withCopy(this.module, message, (...text) => this.module._sqlite3_result_error(context, ...text));
  }

  #read(get: Getters, source: number, index: number, bigints: boolean): SqlValue {
    const type = get.type(source, index);
    if (type === FLOAT) return get.double(source, index);
    if (type === INTEGER) {
      const number = get.double(source, index);
      if (Number.isSafeInteger(number)) return bigints ? BigInt(number) : number;
      const low = get.int64(source, index);
      return joinHalves(this.module.getTempRet0() | 0, low);
    }
    if (type !== TEXT && type !== BLOB) return null;
    const pointer = type === TEXT ? get.text(source, index) : get.blob(source, index);
    const length = get.bytes(source, index);
    // A null pointer stands for an empty blob, and otherwise for a failed allocation.
    if (pointer === 0 && (type === TEXT || length > 0 || get.type(source, index) !== BLOB))
      throw new RangeError('out of memory');
    this.bytesRead += length;
    if (type === BLOB) return this.module.HEAPU8.slice(pointer, pointer + length);
    const text = this.text(pointer, length);
    if (text.includes('\ufffd') && !isUtf8(this.module.HEAPU8.subarray(pointer, pointer + length)))
      this.invalidTexts++;
    return text;
  }

  #write(kind: 'bind' | 'result', target: number[], value: SqlValue, bigints: boolean): number {
    const { module } = this;
    if (value === null) return module[`_sqlite3_${kind}_null`](...target);
    if (typeof value === 'bigint') {
      return module[`_sqlite3_${kind}_int64`](
        ...target,
        Number(BigInt.asIntN(32, value)),
        Number(value >> 32n),
      );
    }
    if (typeof value === 'number') {
      return bigints || !Number.isSafeInteger(value)
        ? module[`_sqlite3_${kind}_double`](...target, value)
        : module[`_sqlite3_${kind}_int64`](...target, value | 0, Math.floor(value / 2 ** 32));
    }
    const write = module[`_sqlite3_${kind}_${typeof value === 'string' ? 'text' : 'blob'}`];
    return withCopy(module, value, (pointer, length) => write(...target, pointer, length, TRANSIENT));
  }
}

function isUtf8(bytes: Uint8Array): boolean {
  try {
    strictDecoder.decode(bytes);
    return true;
  } catch {
    return false;
  }
}

/** What SQLite passes to a function or to a virtual table's scan. They are good only during that call. */
export class Arguments {
  readonly #values: Values;
  readonly #array: number;

  constructor(
    values: Values,
    readonly length: number,
    array: number,
  ) {
    this.#values = values;
    this.#array = array;
  }

  /** An INTEGER is a bigint, and a REAL a number. */
  value(index: number): SqlValue {
    return this.#values.argument(this.pointer(index), true);
  }

  /** As users get them: an INTEGER is a number if that is exact. */
  plain(): SqlValue[] {
    return Array.from({ length: this.length }, (_, i) => this.#values.argument(this.pointer(i), false));
  }

  type(index: number): number {
    return this.#values.module._sqlite3_value_type(this.pointer(index));
  }

  /** Its type, after text that is wholly a number has become one. */
  numericType(index: number): number {
    return this.#values.module._sqlite3_value_numeric_type(this.pointer(index));
  }

  /** As `CAST(… AS INTEGER)` gives it. */
  integer(index: number): bigint {
    const { module } = this.#values;
    const low = module._sqlite3_value_int64(this.pointer(index));
    return joinHalves(module.getTempRet0() | 0, low);
  }

  /** As `CAST(… AS REAL)` gives it. */
  real(index: number): number {
    return this.#values.module._sqlite3_value_double(this.pointer(index));
  }

  /** As `CAST(… AS TEXT)` gives it. */
  text(index: number): string | null {
    const { module } = this.#values;
    const start = module._sqlite3_value_text(this.pointer(index));
    return start ? this.#values.text(start, module._sqlite3_value_bytes(this.pointer(index))) : null;
  }

  subtype(index: number): number {
    return this.#values.module._sqlite3_value_subtype(this.pointer(index));
  }

  /** The values of an `IN` that a plan has asked for whole. `read` gets each as its only argument. */
  list<T>(index: number, read: (item: Arguments) => T): T[] {
    const { module } = this.#values;
    const found: T[] = [];
    withCopy(module, new Uint8Array(4), (out) => {
      let code = module._sqlite3_vtab_in_first(this.pointer(index), out);
      for (; code === 0; code = module._sqlite3_vtab_in_next(this.pointer(index), out))
        found.push(read(new Arguments(this.#values, 1, out)));
      if (code !== DONE) throw new Error('the values of IN could not be read');
    });
    return found;
  }

  pointer(index: number): number {
    return pointerAt(this.#values.module, this.#array + 4 * index);
  }
}
