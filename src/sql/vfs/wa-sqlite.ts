// wa-sqlite's Emscripten module, which comes without types, and the SQLite constants that we use.

type CFunction = (...args: number[]) => number;
type Callback = (context: number, count: number, values: number) => unknown;

export interface SqliteModule extends Record<`_sqlite3_${CName}`, CFunction> {
  readonly HEAPU8: Uint8Array;
  readonly HEAP32: Int32Array;
  _RegisterExtensionFunctions: CFunction;
  /** wa-sqlite's `progress_handler` frees the callback of the connection before, and this does not. */
  _libprogress_progress_handler(db: number, ops: number, isOn: number, key: number): void;
  getTempRet0(): number;
  UTF8ToString(pointer: number, length?: number): string;
  addFunction(body: (...args: number[]) => number | undefined, signature: string): number;
  vfs_register(vfs: object, makeDefault: boolean): number;
  create_function(
    db: number,
    name: string,
    count: number,
    flags: number,
    data: number,
    body: Callback,
  ): number;
  setCallback(key: number, target: unknown): void;
  deleteCallback(key: number): void;
  /** Null in the sync build, which cannot wait for a promise. */
  handleAsync?: ((start: () => Promise<number>) => number) | null;
  /** Gives a promise only if the call was suspended. */
  ccall(name: string, result: 'number', types: string[], args: (number | string)[]): number | Promise<number>;
}

type CName =
  | `bind_${'blob' | 'double' | 'int64' | 'null' | 'text' | 'parameter_count' | 'parameter_name'}`
  | `column_${'blob' | 'bytes' | 'count' | 'double' | 'int64' | 'name' | 'text' | 'type' | 'value'}`
  | `create_${'collation' | 'function' | 'module' | 'window_function'}`
  | `blob_${'close' | 'open' | 'read'}`
  | `vtab_${'collation' | 'in' | 'in_first' | 'in_next'}`
  | `result_${'blob' | 'double' | 'error' | 'error_code' | 'int64' | 'null' | 'subtype' | 'text' | 'value'}`
  | `value_${'blob' | 'bytes' | 'double' | 'int64' | 'numeric_type' | 'subtype' | 'text' | 'type'}`
  | `stmt_${'readonly' | 'isexplain' | 'busy' | 'explain' | 'status'}`
  | Waiting
  | 'aggregate_context'
  | 'clear_bindings'
  | 'collation_needed'
  | 'db_config'
  | 'declare_vtab'
  | 'errmsg'
  | 'expanded_sql'
  | 'exec'
  | 'extended_errcode'
  | 'file_control'
  | 'free'
  | 'get_autocommit'
  | 'libversion_number'
  | 'limit'
  | 'malloc'
  | 'next_stmt'
  | 'set_authorizer'
  | 'test_control'
  | 'uri_parameter'
  | 'user_data';

/** The C functions that can reach the VFS. */
export type Waiting = 'open_v2' | 'prepare_v3' | 'step' | 'reset' | 'finalize' | 'close_v2';

export const OK = 0;
export const ERROR = 1;
export const NOMEM = 7;
export const READONLY = 8;
export const IOERR = 10;
export const CORRUPT = 11;
export const NOTFOUND = 12;
export const CANTOPEN = 14;
export const TOOBIG = 18;
export const CONSTRAINT = 19;
export const NOTADB = 26;
export const ROW = 100;
export const DONE = 101;
export const IOERR_SHORT_READ = 522;

export const OPEN_READONLY = 0x1;
export const OPEN_READWRITE = 0x2;
export const OPEN_CREATE = 0x4;
export const OPEN_MAIN_DB = 0x100;

export const UTF8 = 1;
export const DETERMINISTIC = 0x800;
export const DIRECTONLY = 0x80000;
export const INNOCUOUS = 0x200000;
/** Tells SQLite to copy a value that it is given. */
export const TRANSIENT = -1;

const encoder = new TextEncoder();

/** A copy of `bytes` in SQLite's memory, with a closing zero, which the caller must free. 0 if memory is short. */
export function allocate(
  module: SqliteModule,
  data: string | Uint8Array,
): { pointer: number; length: number } {
  const bytes = typeof data === 'string' ? encoder.encode(data) : data;
  const pointer = bytes.length < 2 ** 31 - 1 ? module._sqlite3_malloc(bytes.length + 1) : 0;
  if (pointer !== 0) {
    module.HEAPU8.set(bytes, pointer);
    module.HEAPU8[pointer + bytes.length] = 0;
  }
  return { pointer, length: bytes.length };
}

export function withCopy<T>(
  module: SqliteModule,
  data: string | Uint8Array,
  use: (pointer: number, length: number) => T,
): T {
  const { pointer, length } = allocate(module, data);
  if (pointer === 0) throw new RangeError('out of memory');
  const free = () => module._sqlite3_free(pointer);
  let result: T | undefined;
  try {
    result = use(pointer, length);
    return result instanceof Promise ? (result.finally(free) as T) : result;
  } finally {
    if (!(result instanceof Promise)) free();
  }
}

export function pointerAt(module: SqliteModule, address: number): number {
  return module.HEAP32[address >>> 2] as number;
}

/** Sets one of a connection's `SQLITE_DBCONFIG` options, unless `value` is -1. Gives what it then is. */
export function configure(module: SqliteModule, db: number, option: number, value: number): number {
  // The C function is variadic, so its arguments, the value and a pointer for the answer, are passed in memory.
  return withCopy(module, new Uint8Array(12), (args) => {
    module.HEAP32.set([value, args + 8], args >>> 2);
    module._sqlite3_db_config(db, option, args);
    return pointerAt(module, args + 8);
  });
}
