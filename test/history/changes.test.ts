import { expect, test } from 'vitest';
import { type DiffOptions, diff } from '../../src/index.js';
import { all, recorder, replicaOf, series, txid } from '../service/support.js';
import { fixture } from '../support/fixtures.mjs';
import { failure } from '../support/reader.js';

async function changes(before: string, after: string, options?: Partial<DiffOptions>) {
  const replica = await replicaOf([before, after]);
  return all(diff(replica.store, { from: txid(1), ...options }));
}

const USERS = `create table users (id integer primary key, name text, data);
  insert into users values (1, 'ann', null), (2, 'bob', x'00ff'), (3, 'cy', 1)`;

test('gives rows inserted, updated and deleted, with their old and new values', async () => {
  const after = `delete from users where id = 2; update users set name = 'Cy' where id = 3;
    insert into users values (9223372036854775807, 'max', -9007199254740993)`;
  const max = 2n ** 63n - 1n;
  expect(await changes(USERS, after)).toEqual([
    {
      type: 'delete',
      table: 'users',
      key: { id: 2 },
      old: { id: 2, name: 'bob', data: Uint8Array.of(0, 255) },
      new: null,
      changed: [],
    },
    {
      type: 'update',
      table: 'users',
      key: { id: 3 },
      old: { id: 3, name: 'cy', data: 1 },
      new: { id: 3, name: 'Cy', data: 1 },
      changed: ['name'],
    },
    {
      type: 'insert',
      table: 'users',
      key: { id: max },
      old: null,
      new: { id: max, name: 'max', data: -9007199254740993n },
      changed: [],
    },
  ]);
});

test('`reverse` swaps the sides, and a change of type alone is a change', async () => {
  const found = await changes(USERS, 'update users set data = 1.0 where id = 3', {
    reverse: true,
    integers: 'bigint',
  });
  expect(found).toMatchObject([{ type: 'update', old: { data: 1 }, new: { data: 1n }, changed: ['data'] }]);
});

test('names a row by its primary key, or else by its rowid', async () => {
  const before = `create table w (v, a, b, primary key (b, a)) without rowid; insert into w values (0, 1, 'x');
    create table bare (v); insert into bare values (0)`;
  const found = await changes(before, 'update w set v = 1; update bare set v = 1');
  expect(found).toMatchObject([{ key: { b: 'x', a: 1 } }, { key: { rowid: 1 } }]);
});

test('an added or renamed column, or a renamed table, changes the schema and no row', async () => {
  for (const change of [
    "add column plan default 'free'",
    'rename column name to handle',
    'rename to people',
  ]) {
    const found = await changes(USERS, `alter table users ${change}`);
    expect(found).toMatchObject([{ type: 'alter', object: 'table', old: expect.stringContaining('users') }]);
  }
});

test('a dropped table gives its definition and each of its rows', async () => {
  const found = await changes(USERS, 'drop table users; pragma user_version = 2');
  expect(found.map(({ type }) => type)).toEqual(['drop', 'alter', 'delete', 'delete', 'delete']);
  expect(found[1]).toMatchObject({ object: 'pragma', new: 'PRAGMA user_version = 2' });
});

test('a vacuum moves every page and changes no row', async () => {
  const before = `create table t (id integer primary key, pad);
    ${series(2000)} insert into t select i, randomblob(iif(i % 100, 50, 9000)) from n; delete from t where id % 3 = 0`;
  expect(await changes(before, 'vacuum')).toEqual([]);
});

test('`tables` leaves out the rest, and refuses a name that is at neither point', async () => {
  const after = 'create table other (x); insert into other values (1); delete from users where id = 1';
  expect(await changes(USERS, after, { tables: ['USERS'] })).toMatchObject([
    { type: 'delete', table: 'users' },
  ]);
  expect((await failure(changes(USERS, after, { tables: ['user'] }))).message).toContain('no table "user"');
});

test('a point that the replica lacks is refused', async () => {
  const { store } = await replicaOf([USERS]);
  for (const from of [txid(2), '2020-01-01'])
    expect((await failure(all(diff(store, { from })))).code).toBe('POINT_UNAVAILABLE');
});

test("shows a full-text table's rows, and not the tables that store it", async () => {
  const { url, states } = fixture('features');
  expect(await all(diff(url, { from: `txid:${states[0]?.txid}` }))).toMatchObject([
    { type: 'update', table: 'settings', key: { scope: 'ui', name: 'theme' }, new: { value: 'light' } },
    { type: 'insert', table: 'articles', new: { title: 'Time' } },
  ]);
});

test('pairs rows by their key when a rebuild has changed their rowids', async () => {
  const before = `create table t (k text primary key, v); ${series(300)} insert into t select 'k' || i, i from n`;
  const after = `create table n (k text primary key, v, w); insert into n (k, v) select * from t order by k desc;
    drop table t; alter table n rename to t; update t set v = 0 where k = 'k7'`;
  expect(await changes(before, after)).toMatchObject([
    { type: 'alter' },
    { type: 'update', key: { k: 'k7' } },
  ]);
});

test('shows tables that are only named like those of a full-text index', async () => {
  const before = `create table posts_content (body); create virtual table posts using fts5 (body, content = posts_content);
    create virtual table search using fts5 (body); create table search_stat (n)`;
  const after = "insert into posts_content values ('x'); insert into search_stat values (1)";
  expect(await changes(before, after)).toMatchObject([{ table: 'posts_content' }, { table: 'search_stat' }]);
});

test('text that is not valid keeps its bytes, so two keys never show as one', async () => {
  const keys = ['ff', 'fe', 'efbfbd', '61e282', 'c3a9eda080', 'f09f9880c0'];
  const { logger, warnings } = recorder();
  const inserts = `insert into t values ${keys.map((hex) => `(cast(x'${hex}' as text))`).join()}`;
  const found = await changes('create table t (k text primary key)', inserts, { logger });
  expect(found.map((change) => 'key' in change && change.key.k)).toEqual([
    ...['\udcff', '\udcfe', '\ufffd', 'a\udce2\udc82', 'é\udced\udca0\udc80', '😀\udcc0'],
  ]);
  expect(warnings).toEqual([expect.stringContaining('table "t" has text that is not valid UTF-8')]);
});

test('a table whose columns hide every name of its rowid is compared like any other', async () => {
  const before = 'create table t (rowid, oid, _rowid_); insert into t values (7, 8, 9)';
  expect(await changes(before, 'update t set oid = 0')).toMatchObject([
    { key: { 'rowid:1': 1 }, new: { rowid: 7, oid: 0, _rowid_: 9 }, changed: ['oid'] },
  ]);
});

test('stops when its signal aborts', async () => {
  const { store } = await replicaOf([USERS, 'delete from users']);
  const stop = new AbortController();
  const stream = diff(store, { from: txid(1), signal: stop.signal });
  await stream.next();
  stop.abort();
  expect((await failure(stream.next())).code).toBe('ABORTED');
});
