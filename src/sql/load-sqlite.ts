import { LitetapError } from '../base/errors.js';
import { editWasm, STACK_POINTER } from './edit-wasm.js';
import { OPEN_READWRITE, pointerAt, type SqliteModule, withCopy } from './vfs/wa-sqlite.js';

const WASM_PAGE = 65536;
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
  return WebAssembly.compile(editWasm(wasm));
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
  moveStack(module, exports[STACK_POINTER]);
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

function moveStack(module: SqliteModule, pointer: WebAssembly.ExportValue | undefined): void {
  const stack = module._sqlite3_malloc(STACK_BYTES);
  if (stack !== 0 && pointer instanceof WebAssembly.Global) pointer.value = (stack + STACK_BYTES) & ~15;
  // `ccall` puts a string on the stack, and `memset` gives back its address.
  const used = module.ccall('memset', 'number', ['string'], ['', 0, 0]) as number;
  if (stack !== 0 && used > stack && used < stack + STACK_BYTES) return;
  throw new LitetapError(
    'WORKER_FAILED',
    'SQLite cannot be given a safe stack; is this another build of wa-sqlite?',
  );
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
