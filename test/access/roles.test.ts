import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { diffSummary, open, openDirectory } from '../../src/index.js';
import { withoutIndexes } from '../../src/sql/access/not-indexed.js';
import { MemoryStore } from '../support/memory-store.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const SCHEMA = `
  create table users (id integer primary key, name text, password text unique, hint as (substr(password, 1, 1)));
  create table keys (user_id, api_key, label, unique (user_id, api_key));
  create table sessions (id, data);
  create table tokens (api_key primary key, note) without rowid;
  create view names as select id from users;
  create view logins as select id from sessions;
  create virtual table by_name using fts5 (name, content=users, content_rowid=id);
  create virtual table by_password using fts5 (password, content=users, content_rowid=id);
  insert into users values (1, 'ann', 'zebra'), (2, 'bob', 'apple');
  insert into keys values (1, 'z', 'first'), (1, 'a', 'second');
  insert into sessions values (1, 'secret');
  insert into by_name (by_name) values ('rebuild');
  insert into by_password (by_password) values ('rebuild');
  analyze`;
const support = { name: 'support', hide: ['sessions', 'users.password', '*.api_key'] };

async function build(options) {
  const replica = new ReplicaBuilder(options);
  await replica.commit(SCHEMA);
  return replica;
}

async function opened(replica, role) {
  const db = await open(replica.store, { role, workers: 1, pollInterval: 3_600_000 });
  onTestFinished(() => db.close());
  return db;
}

const rowsOf = (db, sql, options) => db.all(sql, [], { rowMode: 'array', ...options });
const refusal = (words) => ({ code: 'FORBIDDEN', message: expect.stringContaining(words) });

describe('a role that hides a table and some columns', async () => {
  const db = await open((await build()).store, { role: support, workers: 1 });
  afterAll(() => db.close());

  test('a hidden column reads as NULL, as does one that is computed from it, and the result says so', async () => {
    for (const _ of ['prepared', 'cached']) {
      expect(await db.query('select * from users where id = 1')).toMatchObject({
        rows: [{ id: 1, name: 'ann', password: null, hint: null }],
        warnings: [expect.stringContaining('users.password, users.hint')],
      });
    }
    expect((await db.query('select name from users')).warnings).toBeUndefined();
  });

  test.for([
    ['select id from users', [[1], [2]]],
    ['select * from names', [[1], [2]]],
    ['select count(*) from keys', [[2]]],
    ['select label from keys k where user_id = 1', [['first'], ['second']]],
    ['select name from users where id in (select user_id from keys)', [['ann']]],
    [
      "select k.* from users u left join keys k on k.label = u.name || 'x'",
      Array(2).fill([null, null, null]),
    ],
    ["select name from by_name where by_name match 'bob'", [['bob']]],
    ["select value from json_each('[7]')", [[7]]],
    ['with sessions as (select 1) select count(*) from sessions', [[1]]],
    ['pragma table_info(sessions)', []],
    ['select count(*) > 5 from pragma_table_list', [[1]]],
    [
      "select name from sqlite_schema where type != 'index' and litestream_visible(name)",
      [['users'], ['keys'], ['names'], ['by_name']],
    ],
    [
      "select name from pragma_table_xinfo('users') where litestream_visible('users', name)",
      [['id'], ['name']],
    ],
  ])('it answers %s', async ([sql, rows]) => {
    expect(await rowsOf(db, sql)).toEqual(rows);
  });

  test.for([
    ['select count(*) from sessions', 'the role support may not read the table sessions'],
    ['select * from logins', 'the table sessions'],
    ["select id from users join (select 'apple' password) using (password)", 'would use hidden values'],
    ['select id from users indexed by sqlite_autoindex_users_1', 'or their order'],
    ['select note from tokens', 'in the order of a hidden column'],
    ["select rowid from by_password('apple')", 'by_password'],
    ['select * from by_name_data', 'it stores the virtual table by_name'],
    ['select * from sqlite_stat1', 'sqlite_stat1'],
    ['pragma integrity_check', 'pragma integrity_check'],
    ['select * from pragma_foreign_key_check', 'pragma foreign_key_check'],
  ])('it refuses %s', async ([sql, words]) => {
    for (const _ of ['once', 'again']) await expect(db.all(sql)).rejects.toMatchObject(refusal(words));
  });

  test('temp tables and views are no way round', async () => {
    await using connection = await db.connection();
    await connection.all('create temp table copy (user_id, api_key, label)');
    await connection.all('create temp table made as select * from users');
    expect(await rowsOf(connection, 'select password from made')).toEqual([[null], [null]]);
    await connection
      .all('insert into copy select * from keys')
      .catch(({ code }) => expect(code).toBe('FORBIDDEN'));
    expect(await rowsOf(connection, 'select count(api_key) from copy')).toEqual([[0]]);
    await connection.all('create temp view swapped as select 1 id');
    await connection.all('select * from swapped');
    await connection.all('drop view swapped');
    await connection.all(
      "create temp view swapped as select id from users natural join (select 'apple' password)",
    );
    await expect(connection.all('select * from swapped')).rejects.toMatchObject(
      refusal('would use hidden values'),
    );
    for (const sql of [
      'create virtual table temp.words using fts5vocab (main, by_password, row)',
      'create temp trigger spy after insert on copy begin select 1; end',
      'pragma writable_schema = on',
    ])
      await expect(connection.all(sql)).rejects.toMatchObject({ code: 'FORBIDDEN' });
    await expect(connection.all('delete from users')).rejects.toMatchObject({ code: 'READ_ONLY' });
  });

  test('a statement that is planned anew for each value is checked anew', async () => {
    for (const pattern of ['a%', '%b', 'b%'])
      expect(await db.all('select id from users where name like ?', [pattern])).toHaveLength(1);
  });
});

test('with tables, one that is added later stays hidden', async () => {
  const replica = await build();
  const db = await opened(replica, { name: 'acme', tables: ['USERS', 'names'] });
  await replica.commit('create table later (x); alter table users add age');
  await db.refresh();
  expect(await rowsOf(db, 'select password, age from users limit 1')).toEqual([['zebra', null]]);
  for (const table of ['later', 'keys', 'by_name'])
    await expect(db.all(`select * from ${table}`)).rejects.toMatchObject(refusal(table));
});

test('in the past a role sees only what it sees today, by the same name', async () => {
  const replica = await build();
  await replica.commit('alter table keys add pin; update keys set pin = 1234; create table gone (x)');
  await replica.commit('alter table keys drop pin; drop table gone');
  const db = await opened(replica, support);
  const past = await db.at('txid:2');
  expect(await rowsOf(past, 'select label, pin from keys limit 1')).toEqual([['first', null]]);
  expect(await rowsOf(db, 'select pin from old.keys limit 1', { attach: { old: past } })).toEqual([[null]]);
  await expect(past.all('select * from gone')).rejects.toMatchObject(refusal('gone'));
  await db.all("pragma litestream_time = 'txid:2'");
  expect(await rowsOf(db, 'select pin, api_key from keys limit 1')).toEqual([[null, null]]);
});

test('without past there is no way back', async () => {
  const replica = await build();
  await replica.commit('delete from sessions');
  const role = { name: 'acme', past: false };
  const db = await opened(replica, role);
  for (const attempt of [
    () => open(replica.store, { role, at: 'txid:1' }),
    () => db.at('txid:1'),
    () => db.all("pragma litestream_time = 'txid:1'"),
    () => db.all("select litestream_set_time('txid:1')"),
    () => db.all('select * from old.sessions', [], { attach: { old: 'txid:1' } }),
  ])
    await expect(attempt()).rejects.toMatchObject(refusal('read the past'));
  expect(await db.all('select * from sessions')).toEqual([]);
});

test.for([
  [{ hide: ['users.pasword'] }, '"users.pasword" in hide matches no table or column'],
  [{ hide: ['names.id'] }, '"names.id"'],
  [{ tables: ['order*'] }, '"order*" in tables'],
  [{ databases: ['other.db'] }, 'read this database'],
  [{ hides: ['users'] }, 'there is no key "hides"'],
  [{ hide: 'users' }, 'hide must be an array'],
])('a rule that would do nothing stops the opening: %j', async ([rules, words]) => {
  await expect(open((await build()).store, { role: { name: 'x', ...rules } })).rejects.toThrow(words);
});

test.for([
  ['alter table sessions rename to visits', '"sessions" in hide matches no'],
  [
    'alter table keys rename api_key to secret',
    'keys.api_key was hidden, and may have been renamed to keys.secret',
  ],
  ['alter table users rename password to old; alter table users add password', 'renamed to users.old'],
  ['alter table sessions rename to old; create table sessions (id, data)', 'renamed to old'],
  ['alter table keys rename to k; alter table k rename api_key to secret', 'renamed to k'],
])('after %s the role is refused', async ([migration, words]) => {
  const replica = await build();
  const db = await opened(replica, support);
  await replica.commit(migration);
  await db.refresh();
  for (const sql of ['select 1', 'select name from users'])
    await expect(db.all(sql)).rejects.toMatchObject(refusal(words));
});

test('other migrations leave it working', async () => {
  const replica = await build();
  const db = await opened(replica, support);
  await replica.commit(
    'alter table keys rename to k; alter table users add age; create table more (api_key, x)',
  );
  await db.refresh();
  expect(await rowsOf(db, 'select api_key, label, age from k, users limit 1')).toEqual([
    [null, 'first', null],
  ]);
});

test('a directory shows a role only its own databases, and what reads pages takes no role', async () => {
  const store = new MemoryStore();
  for (const name of ['eu/acme.db', 'eu/x/deep.db', 'us/other.db'])
    await build({ store, prefix: `${name}/` });
  const role = { ...support, databases: ['eu/*'] };
  await using directory = await openDirectory(store, { role, workers: 1 });
  expect(await directory.list()).toEqual(['eu/acme.db']);
  await expect(directory.open('us/other.db')).rejects.toMatchObject({ code: 'FORBIDDEN' });
  expect(await (await directory.open('eu/acme.db')).get('select password from users')).toEqual({
    password: null,
  });
  await expect(diffSummary(store, { from: 'txid:1', role })).rejects.toThrow('cannot keep to a role');
});

test.for([
  ['select t, (select 1 from t) from main.T as a, "t" b join t on t.x in (1, t)', 4],
  ['select * from (t, u) left join t using (t) where x is distinct from t order by t, t', 2],
  ['select * from t indexed by i, t.u, t(1), (select t from u) t', 0],
])('NOT INDEXED goes only where a table is used: %s', ([sql, count]) => {
  const rewritten = withoutIndexes(sql, 't');
  expect(rewritten.split(' not indexed')).toHaveLength(count + 1);
  expect(rewritten).not.toMatch(/indexed (as |b )/);
});

test('history does not follow a hidden column to the name that it has now', async () => {
  const replica = new ReplicaBuilder();
  await replica.commit(
    "create table t (id integer primary key, secret); insert into t values (1, 'hunter2')",
  );
  await replica.commit("update t set secret = 'public'");
  await replica.commit('alter table t rename secret to note; alter table t add secret');
  const db = await opened(replica, { name: 'support', hide: ['t.secret'] });
  expect(await rowsOf(db, 'select note from t')).toEqual([['public']]);
  const versions = await rowsOf(db, 'select * from litestream_history_t');
  expect(versions.length).toBeGreaterThan(0);
  expect(JSON.stringify(versions)).not.toContain('hunter2');
});

test('the table that stores a libSQL vector index is hidden', async () => {
  const replica = new ReplicaBuilder();
  await replica.commit(`create table t (name, e); create index i on t (e) where 0; create table i_shadow (data);
    pragma writable_schema = on;
    update sqlite_schema set sql = 'CREATE INDEX i on t (libsql_vector_idx(e))' where name = 'i'`);
  const db = await opened(replica, { name: 'support', hide: ['t.e'] });
  expect(await rowsOf(db, 'select count(*) from t')).toEqual([[0]]);
  await expect(db.all('select * from i_shadow')).rejects.toMatchObject(refusal('it stores the index i'));
});
