// A user's own wa-sqlite, with the VFS registered on it.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { onTestFinished } from 'vitest';
import * as SQLite from 'wa-sqlite';
import { registerVfs } from '../../src/vfs.js';
import { MANUAL } from './reader.js';

export async function loadBuild(build: string) {
  const wasmBinary = readFileSync(createRequire(import.meta.url).resolve(`wa-sqlite/dist/${build}.wasm`));
  return (await import(`wa-sqlite/dist/${build}.mjs`)).default({ wasmBinary });
}

/** Where Node has JSPI, the same tests run on that build. */
const BUILD = 'Suspending' in WebAssembly ? 'wa-sqlite-jspi' : 'wa-sqlite-async';

export async function ownSqlite(stores, options = {}) {
  const module = await loadBuild(BUILD);
  const sqlite3 = SQLite.Factory(module);
  const vfs = registerVfs(module, stores, { ...MANUAL, ...options });
  onTestFinished(() => vfs.close());
  const connect = async (name = 'prod.db') => {
    const db = await sqlite3.open_v2(
      `file:${name}?vfs=litestream`,
      SQLite.SQLITE_OPEN_READWRITE | SQLite.SQLITE_OPEN_URI,
    );
    const all = async (sql: string) => {
      const rows: Record<string, unknown>[] = [];
      await sqlite3
        .exec(db, sql, (row, names) =>
          rows.push(Object.fromEntries(names.map((column, i) => [column, row[i]]))),
        )
        .catch((error) => Promise.reject(vfs.explain(error)));
      return rows;
    };
    const one = async (sql: string) => Object.values((await all(sql))[0] ?? {})[0];
    return { all, one, close: () => sqlite3.close(db) };
  };
  return { vfs, connect };
}
