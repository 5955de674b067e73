// Schemas that name what only the application's own SQLite has.
import { expect, test } from 'vitest';
import { failure, openReader, scalar } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';
import { readerOf, rewrite } from './support.js';

const PEOPLE = "create table t (name, pad); insert into t values ('ann', 1), ('bob', 2), ('cy', 3)";
const indexOn = (call: string) => `create index i on t (upper(name)); ${rewrite('upper(name)', call)}`;

test.for([
  'reverse(name)',
  'mode(name)',
  'variance(name, 1)',
  'log(name, 1, 2)',
  'floor(1) || "proper"(name)',
])('an index on %s leaves the database readable', async (call) => {
  const db = await readerOf(`${PEOPLE}; ${indexOn(call)}`);
  expect(await db.get('select count(*) n, floor(2.5) f, square(2) s from t')).toEqual({ n: 3, f: 2, s: 4 });
  // Ours need not be what the application means.
  expect((await failure(db.all(`select ${call} from t`))).message).toMatch(/no such function: .*--setup/);
});

test.for([{}, { varargs: true }, { deterministic: true }])(
  "the user's function wins, with %j",
  async (options) => {
    const replica = new ReplicaBuilder();
    await replica.commit(PEOPLE);
    const setup = (connection) => {
      connection.function('reverse', (text) => text.toUpperCase(), options);
      connection.function('floor', (_number) => 'mine', options);
    };
    const db = await openReader(replica.store, { setup, workers: 1 });
    const count = () => scalar(db, "select count(*) from t where reverse(name) = 'BOB'");
    expect([await count(), await scalar(db, 'select floor(1)')]).toEqual([1, 'mine']);
    await replica.commit(indexOn('reverse(name)'));
    await db.refresh();
    expect(await count()).toBe(1);
    expect(await db.all("select name from t indexed by i where reverse(name) = 'CY'")).toEqual([
      { name: 'cy' },
    ]);
  },
);

test("the user's function still wins when a schema that named it from the start changes", async () => {
  const replica = new ReplicaBuilder();
  await replica.commit(`${PEOPLE}; ${indexOn('reverse(name)')}`);
  const setup = (connection) => connection.function('reverse', (text) => text.toUpperCase());
  const db = await openReader(replica.store, { setup, workers: 1 });
  const sql = "select count(*) + square(2) from t where reverse(name) = 'BOB'";
  expect(await scalar(db, sql)).toBe(5);
  await replica.commit('create table later (x)');
  await db.refresh();
  expect(await scalar(db, sql)).toBe(5);
});

test("libSQL's vector index, which is empty, is never used", async () => {
  const replica = new ReplicaBuilder();
  await replica.commit(`${PEOPLE}; create table big as select zeroblob(9000)`);
  const db = await openReader(replica.store, { workers: 1 });
  expect(await scalar(db, 'select count(*) from t')).toBe(3);
  await replica.commit(`create index i on t (upper(name)) where 0;
    ${rewrite('upper(name)) where 0', 'libsql_vector_idx(name))')}`);
  await db.refresh();
  expect(await scalar(db, 'select count(*) from t')).toBe(3);
  expect(await scalar(db, 'select sum(rowid) from t')).toBe(6);
  const past = await db.at('txid:1');
  expect(await past.get('select count(*) n from now.t', [], { attach: { now: 'txid:2' } })).toEqual({ n: 3 });
  await past.close();
});

test('a missing collation blocks only what compares with it', async () => {
  const db = await readerOf(`${PEOPLE}; create index i on t (name collate nocase);
    create table tags (tag text primary key collate nocase, n) without rowid;
    insert into tags values ('b', 1), ('A', 2); ${rewrite('nocase', 'unicase')}`);
  expect(await db.all('select * from tags order by tag')).toEqual([
    { tag: 'A', n: 2 },
    { tag: 'b', n: 1 },
  ]);
  expect(await scalar(db, 'select count(*) from t')).toBe(3);
  for (const sql of [
    "select * from tags where tag = 'a'",
    'select tag from tags order by +tag desc',
    'select 1 order by 1 collate unicase',
    'select pad from t order by pad collate "Nocas"',
  ])
    expect((await failure(db.all(sql))).message, sql).toMatch(/no such collation sequence: \w+;.*--setup/);
});

test('writable_schema lets the sound tables of a damaged schema be read', async () => {
  const db = await readerOf(`${PEOPLE}; create table u (broken); ${rewrite('(broken)', '(')}`);
  expect((await failure(db.all('select * from t'))).code).toBe('DATABASE_CORRUPT');
  await using connection = await db.connection();
  await connection.all('pragma writable_schema = on');
  expect(await scalar(connection, 'select count(*) from t')).toBe(3);
  expect((await failure(connection.all('delete from sqlite_schema'))).code).toBe('READ_ONLY');
});

test('a missing module is named', async () => {
  const db = await readerOf(`create virtual table v using fts5(x); ${rewrite('fts5', 'zipfile')}`);
  expect((await failure(db.all('select * from v'))).message).toMatch(/no such module: zipfile;.*--setup/);
});
