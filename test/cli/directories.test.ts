import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addTenant } from '../directory/support.js';
import { MemoryStore } from '../support/memory-store.js';
import { hexTxid } from '../support/replica-builder.js';
import { runCli, scratchFolder } from './support.js';

/** a.db, a broken b.db, and eu/c.db, which has one more column. */
async function tenants(): Promise<string> {
  const store = new MemoryStore();
  await addTenant(store, 'a.db');
  store.put(`b.db/ltx/0/${hexTxid(1)}-${hexTxid(1)}.ltx`, new Uint8Array(10));
  await (await addTenant(store, 'eu/c.db')).commit('alter table who add plan');
  const folder = await scratchFolder();
  await store.writeTo(folder);
  return folder;
}

test('ls lists names, and with --long what it can find out', async () => {
  const folder = await tenants();
  expect(await runCli(['ls', folder])).toEqual({ code: 0, stdout: 'a.db\nb.db\neu/c.db\n', stderr: '' });
  const { code, stdout, stderr } = await runCli(['ls', '--long', folder, '--format', 'json']);
  expect(JSON.parse(stdout)).toMatchObject([
    { txid: hexTxid(1), size: 8192 },
    { txid: null },
    { txid: hexTxid(2) },
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^litetap: b\.db: /)]);
  expect((await runCli(['ls', join(folder, 'none')])).stderr).toContain('no databases at');
});

test("query --all tags rows, and reports one database's failure without losing the rest", async () => {
  const sql = 'create temp view v as select * from who; select * from v';
  const { code, stdout, stderr } = await runCli(['query', '--all', await tenants(), sql, '--format', 'json']);
  expect(JSON.parse(stdout)).toEqual([
    { database: 'a.db', name: 'a.db' },
    { database: 'eu/c.db', name: 'eu/c.db', plan: null },
  ]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^litetap: b\.db: .*\nlitetap: 1 of 3 databases failed\n$/),
  ]);
});

test('query --all never puts rows under the header of other columns', async () => {
  const { stdout, stderr } = await runCli([
    'query',
    '--all',
    await tenants(),
    'select * from who',
    '--format',
    'csv',
  ]);
  expect(stdout).toBe('database,name\na.db,a.db\n');
  expect(stderr).toContain('eu/c.db: its columns differ from those of a.db');
});

test('a directory that is taken for one database says so', async () => {
  expect(await runCli(['query', await tenants(), 'select 1'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('that is a directory of databases'),
  });
});

test('a dir entry names the directory, and each file in it', async () => {
  const folder = await tenants();
  const config = join(folder, 'litestream.yml');
  await writeFile(
    config,
    JSON.stringify({ dbs: [{ dir: '/t', pattern: '*.db', recursive: true, replica: { path: folder } }] }),
  );
  const query = (path: string) =>
    runCli(['query', '-c', config, path, 'select name from who', '--format', 'csv']);
  expect((await query('/t/eu/c.db')).stdout).toBe('name\neu/c.db\n');
  expect((await query('/t')).stderr).toContain('that is a directory of databases');
});

const across = (folder: string, sql: string, ...flags: string[]) =>
  runCli(['query', '--all-databases', folder, sql, '--format', 'csv', ...flags]);

test('--then gives one answer, and none if a database has failed, unless a partial one is asked for', async () => {
  const folder = await tenants();
  const sql = `with recursive n(i) as (select 1 union all select i + 1 from n where i < 3000)
    select 9007199254740993 as big, 1.0 as real, x'00ff' as blob, name as database from n, who`;
  const then = `select count(*) as n, max(big) as big, typeof(real) as real, hex(blob) as blob, sum(database = "database:1") as own from results`;
  const total = 'n,big,real,blob,own\n6000,9007199254740993,real,00FF,6000\n';
  const [refused, partial, chosen] = await Promise.all(
    [[], ['--partial'], ['--exclude', 'b.*']].map((flags) => across(folder, sql, '--then', then, ...flags)),
  );
  expect(refused).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('there is no total'),
  });
  expect(partial).toMatchObject({ code: 1, stdout: total, stderr: expect.stringContaining('is partial') });
  expect(chosen).toEqual({ code: 0, stdout: total, stderr: '' });
});

test('a database that fails halfway leaves none of its rows in a partial answer', async () => {
  const sql = `with recursive n(i) as (select 1 union all select i + 1 from n where i < 9000)
    select iif(name = 'a.db' and i = 9000, json('{'), i) as i from who, n`;
  const then = ['--then', 'select database, count(*) as n from results group by 1', '--partial'];
  expect((await across(await tenants(), sql, ...then)).stdout).toBe('database,n\neu/c.db,9000\n');
});

test('verify ends with the failures, by the names of their checks and with their figures', async () => {
  const folder = await tenants();
  const file = join(await scratchFolder(), 'checks.sql');
  await writeFile(
    file,
    `-- For each tenant.\nis in Europe: (select name from who) like 'eu/%';\nhas not shrunk: (select count(*) from who) >= (select count(*) from old.who);`,
  );
  const args = [
    'verify',
    '--all-databases',
    folder,
    '--exclude',
    'b.db',
    '--attach',
    'old=txid:1',
    '--check-file',
    file,
  ];
  const [all, failures] = await Promise.all([runCli(args), runCli([...args, '--failures-only'])]);
  expect(all.stdout).toMatch(/^eu\/c\.db: sound.*\n\na\.db: failed a check/s);
  expect(failures.stdout).toContain(`is in Europe: it gave 0, where (select name from who) is 'a.db'`);
  expect(failures.stdout).not.toMatch(/eu\/c|shrunk/);
  expect([all.code, failures.code]).toEqual([1, 1]);
});

test('info and restore work on each database, and report the one that fails', async () => {
  const [folder, output] = [await tenants(), await scratchFolder()];
  const [info, restored, bare] = await Promise.all([
    runCli(['info', '--all-databases', folder, '--exclude', 'b.db', '--by-table']),
    runCli(['restore', '--all-databases', folder, '-o', output, '--format', 'json']),
    runCli(['restore', folder, '-o', join(output, 'one.db'), '--if-replica-exists']),
  ]);
  expect(info.stdout).toMatch(
    /eu\/c\.db .*\n2 databases: size 16\.0 KiB, stored .*, 0 gaps.*\bwho .* 8\.0 KiB/s,
  );
  expect(JSON.parse(restored.stdout)).toMatchObject([
    { database: 'a.db', restored: true },
    { database: 'b.db', error: { code: 'REPLICA_CORRUPT' } },
    { database: 'eu/c.db', restored: true },
  ]);
  expect([info.code, restored.code, bare.code]).toEqual([0, 1, 1]);
  expect(bare.stderr).toContain('use --all-databases');
});
