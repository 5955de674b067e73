// Runs one statement through `registerVfs`, on wa-sqlite's Asyncify build.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import * as SQLite from 'wa-sqlite';
import createModule from 'wa-sqlite/dist/wa-sqlite-async.mjs';
import { now, readJob, SCHEMA_QUERY } from './common.mjs';

const job = readJob();
const { openStore } = await import(job.library);
const { registerVfs } = await import(createRequire(job.library).resolve('litetap/vfs'));
const wasmBinary = readFileSync(new URL(import.meta.resolve('wa-sqlite/dist/wa-sqlite-async.wasm')));
const module = await createModule({ wasmBinary });
const sqlite3 = SQLite.Factory(module);
const vfs = registerVfs(module, await openStore(job.url));
const flags = SQLite.SQLITE_OPEN_READONLY | SQLite.SQLITE_OPEN_URI;
const db = await sqlite3.open_v2('file:bench.db?vfs=litestream', flags);
await sqlite3.exec(db, SCHEMA_QUERY);

const begin = now();
const rows = [];
for await (const statement of sqlite3.statements(db, job.sql)) {
  sqlite3.bind_collection(statement, job.params[0]);
  while ((await sqlite3.step(statement)) === SQLite.SQLITE_ROW) rows.push(sqlite3.row(statement));
}
console.log(JSON.stringify({ begin, end: now(), rows }));
await sqlite3.close(db);
await vfs.close();
