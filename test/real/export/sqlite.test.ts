// A SQLite export, as native SQLite finds it.
import { readFile } from 'node:fs/promises';
import fc from 'fast-check';
import Libsql from 'libsql';
import { expect, test } from 'vitest';
import { exportDatabase } from '../../../src/index.js';
import { run } from '../../support/sqlite.mjs';
import { createWith, newPath, series } from '../verify/support.js';
import { native, original, replicaOfFile } from './support.js';

const CHECKS = 'pragma integrity_check; pragma foreign_key_check;';
const matching = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
/** The system's `sqlite3` is the one with every module. */
const system = async (path: string, sql: string) =>
  (await run('sqlite3', ['-bail', path], { input: sql })).trim();

async function copyOf(store, options?) {
  const path = newPath();
  const result = await exportDatabase(store, path, options);
  expect(await native(path, CHECKS)).toBe('ok');
  return { path, ...result };
}

const APP = `
  pragma secure_delete = off; pragma user_version = 7; pragma application_id = -2;
  create table customers (id integer primary key autoincrement, name text not null check (name <> "nobody"), boss references customers);
  create table products (code text collate nocase, size, price real, primary key (code, size desc)) without rowid;
  create table orders (id integer primary key, customer_id not null references customers (id) on delete set default deferrable initially deferred, note);
  create table lines (order_id integer references orders, code, size, total as (size * 2) stored,
    constraint product foreign key (code, size) references products on update cascade, unique (order_id, code));
  create table log (order_id, what);
  create index by_name on customers (lower(name)) where id > 0;
  create view big as select * from orders where id > 1; create view bigger as select * from big join customers;
  create virtual table notes using fts5 (note, content = orders, content_rowid = id);
  create virtual table docs using fts5 (body, tokenize = porter); insert into docs (docs, rank) values ('rank', 'bm25(2.0)');
  create trigger noted after insert on orders begin insert into notes (rowid, note) values (new.id, new.note); end;
  create trigger logged after insert on orders begin insert into log values (new.id, 'made'); end;
  insert into customers values (1, 'ann', null), (2, 'bob', 1), (3, 'cy', 2), (4, 'di', 1), (9, 'erasedname', null);
  insert into products values ('a', 1, 1.5), ('b', 2, 10), ('c', 3, 0.1);
  insert into orders values (1, 1, 'red apples'), (2, 2, 'green pears'), (3, 3, cast(x'ff20706c756d73' as text)), (4, 4, x'00');
  insert into lines values (1, 'c', 3), (2, 'A', 1), (3, 'b', '2' + 0), (3, null, null);
  insert into docs (rowid, body) values (5, 'running dogs'), (6, 'erasedword');
  delete from docs where rowid = 6; delete from customers where id = 9; delete from log where order_id = 1`;
const app = original(APP);

test.for(['', "pragma encoding = 'utf-16be'; pragma page_size = 1024; pragma auto_vacuum = full;"])(
  'a whole copy is the same database, without what was deleted %s',
  async (settings) => {
    const { path: source, store } = await original(
      `${settings} ${settings ? APP.replace("x'ff20706c756d73'", "'plums'") : APP}`,
    );
    const { path, tables, warnings } = await copyOf(store);
    const state = `select type, name, tbl_name, sql from sqlite_schema order by name; select * from sqlite_sequence; select * from docs_config;
      pragma user_version; pragma application_id; pragma encoding; pragma page_size; pragma auto_vacuum;
      select * from customers; select * from products; select rowid, * from lines; select rowid, * from log;
      select id, typeof(note), hex(note) from orders; select rowid from docs('run'); select rowid from notes('pears OR plums');`;
    expect(await native(path, state)).toBe(await native(source, state));
    expect(Object.fromEntries(tables.map(({ name, rows }) => [name, rows]))).toEqual({
      customers: 4,
      products: 3,
      orders: 4,
      lines: 4,
      log: 3,
      docs: 1,
    });
    expect(warnings).toEqual([]);
    expect(await readFile(source, 'latin1')).toContain('erasedword');
    expect((await readFile(path, 'latin1')).replaceAll('\0', '')).not.toContain('erased');
  },
);

test('a table that takes many jobs keeps its rows and indexes', async () => {
  const { path: source, store } =
    await original(`create table t (k text unique, body); create index i on t (body, k);
    ${series(24_000)} insert into t select hex(randomblob(8)), randomblob(10) || zeroblob(700) from n`);
  const sum = 'select hex(sha3_query("select rowid, * from t order by rowid"));'.replaceAll('"', "'");
  expect(await native((await copyOf(store)).path, sum)).toBe(await native(source, sum));
});

