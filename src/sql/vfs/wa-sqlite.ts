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
  handleAsync?: unknown;
}

type CName =
  | `bind_${'blob' | 'double' | 'int64' | 'null' | 'text' | 'parameter_count' | 'parameter_name'}`
  | `column_${'blob' | 'bytes' | 'count' | 'double' | 'int64' | 'name' | 'text' | 'type'}`
  | `create_${'collation' | 'function'}`
  | `result_${'blob' | 'double' | 'error' | 'int' | 'int64' | 'null' | 'text' | 'value'}`
  | `value_${'blob' | 'bytes' | 'double' | 'int64' | 'numeric_type' | 'text' | 'type'}`
  | `stmt_${'readonly' | 'isexplain' | 'busy'}`
  | 'clear_bindings'
  | 'close_v2'
  | 'db_config'
  | 'errmsg'
  | 'expanded_sql'
  | 'exec'
  | 'extended_errcode'
  | 'finalize'
  | 'free'
  | 'get_autocommit'
  | 'libversion_number'
  | 'limit'
  | 'malloc'
  | 'next_stmt'
  | 'open_v2'
  | 'prepare_v3'
  | 'progress_handler'
  | 'reset'
  | 'set_authorizer'
  | 'step'
  | 'user_data';

/** The C functions that can reach the VFS. */
export const WAITING = {
  open_v2: '_sqlite3_open_v2',
  exec: '_sqlite3_exec',
  prepare_v3: '_sqlite3_prepare_v3',
  step: '_sqlite3_step',
  reset: '_sqlite3_reset',
  finalize: '_sqlite3_finalize',
  close_v2: '_sqlite3_close_v2',
} as const;
export type Waiting = keyof typeof WAITING;

export const OK = 0;
export const ERROR = 1;
export const NOMEM = 7;
export const READONLY = 8;
export const IOERR = 10;
export const CORRUPT = 11;
export const NOTFOUND = 12;
export const FULL = 13;
export const CANTOPEN = 14;
export const TOOBIG = 18;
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

/** Files a callback as wa-sqlite does, under the address of a flag that says whether it is async, and gives that. */
export function addCallback(module: SqliteModule, callback: () => unknown, isAsync: boolean): number {
  const key = module._sqlite3_malloc(4);
  module.HEAP32[key >>> 2] = Number(isAsync);
  module.setCallback(key, callback);
  return key;
}

/** Old schemas and views hold double-quoted string literals, which this build rejects by default. */
export function allowDoubleQuotedStrings(module: SqliteModule, db: number): void {
  // The C function is variadic, so its arguments, 1 and a null pointer, are passed in memory.
  withCopy(module, Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0), (args) => {
    for (const option of [1013, 1014]) module._sqlite3_db_config(db, option, args);
  });
}
