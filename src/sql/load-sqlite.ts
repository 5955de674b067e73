import { LitetapError } from '../base/errors.js';
import { OPEN_READWRITE, pointerAt, type SqliteModule, withCopy } from './vfs/wa-sqlite.js';

const WASM_PAGE = 65536;
const TABLE_SECTION = 4;
/**
 * This build sets no limit on how deeply SQL may nest, and its own small stack would run on into SQLite's data
 * unnoticed. With one this large the JavaScript engine's stack runs out first, which throws.
 */
const STACK_BYTES = 16 * 2 ** 20;
const WARM_UP_SQL = `pragma cache_size = 1;
  explain create table t (a integer primary key, b text not null default '' unique);
  select * from sqlite_schema where rowid = 1 and name like 'a' order by name limit 1`;

/** A wa-sqlite `.mjs` file. */
export interface Glue {
  default(settings: object): Promise<SqliteModule>;
}

export function compileSqlite(wasm: Uint8Array<ArrayBuffer>): Promise<WebAssembly.Module> {
  return WebAssembly.compile(withRoomForCallbacks(wasm));
}

/** A build of wa-sqlite, whose memory stops growing at `memoryLimit` bytes. */
export async function loadSqlite(
  code: WebAssembly.Module | Promise<WebAssembly.Module>,
  glue: Glue | Promise<Glue>,
  memoryLimit: number,
): Promise<SqliteModule> {
  const [compiled, { default: create }] = await Promise.all([code, glue]);
  let exports: WebAssembly.Exports = {};
  const module = await create({
    instantiateWasm(imports: WebAssembly.Imports, done: (instance: WebAssembly.Instance) => void) {
      const instance = new WebAssembly.Instance(compiled, imports);
      exports = instance.exports;
      for (const memory of Object.values(exports)) {
        if (memory instanceof WebAssembly.Memory) limitGrowth(memory, memoryLimit + STACK_BYTES);
      }
      done(instance);
    },
  });
  // The export's name is minified, and only the glue knows it.
  const setStack = exports[/stack_restore\s*=\s*\w+(?:\["|\.)([\w$]+)/.exec(String(create))?.[1] ?? ''];
  const stack = module._sqlite3_malloc(STACK_BYTES);
  if (typeof setStack !== 'function' || stack === 0) {
    const message = 'SQLite cannot be given a safe stack; a bundler or another version has changed wa-sqlite';
    throw new LitetapError('WORKER_FAILED', message);
  }
  setStack((stack + STACK_BYTES) & ~15);
  rememberMethodNames(module);
  return module;
}

/** SQLite's code is compiled as it first runs. This runs what every first statement needs, while the store is listed. */
export function warmUp(module: SqliteModule): void {
  const out = module._sqlite3_malloc(4);
  withCopy(module, ':memory:', (name) => module._sqlite3_open_v2(name, out, OPEN_READWRITE, 0));
  const db = pointerAt(module, out);
  withCopy(module, WARM_UP_SQL, (sql) => module._sqlite3_exec(db, sql, 0, 0, 0));
  module._sqlite3_close_v2(db);
  module._sqlite3_free(out);
}

/** For each call to an object, such as a VFS, wa-sqlite decodes the method's name. A function is given its address. */
function rememberMethodNames(module: SqliteModule): void {
  const { setCallback } = module;
  const names = new Map<number, string>();
  const nameAt = (address: number) => {
    if (!names.has(address)) names.set(address, module.UTF8ToString(address));
    return names.get(address) as string;
  };
  module.setCallback = (key, target) => {
    const methods = target as Record<string, (...args: number[]) => unknown>;
    const call = (name: number, ...args: number[]) => methods[nameAt(name)]?.(...args);
    setCallback(key, typeof target === 'function' ? target : call);
  };
}

/** A refusal here reaches SQLite as a failed malloc, which fails the one statement cleanly. */
function limitGrowth(memory: WebAssembly.Memory, limit: number): void {
  const grow = memory.grow.bind(memory);
  memory.grow = (pages: number) => {
    if (memory.buffer.byteLength + pages * WASM_PAGE > limit) throw new RangeError('over the limit');
    return grow(pages);
  };
}

/**
 * A callback needs a C function pointer, and so a place in the function table, which this build declares as full.
 * Raises the table's maximum, the last number in its section.
 */
function withRoomForCallbacks<Bytes extends Uint8Array>(wasm: Bytes): Bytes {
  for (let at = 8; at < wasm.length; ) {
    const section = wasm[at++];
    let size = 0;
    for (let shift = 0, byte = 128; byte >= 128; shift += 7) {
      byte = wasm[at++] ?? 0;
      size |= (byte & 127) << shift;
    }
    at += size;
    if (section === TABLE_SECTION) wasm[at - 1] = 127;
  }
  return wasm;
}
