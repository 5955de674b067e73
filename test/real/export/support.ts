import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { replicaOf } from '../../service/support.js';
import { run } from '../../support/sqlite.mjs';
import { CURRENT, create, pageSizeOf } from '../verify/support.js';

const PYTHON = fileURLToPath(new URL('../../../.tools/server-clients/python/bin/python', import.meta.url));

/** A replica of the database file at `path`. */
export async function replicaOfFile(path: string) {
  const image = await readFile(path);
  const pageSize = pageSizeOf(image);
  const pages = Array.from({ length: image.length / pageSize }, (_, i) => [
    i + 1,
    image.subarray(i * pageSize, (i + 1) * pageSize),
  ]);
  const replica = await replicaOf([], { pageSize });
  replica.commitPages({ commit: pages.length, pages: new Map(pages) });
  return replica;
}

/** A database that native SQLite wrote, and a store that holds it. */
export async function original(sql: string) {
  const path = await create(sql);
  return { path, store: (await replicaOfFile(path)).store };
}

/** What the newest `sqlite3` prints. */
export async function native(path: string, sql: string): Promise<string> {
  return (await run(CURRENT, ['-batch', '-bail', path], { input: sql })).trim();
}

/** Runs Python with DuckDB and SQLite at hand, and gives the JSON that it passes to `answer`. */
export async function python(program: string, ...args: string[]) {
  const start = 'import duckdb, json, sqlite3, sys\nanswer = lambda value: print(json.dumps(value))\n';
  return JSON.parse(await run(PYTHON, ['-c', start + program, ...args]));
}