test('related rows are the children, however deep, and then the parents that those need', async () => {
  const { path, warnings } = await copyOf((await app).store, {
    rows: "customers where name = 'bob'",
    related: true,
    links: ['log.order_id=orders.id'],
  });
  const ids = `select group_concat(id) from customers; select group_concat(id) from orders; select group_concat(code) from products;
    select count(*) from lines; select count(*) from log; select rowid from notes('pears OR apples'); select count(*) from docs;`;
  expect((await native(path, ids)).split('\n')).toEqual(['1,2,3', '2,3', 'a,b', '3', '2', '2', '0']);
  expect(warnings).toEqual([]);
  expect(await readFile(path, 'latin1')).not.toMatch(/apples|running/);
});

test('related rows are those that a search of the graph finds, in any graph', async () => {
  const [TABLES, ROWS] = [3, 6];
  const target = fc.option(fc.integer({ min: 1, max: ROWS }), { freq: 2 });
  const table = fc.record({
    parents: fc.array(fc.nat(TABLES - 1), { minLength: 2, maxLength: 2 }),
    rows: fc.array(fc.tuple(target, target), { minLength: ROWS, maxLength: ROWS }),
    type: fc.constantFrom('integer', 'text'),
    options: fc.constantFrom('', 'without rowid'),
  });
  const agrees = async (tables) => {
    const sql = tables.map(
      ({ parents, rows, type, options }, t) =>
        `create table t${t} (id ${type} primary key, a references t${parents[0]}, b integer references t${parents[1]}) ${options};
         insert into t${t} values ${rows.map(([a, b], i) => `(${i + 1}, ${a}, ${b})`)};`,
    );
    const edges = tables.flatMap(({ parents, rows }, t) =>
      rows.flatMap((row, i) =>
        row.flatMap((id, k) => (id ? [[`${t}.${i + 1}`, `${parents[k]}.${id}`]] : [])),
      ),
    );
    const reached = new Set(['0.1']);
    for (const [from, to] of [
      [1, 0],
      [0, 1],
    ])
      for (const row of reached) for (const edge of edges) if (edge[from] === row) reached.add(edge[to]);
    const { path } = await copyOf((await original(sql.join(''))).store, {
      rows: 't0 where id = 1',
      related: true,
    });
    const found = await native(path, tables.map((_, t) => `select '${t}.' || id from t${t};`).join(''));
    expect(found.split('\n').sort()).toEqual([...reached].sort());
  };
  await fc.assert(fc.asyncProperty(fc.array(table, { minLength: TABLES, maxLength: TABLES }), agrees), {
    seed: 1,
    numRuns: 10,
  });
});

test('a part does without what it cannot keep, says so, and can be written to', async () => {
  const { store } = await app;
  const part = await copyOf(store, { tables: ['ORDERS', 'lines'] });
  expect(part.warnings).toEqual(
    matching(/trigger "logged".*"log"/, /from "orders" \(customer_id\)/, /from "lines" \(code, size\)/),
  );
  const sql = `pragma foreign_keys = on; insert into orders values (5, 77, 'new figs'); select rowid from notes('figs');
    select group_concat(name) from sqlite_schema where type = 'view'; select "table" from pragma_foreign_key_list('lines');`;
  expect(await native(part.path, sql)).toBe('5\nbig\norders');

  const rows = await copyOf(store, {
    rows: ['customers where id = 1', 'orders where id < 3', 'log where 0'],
  });
  expect(rows.warnings).toEqual(matching(/"log where 0" matches no row/, /from "orders".*is left out/));
  const query = await copyOf(store, { sql: 'select 1.0 as a, name as A from customers where id = 2' });
  expect(await native(query.path, '.headers on\nselect * from results;')).toBe('a|A:1\n1.0|bob');
});

test('a whole copy keeps a foreign key that the original breaks', async () => {
  const { store } = await original(
    'create table p (id integer primary key); create table c (p references p); insert into c values (1)',
  );
  const path = newPath();
  expect((await exportDatabase(store, path)).warnings).toEqual(matching(/as they do in the original/));
  expect(await native(path, CHECKS)).toBe('ok\nc|1|p|0');
});

