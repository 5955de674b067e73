import { closeSync, fstatSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';
import { Runtime } from '../../../src/client/runtime.js';
import { NODE } from '../../../src/platform/node/platform.js';
import { type CheckOptions, checkDatabase, type DatabaseFile } from '../../../src/verify/database/index.js';
import { run } from '../../support/sqlite.mjs';

/** The system's, which is several years older than ours, and the newest release. */
export const OLD = 'sqlite3';
export const CURRENT = fileURLToPath(new URL('../../../.tools/bin/sqlite3-current', import.meta.url));

const folder = mkdtempSync(join(tmpdir(), 'litetap-'));
let files = 0;
afterAll(() => rmSync(folder, { recursive: true }));
export const { pool } = new Runtime({}, NODE);
afterAll(() => pool.close());

export const newPath = () => join(folder, `${++files}.db`);
export const series = (count: number) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})`;

/** Runs each script on a connection of its own. */
export async function create(scripts: string | string[], shell = OLD, path = newPath()): Promise<string> {
  for (const sql of [scripts].flat()) {
    const input = `.dbconfig defensive off\npragma synchronous = off;\n${sql};\n`;
    await run(shell, ['-batch', '-bail', path], { input });
  }
  return path;
}

/** As an application with functions and collations of its own. `definitions` is Python, with the connection as `db`. */
export async function createWith(definitions: string, sql: string): Promise<string> {
  const path = newPath();
  const program = `import sqlite3, sys\ndb = sqlite3.connect(sys.argv[1])\n${definitions}\ndb.executescript(sys.stdin.read())`;
  await run('python3', ['-c', program, path], { input: sql });
  return path;
}

/** Scripts that run `sql` while SQLite does not know of index `i`, which so falls behind its table. */
export const behindIndex = (sql: string) => [
  `create table if not exists hidden (type, name, tbl_name, rootpage, sql);
   insert into hidden select * from sqlite_schema where name = 'i';
   pragma writable_schema = on; delete from sqlite_schema where name = 'i'`,
  `${sql}; pragma writable_schema = on; insert into sqlite_schema select * from hidden`,
];

export const redefine = (from: string, to: string) =>
  `pragma writable_schema = on; update sqlite_schema set sql = replace(sql, '${from}', '${to}')`;

export function pageSizeOf(bytes: Buffer): number {
  return bytes.readUInt16BE(16) === 1 ? 65536 : bytes.readUInt16BE(16);
}

export function editPage(path: string, page: number, edit: (bytes: Buffer) => unknown): string {
  const bytes = readFileSync(path);
  const size = pageSizeOf(bytes);
  edit(bytes.subarray((page - 1) * size, page * size));
  const copy = newPath();
  writeFileSync(copy, bytes);
  return copy;
}

export async function withFile<T>(
  path: string,
  work: (file: DatabaseFile) => Promise<T>,
  knownPageSize?: number,
): Promise<T> {
  const pageSize = knownPageSize ?? pageSizeOf(readFileSync(path));
  const fd = openSync(path, 'r');
  try {
    return await work({ fd, pageSize, pageCount: fstatSync(fd).size / pageSize });
  } finally {
    closeSync(fd);
  }
}

export async function check(path: string, options?: Partial<CheckOptions>, pageSize?: number) {
  const { faults, unchecked } = await withFile(
    path,
    (file) => checkDatabase(file, { pool, ...options }),
    pageSize,
  );
  return { faults: faults.map(({ message }) => message), unchecked };
}

/** What the newest SQLite's `integrity_check` says of each file. */
export async function nativeVerdicts(paths: string[]): Promise<string[]> {
  const input = paths.map((path) => `.open ${path}\npragma integrity_check(3);\n.print ====\n`).join('');
  const output: string = await run('sh', ['-c', '"$0" -batch 2>&1 || true', CURRENT], { input });
  return output
    .split('====\n')
    .slice(0, -1)
    .map((text) => text.trim());
}
