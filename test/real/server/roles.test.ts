// What only native SQLite can make, and the command line, with a role.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Database, open } from '../../../src/index.js';
import { runCli, scratchFolder } from '../../cli/support.js';
import { Litestream } from '../../support/litestream.mjs';

const hide = ['sessions', '*.password'];
let primary: Litestream;
let db: Database;

beforeAll(async () => {
  primary = await Litestream.create();
  await primary.exec(`
    create table "my-users" (id integer primary key, name, password); create table sessions (id);
    create virtual table places using rtree (id, x0, x1, +label);
    create virtual table safes using rtree (id, x0, x1, +password);
    create virtual table named using fts4 (name, content="my-users");
    create virtual table declared using fts4 (name, password, content="my-users");
    create virtual table implied using fts4 (CONTENT=[my-users], tokenize=porter);
    create view pages as select * from dbstat;
    insert into "my-users" values (1, 'ann', 'hunter2');
    insert into places values (1, 0, 1, 'home'); insert into safes values (1, 0, 1, 'hunter2')`);
  await primary.start();
  await primary.sync();
  db = await open(primary.url, { role: { name: 'support', hide } });
});

afterAll(async () => {
  await db?.close();
  await primary?.close();
});

test('a virtual table can be read only if nothing in it is hidden', async () => {
  expect(await db.all('select label, name from places, named')).toEqual([{ label: 'home', name: 'ann' }]);
  for (const table of ['safes', 'safes_rowid', 'declared', 'implied', 'pages', 'litestream_history_safes'])
    for (const sql of [
      `select * from ${table}`,
      `select 1 from places, ${table} natural join (select 1 password)`,
    ])
      expect([sql, await db.all(sql).catch(({ code }) => code)]).toEqual([sql, 'FORBIDDEN']);
});

test('query and shell keep to --role, warn of hidden columns, and list only what may be read', async () => {
  const policy = join(await scratchFolder(), 'access.yml');
  writeFileSync(policy, JSON.stringify({ roles: { support: { token: '$UNSET', hide } } }));
  const role = [primary.url, '--policy', policy, '--role', 'support'];
  expect(await runCli(['query', ...role, '--format', 'csv', 'select * from "my-users"'])).toEqual({
    code: 0,
    stdout: 'id,name,password\n1,ann,\n',
    stderr: expect.stringContaining('my-users.password'),
  });
  const { stdout, stderr } = await runCli(['shell', ...role], { stdin: '.tables\n.dump\n' });
  expect(stdout.split('\n').filter((name) => /^[a-z]/.test(name))).toEqual([
    'my-users',
    'named',
    'pages',
    'places',
  ]);
  expect(stderr).toContain('may not read sessions');
  expect((await runCli(['query', primary.url, '--role', 'support', 'select 1'])).stderr).toContain(
    'go together',
  );
});