test('virtual tables that cannot be built here work as they were stored, or empty', async () => {
  const { store } = await original(`create table t (x); insert into t values (1);
    create virtual table boxes using rtree (id, a, b); insert into boxes values (1, 2, 3);
    create virtual table old using fts4 (body); insert into old values ('hello');
    create virtual table bare using fts5 (body, content = ''); insert into bare (rowid, body) values (3, 'hello');
    create virtual table words using fts5vocab (bare, row)`);
  const sql = `insert into boxes values (2, 2, 4); insert into old values ('hello again'); select rtreecheck('boxes');
    select count(*) from boxes where a < 3; select count(*) from old where old match 'hello'; select count(*) from words;`;
  const whole = await copyOf(store);
  expect(whole.warnings).toEqual(
    matching(/"boxes" is copied as/, /"old" is copied as/, /"bare" is copied as/),
  );
  expect(await system(whole.path, sql)).toBe('ok\n2\n2\n1');
  expect(await system((await copyOf(store, { rows: 't' })).path, sql)).toBe('ok\n1\n1\n0');
});

test('libSQL searches the copy of its vector index', async () => {
  const [source, path] = [newPath(), newPath()];
  new Libsql(source).exec(`create table t (e f32_blob(2)); create index i on t (libsql_vector_idx(e));
    insert into t values (vector32('[1, 0]')), (vector32('[0, 1]'))`);
  await exportDatabase((await replicaOfFile(source)).store, path);
  expect(new Libsql(path).prepare("select id from vector_top_k('i', '[0, 2]', 1)").all()).toEqual([
    { id: 2 },
  ]);
});

test('an index on the application’s function needs setup, and nothing is left without it', async () => {
  const source = await createWith(
    "db.create_function('twice', 1, lambda n: 2 * n, deterministic=True)",
    'create table t (n); create index i on t (twice(n)); insert into t values (21)',
  );
  const [{ store }, path] = [await replicaOfFile(source), newPath()];
  await expect(exportDatabase(store, path)).rejects.toThrow(/cannot make index "i".*twice.*--setup/);
  await expect(readFile(path)).rejects.toMatchObject({ code: 'ENOENT' });
  await exportDatabase(store, path, { setup: (db) => db.function('twice', (n) => 2 * n) });
  expect(await native(path, '.imposter i stored\nselect * from stored;')).toContain('42|1');
});

test('two databases that differ only in what a role hides give the same bytes', async () => {
  const make = (secret: string) =>
    original(`create table sessions (id integer primary key, token);
      create table users (id integer primary key autoincrement, name, email text not null unique check (email like '%@%'),
        password text not null, is_admin integer not null default 1, pin blob not null, phone unique default 'none',
        session integer not null unique references sessions, domain as (substr(email, 3)) stored) ;
      create index by_password on users (password); create view tokens as select token from sessions;
      create virtual table by_email using fts5 (email, content = users); create virtual table by_name using fts5 (name, content = users);
      create trigger indexed after insert on users begin insert into by_email (rowid, email) values (new.id, new.email); end;
      insert into sessions values (1, '${secret}'), (2, '${secret}');
      insert into users values (1, 'ann', 'a@${secret}', '${secret}', 1, x'01', '${secret}1', 1), (2, 'bob', 'b@${secret}', '${secret}', 1, x'02', '${secret}2', 2)`);
  const hide = [
    'sessions',
    ...'email password is_admin pin phone session'.split(' ').map((name) => `users.${name}`),
  ];
  const role = { name: 'support', hide, past: false };
  const [one, other] = await Promise.all(
    ['hunter', 'correcthorse'].map(async (secret) => (await make(secret)).store),
  );
  const { path, warnings } = await copyOf(one, { role });
  expect((await readFile(path)).equals(await readFile((await copyOf(other, { role })).path))).toBe(true);
  expect(
    await native(
      path,
      ".mode quote\nselect * from users where id = 2; select rowid from by_name('bob'); select count(*) from sqlite_schema where name in ('sessions', 'tokens', 'by_email');",
    ),
  ).toMatch(/^2,'bob','hidden-2','',0,x'',NULL,-2,'dden-2'\n2\n0$/i);
  expect(warnings).toEqual(
    matching(
      /^hidden from this role: sessions, users.email, /,
      /trigger "indexed"/,
      /foreign key from "users"/,
      /CHECK on a hidden column/,
    ),
  );
  expect((await copyOf(one, { role, rows: 'users where id = 1', related: true })).tables).toMatchObject([
    { name: 'users', rows: 1 },
  ]);
  for (const options of [
    { tables: ['sessions'] },
    { tables: ['by_email_data'] },
    { sql: 'select * from tokens' },
    { at: 'txid:1' },
  ])
    await expect(exportDatabase(one, newPath(), { role, ...options })).rejects.toMatchObject({
      code: 'FORBIDDEN',
    });
});
