import { expect, test } from 'vitest';
import { dump, scriptOf } from '../history/dump.js';
import { recorder, replicaOf, series, txid } from '../service/support.js';

const CASES: Record<string, [before: string, after: string]> = {
  'a cascade, which must not run twice': [
    `pragma foreign_keys = on; create table p (id integer primary key); create table c (p references p on delete cascade);
     insert into p values (1), (2); insert into c values (1), (2), (2)`,
    'delete from p where id = 2',
  ],
  'a table that triggers keep append-only': [
    `create table log (x); create trigger no_delete before delete on log begin select raise(abort, 'no'); end`,
    'insert into log values (1)',
  ],
  'a full-text index of another table': [
    `create table docs (id integer primary key, body); create virtual table search using fts5 (body, content = docs, content_rowid = id);
     create trigger added after insert on docs begin insert into search (rowid, body) values (new.id, new.body); end`,
    "insert into docs values (1, 'hello')",
  ],
  'two tables that trade names': [
    'create table a (x); create table b (y, z); insert into a values (1); insert into b values (2, 3)',
    'alter table a rename to c; alter table b rename to a; alter table c rename to b',
  ],
  'a table that becomes a view': [
    'create table a (x); insert into a values (1)',
    'alter table a rename to b; create view a as select * from b',
  ],
  'UTF-16 text': [
    `pragma encoding = 'utf-16be'; create table w (k text collate nocase primary key, v) without rowid;
     ${series(500)} insert into w select char(200 + i * 100), 'é🎉' from n`,
    "update w set v = 'a' || char(1) where unicode(k) % 700 = 0; delete from w where unicode(k) % 1100 = 0",
  ],
  'a NULL in a primary key': [
    'create table t (k text primary key, v); insert into t values (null, 1), (null, 2)',
    "update t set v = 3 where v = 1; update t set k = 'k' where v = 2",
  ],
  'columns named as JavaScript names its own things': [
    'create table "__proto__" ("__proto__", constructor); insert into "__proto__" values (1, 2)',
    'update "__proto__" set "__proto__" = 3',
  ],
};

test.for(Object.entries(CASES))('undoes and redoes %s', async ([, [before, after]]) => {
  const replica = await replicaOf([before]);
  const state = () => dump((sql) => replica.query(sql));
  const old = await state();
  await replica.commit(after);
  const next = await state();
  await replica.query(await scriptOf(replica.store, { from: txid(1), reverse: true }));
  expect(await state()).toEqual(old);
  await replica.query(await scriptOf(replica.store, { from: txid(1) }));
  expect(await state()).toEqual(next);
});

test('a definition that ends in a comment does not swallow what follows', async () => {
  const replica = await replicaOf(['create table t (x)']);
  for (const sql of [
    'create view a as select 1 -- one',
    'create view b as select 2 /* two',
    'create index c on t (x) /* three',
  ])
    await replica.query(sql);
  await replica.commit('');
  await replica.commit('drop view a; drop view b; drop index c');
  await replica.query(await scriptOf(replica.store, { from: txid(2), reverse: true }));
  await replica.query('begin; commit');
  expect(await replica.query('select count(*) as n from sqlite_schema')).toEqual([{ n: 4 }]);
});

test('undoes an accident in a database that has moved on, and keeps the later work', async () => {
  const replica = await replicaOf([
    `create table t (id integer primary key autoincrement, a, b); create table bare (x);
     insert into t (a, b) values (1, 1), (2, 2), (3, 3); insert into bare values ('lost')`,
    'delete from t where id > 1; update t set a = null; delete from bare',
    "insert into t (a, b) values (4, 4); update t set b = 'later' where id = 1; insert into bare values ('later')",
  ]);
  await replica.query(await scriptOf(replica.store, { from: txid(1), to: txid(2), reverse: true }));
  await replica.query('insert into t (a, b) values (5, 5)');
  expect(await replica.query('select * from t')).toEqual(
    [1, 2, 3, 4, 5].map((id) => ({ id, a: id, b: id === 1 ? 'later' : id })),
  );
  expect(await replica.query('select x from bare')).toEqual([{ x: 'later' }, { x: 'lost' }]);
});

test('warns where it must replace a table with all its rows', async () => {
  const { store } = await replicaOf([
    'create table t (a primary key, b)',
    'drop table t; create table t (a, b primary key)',
  ]);
  const { logger, warnings } = recorder();
  expect(await scriptOf(store, { from: txid(1), logger })).toContain('-- Warning: table "t" has another key');
  expect(warnings).toHaveLength(1);
});
