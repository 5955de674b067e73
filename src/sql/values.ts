import type { SqlValue } from '../sqlite/values.js';
import { type SqliteModule, TRANSIENT, withCopy } from './vfs/wa-sqlite.js';

const [INTEGER, FLOAT, TEXT, BLOB] = [1, 2, 3, 4];
/** Faster than the decoder, where there is one. */
const NodeBuffer: typeof Buffer | undefined = globalThis.Buffer;
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

type Getter = (source: number, index: number) => number;
type Getters = Record<'type' | 'double' | 'int64' | 'text' | 'blob' | 'bytes', Getter>;

/** Moves values between JavaScript and SQLite's memory. */
export class Values {
  /** Bytes of text and blobs read so far. */
  bytesRead = 0;
  readonly #module: SqliteModule;
  readonly #columns: Getters;
  readonly #arguments: Getters;
  #heap: Buffer | undefined;

  constructor(module: SqliteModule) {
    const getters = (kind: 'column' | 'value') => ({
      type: module[`_sqlite3_${kind}_type`],
      double: module[`_sqlite3_${kind}_double`],
      int64: module[`_sqlite3_${kind}_int64`],
      text: module[`_sqlite3_${kind}_text`],
      blob: module[`_sqlite3_${kind}_blob`],
      bytes: module[`_sqlite3_${kind}_bytes`],
    });
    this.#module = module;
    this.#columns = getters('column');
    this.#arguments = getters('value');
  }

  column(statement: number, index: number, bigints: boolean): SqlValue {
    return this.#read(this.#columns, statement, index, bigints);
  }

  argument(value: number): SqlValue {
    return this.#read(this.#arguments, value, 0, false);
  }

  text(pointer: number, length: number): string {
    if (!NodeBuffer) return decoder.decode(this.#module.HEAPU8.subarray(pointer, pointer + length));
    // Growing the memory empties the old view of it.
    if (!this.#heap?.length) this.#heap = NodeBuffer.from(this.#module.HEAPU8.buffer as ArrayBuffer);
    return this.#heap.toString('utf8', pointer, pointer + length);
  }

  /** Gives SQLite's result code. */
  bind(statement: number, index: number, value: SqlValue, bigints: boolean): number {
    return this.#write('bind', [statement, index], value, bigints);
  }

  result(context: number, value: SqlValue): void {
    this.#write('result', [context], value, false);
  }

  #read(get: Getters, source: number, index: number, bigints: boolean): SqlValue {
    const type = get.type(source, index);
    if (type === FLOAT) return get.double(source, index);
    if (type === INTEGER) {
      const number = get.double(source, index);
      if (Number.isSafeInteger(number)) return bigints ? BigInt(number) : number;
      const low = get.int64(source, index);
      return (BigInt(this.#module.getTempRet0()) << 32n) | BigInt(low >>> 0);
    }
    if (type !== TEXT && type !== BLOB) return null;
    const pointer = type === TEXT ? get.text(source, index) : get.blob(source, index);
    const length = get.bytes(source, index);
    // A null pointer stands for an empty blob, and otherwise for a failed allocation.
    if (pointer === 0 && (type === TEXT || length > 0 || get.type(source, index) !== BLOB))
      throw new RangeError('out of memory');
    this.bytesRead += length;
    return type === TEXT ? this.text(pointer, length) : this.#module.HEAPU8.slice(pointer, pointer + length);
  }

  #write(kind: 'bind' | 'result', target: number[], value: SqlValue, bigints: boolean): number {
    const module = this.#module;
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
