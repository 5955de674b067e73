// test/real/export reads Parquet with DuckDB, and SQLite files with native SQLite.
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { FileNames } from '../../src/export/file-names.js';
import { changes, exportAll, exportDatabase } from '../../src/index.js';
import { runCli, scratchFolder } from '../cli/support.js';
import { addTenant } from '../directory/support.js';
import { positionAt, series, txid, urlOf } from '../service/support.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const replica = new ReplicaBuilder();
afterAll(() => replica.close());
await replica.commit(`create table t (id integer primary key, v); create table "../up" (x); create view ids as select id from t;
  insert into t values (1, 10.0), (2, '=1'), (3, x'00ff'), (4, null), (9007199254740993, '')`);
await replica.commit('delete from t where id > 1; drop table "../up"');
const { store } = replica;
const filesIn = async (folder: string) => (await readdir(folder, { recursive: true })).sort();

test('a folder has a file for each table, and a manifest from which the feed goes on', async () => {
  const folder = join(await scratchFolder(), 'out');
  const result = await exportDatabase(store, folder, { format: 'csv', at: txid(1) });
  expect(result).toMatchObject({ format: 'csv', ...positionAt(replica, 1), warnings: [] });
  expect(result.tables).toEqual([
    { name: 't', rows: 5, file: 't.csv' },
    { name: '../up', rows: 0, file: '%2E%2E%2Fup.csv' },
  ]);
  expect(await filesIn(folder)).toEqual(['%2E%2E%2Fup.csv', 'manifest.json', 't.csv']);
  expect(await readFile(join(folder, 't.csv'), 'utf8')).toBe(
    `id,v\n1,10.0\n2,'=1\n3,x'00ff'\n4,\n9007199254740993,""\n`,
  );
  const manifest = JSON.parse(await readFile(join(folder, 'manifest.json'), 'utf8'));
  expect(manifest).toEqual({ litetapExport: 1, ...result });
  const feed = changes(store, { from: manifest.resume });
  expect((await feed.next()).value).toMatchObject({ type: 'begin', ...positionAt(replica, 2) });
  await feed.return();

  await writeFile(join(folder, 'mine.txt'), '');
  expect((await failure(exportDatabase(store, folder))).message).toContain('--force');
  await exportDatabase(store, folder, { format: 'ndjson', force: true });
  expect(await filesIn(folder)).toEqual(['manifest.json', 'mine.txt', 't.ndjson']);
  expect(await readFile(join(folder, 't.ndjson'), 'utf8')).toBe('{"id":1,"v":10.0}\n');
});

test('the command writes one query to one file, and warns of text that it must alter', async () => {
  const file = join(await scratchFolder(), 'one.csv');
  const sql = "select id, cast(x'ff' as text) as id from ids";
  const { code, stdout, stderr } = await runCli(['export', await urlOf(store), '-o', file, '--sql', sql]);
  expect([code, await readFile(file, 'utf8')]).toEqual([0, 'id,id:1\n1,\ufffd\n']);
  expect(stdout).toMatch(/^exported txid:0+2 .* to .*one\.csv: 1 row in 1 table\n$/);
  expect(stderr).toContain('not valid UTF-8');
});

test.for([
  ['a.csv', { at: txid(1) }, 'holds one table, and there are 2'],
  ['a.db', { format: 'csv' }, 'no name for an export as csv'],
  ['a', { format: 'xml' }, 'format must be one of'],
  ['a/b', { tables: ['t', 'nope'] }, 'no table or view "nope"'],
  ['a', { sql: 'select 1; select 2' }, 'one query'],
  ['a', { sql: 'create temp table x (y)' }, 'must be a query'],
  ['a', { related: true }, 'needs rows'],
  ['a', { rows: 't where nope = 1' }, 'no such column: nope'],
  ['a', { rows: 't', related: true, links: ['t.a=t.id'] }, 'no column t.a'],
  [
    'a/b',
    { sql: `${series(99_999)} select iif(i < 99999, i, abs(-9223372036854775808)) from n` },
    'integer overflow',
  ],
])('%s with %o fails, and leaves nothing', async ([name, options, message]) => {
  const folder = await scratchFolder();
  expect((await failure(exportDatabase(store, join(folder, name), options))).message).toContain(message);
  expect(await filesIn(folder)).toEqual([]);
});

test.for(['big.db', 'big'])('cancelling %s leaves what was there', async (name) => {
  const [folder, cancel] = [await scratchFolder(), new AbortController()];
  await mkdir(join(folder, 'big'));
  for (const file of ['big.db', 'big/results.parquet']) await writeFile(join(folder, file), 'old');
  const sql = `${series(1e9)} select zeroblob(100000) from n`;
  const options = { sql, force: true, signal: cancel.signal, onProgress: () => cancel.abort() };
  expect((await failure(exportDatabase(store, join(folder, name), options))).code).toBe('ABORTED');
  expect(await filesIn(folder)).toEqual(['big', 'big.db', 'big/results.parquet']);
  expect(await readFile(join(folder, 'big.db'), 'utf8')).toBe('old');
});

test('any names give distinct files, each one short part of a path on every system', () => {
  const awkward = fc.constantFrom(
    '',
    '..',
    'NUL',
    'É',
    'é',
    'e\u0301',
    'a/b',
    'a%2Fb',
    '日'.repeat(200),
    'c:\\x',
  );
  const property = fc.property(fc.uniqueArray(fc.oneof(awkward, fc.string({ unit: 'binary' }))), (tables) => {
    const names = new FileNames();
    const files = tables.map((table) => names.of(table));
    expect(new Set(files.map((file) => file.normalize().toLowerCase())).size).toBe(tables.length);
    expect(tables.map((table) => names.of(table))).toEqual(files);
    for (const file of files) {
      expect(file).toMatch(/^(?!nul$)[^\p{Cc}./\\:*?"<>| ]+$/iu);
      expect(Buffer.byteLength(file)).toBeLessThan(200);
    }
  });
  fc.assert(property, { seed: 1 });
});

test('a directory is exported whole, as far as a role may see it, or not at all', async () => {
  const [tenants, folder] = [new MemoryStore(), await scratchFolder()];
  for (const name of ['a.db', 'eu/b.db', 'eu/c.db']) await addTenant(tenants, name);
  const options = { format: 'sqlite', role: { name: 'eu', databases: ['eu/*'] }, exclude: ['eu/c.db'] };
  const { databases } = await exportAll(tenants, join(folder, 'eu'), options);
  expect(databases).toMatchObject([
    { database: 'eu/b.db', tables: [{ name: 'who', rows: 1, file: 'eu/b.db' }] },
  ]);
  const written = ['eu', 'eu/eu', 'eu/eu/b.db', 'eu/manifest.json'];
  expect(await filesIn(folder)).toEqual(written);

  tenants.intercept = ({ operation, key }) =>
    operation === 'read' && key.startsWith('eu/c') ? 'STORE_DENIED' : undefined;
  const error = await failure(exportAll(tenants, join(folder, 'all')));
  expect(error).toMatchObject({
    code: 'STORE_DENIED',
    message: expect.stringMatching(/^eu\/c.db: .*nothing was exported/),
  });
  expect(await filesIn(folder)).toEqual(written);
});
