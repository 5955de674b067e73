import { expect, onTestFinished, test } from 'vitest';
import { open, queryHistory, rowHistory } from '../../src/index.js';
import { runCli } from '../cli/support.js';
import {
  all,
  beforeReading,
  positionAt,
  recorder,
  replicaOf,
  series,
  txid,
  urlOf,
} from '../service/support.js';
import { failure } from '../support/reader.js';
import { hexTxid, type ReplicaBuilder } from '../support/replica-builder.js';

const CUSTOMERS = [
  `create table customers (id integer primary key, name text collate nocase, plan); create table noise (x);
   insert into customers values (41, 'ann', 'free'), (42, 'bob', 'free')`,
  "update customers set plan = 'team' where id = 42",
  'insert into noise values (1)',
  "insert into customers values (43, 'cy', 1.0); delete from customers where id = 41",
  "update customers set plan = 'free', name = 'Bob' where id = 42",
];

async function reader(replica: ReplicaBuilder) {
  const db = await open(replica.store, { workers: 1, logger: recorder().logger, pollInterval: 1e6 });
  onTestFinished(() => db.close());
  const lines = async (sql: string, params?) =>
    (await db.all(sql, params, { rowMode: 'array' })).map((row) =>
      row.join(' ').replaceAll(/\b0{12,15}/g, ''),
    );
  return { db, lines };
}

test('has a row for each version, with its point and the columns that changed', async () => {
  const replica = await replicaOf(CUSTOMERS);
  const { db, lines } = await reader(replica);
  const at = (number: number) => ({
    _txid: hexTxid(number),
    _time: positionAt(replica, number).time,
    _txids: 1,
  });
  const since = (number: number) => positionAt(replica, number).time;
  expect(await db.all('select * from litestream_history_customers where id = 42 order by _txid')).toEqual([
    { id: 42, name: 'bob', plan: 'free', _change: 'present', ...at(1), _since: null, _changed: null },
    {
      id: 42,
      name: 'bob',
      plan: 'team',
      _change: 'update',
      ...at(2),
      _since: since(1),
      _changed: '["plan"]',
    },
    {
      id: 42,
      name: 'Bob',
      plan: 'free',
      _change: 'update',
      ...at(5),
      _since: since(4),
      _changed: '["name","plan"]',
    },
  ]);
  expect(
    await lines(
      'select _change, rowid, name, typeof(plan) from LITESTREAM_HISTORY_Customers where _txid = ?',
      [hexTxid(4)],
    ),
  ).toEqual(['delete 41 ann text', 'insert 43 cy real']);
  expect(await lines("select count(*) from litestream_history_customers where name = 'BOB'")).toEqual(['3']);
  const past = await db.at(txid(2));
  expect(await past.get('select max(_txid) as last from litestream_history_customers')).toEqual({
    last: hexTxid(2),
  });
});

test('lists the points, and counts the TXIDs of a merged step', async () => {
  const replica = await replicaOf(CUSTOMERS);
  replica.publish(1, 2, 4);
  replica.remove(0, 2, 4);
  const { db, lines } = await reader(replica);
  expect(await db.all('select * from litestream_points')).toEqual(
    [
      [1, 1],
      [4, 3],
      [5, 1],
    ].map(([number, txids]) => ({ ...positionAt(replica, number), txids })),
  );
  expect(
    await lines(
      'select _txid, _txids, txids from litestream_history_customers join litestream_points on txid = _txid where id = 42',
    ),
  ).toEqual(['1 1 1', '4 3 3', '5 1 1']);
});

test('a constraint gives what the same test gives on every row', async () => {
  const replica = await replicaOf([
    `create table a (id integer primary key, v); create table b (id text collate nocase primary key, v);
     create table c (id, n, v, primary key (id desc, n)) without rowid; create table d (id, v); create table keys (k integer);
     insert into keys values (7), (42)`,
    ...['a', 'b', 'd'].map((table) => `${series(400)} insert into ${table} select i, zeroblob(60) from n`),
    `${series(400)} insert into c select i / 4, i % 4, zeroblob(60) from n`,
    "insert into b values ('007', 1), ('abc', 1), (x'07', 1); insert into c values ('7', 0, 1), ('abc', 0, 1)",
    ...['a', 'b', 'c', 'd'].map(
      (table) => `update ${table} set v = 0 where id % 7 = 0; delete from ${table} where id % 21 = 0`,
    ),
    "update b set id = 'ABC' where id = 'abc'",
  ]);
  const { lines } = await reader(replica);
  const time = positionAt(replica, 7).time;
  const conditions = [
    ...[
      '= 7',
      "= '7'",
      "= '7.0'",
      '= 7.0',
      "= 'ABC'",
      "= 'abc' collate binary",
      "= x'07'",
      '= null',
      '< 8',
      "> '95'",
    ],
    ...[
      "in (7, 42, 'abc', 7.0)",
      'between 40 and 43',
      'in (select k from keys)',
      '= 7 or @id = 42 and @_txids = 1',
    ],
  ].map((rest) => `@id ${rest}`);
  conditions.push(
    `@_time > '${time}'`,
    `@_time <= '${time}'`,
    `@_time >= '${time.slice(0, 19)}'`,
    '@_time > 5',
    "@_txid < '1'",
  );
  conditions.push(
    `@_txid in ('${hexTxid(7)}', '${hexTxid(9)}')`,
    "@_change = 'delete'",
    `@id = 7 or @_txid = '${hexTxid(8)}'`,
  );
  for (const table of ['a', 'b', 'c', 'd']) {
    const history = `litestream_history_${table}`;
    for (const condition of conditions.map((each) => each.replaceAll('@', ''))) {
      const sql = (from: string) =>
        `select _txid, _change, quote(id) from ${from} where ${condition} order by 1, 2, 3`;
      // A LIMIT keeps SQLite from passing the condition on.
      const whole = `(select * from ${history} limit 1e9)`;
      expect([table, condition, await lines(sql(history))]).toEqual([
        table,
        condition,
        await lines(sql(whole)),
      ]);
    }
  }
}, 120_000);

test('follows renames, reads a column as its default before it exists, and sees no change in a rebuild', async () => {
  const { db, lines } = await reader(
    await replicaOf([
      "create table users (id integer primary key, nick, gone); insert into users values (1, 'ann', 0), (2, 'bob', 0)",
      'update users set gone = 1 where id = 1',
      'alter table users rename column nick to name',
      "update users set name = 'Ann' where id = 1",
      'alter table users rename to people',
      "alter table people add column plan default 'free'",
      'create table n (plan, name, id integer primary key); insert into n select plan, name, id from people; drop table people; alter table n rename to people',
      'vacuum',
      "update people set plan = 'team' where id = 1",
      'drop table people',
      "create table people (id integer primary key, name, plan); insert into people values (1, 'new', null)",
    ]),
  );
  const story = [
    '1 present ann free ',
    '4 update Ann free ["name"]',
    '9 update Ann team ["plan"]',
    'a delete Ann team ',
    'b insert new  ',
  ];
  for (const condition of ['id = 1', '+id = 1'])
    expect(
      await lines(
        `select _txid, _change, name, plan, _changed from litestream_history_people where ${condition}`,
      ),
    ).toEqual(story);
  expect((await failure(db.all('select * from litestream_history_users'))).message).toContain(
    'no such table',
  );
  expect(
    await (await db.at(txid(4))).all('select gone from litestream_history_users where id = 1'),
  ).toHaveLength(3);
});

test('a VACUUM changes no row of a table with no key, and names that are taken get an underscore', async () => {
  const { lines } = await reader(
    await replicaOf([
      "create table t (_time, v); insert into t values (1, 'a'), (2, cast(x'ff' as text))",
      'delete from t where _time = 1',
      'vacuum',
      'create table litestream_history_u (own); insert into litestream_history_u values (5); create table u (x); create view w as select 1',
      'create table "a.b" (x); insert into "a.b" values (6)',
    ]),
  );
  expect(await lines('select _time, hex(v), _change, __time > 0 from litestream_history_t')).toEqual([
    ...['1 61 present 1', '2 FF present 1', '1 61 delete 1'],
  ]);
  expect(await lines('select x from "litestream_history_a.b"')).toEqual(['6']);
  expect(await lines('select * from litestream_history_u')).toEqual(['5']);
  expect((await failure(lines('select * from litestream_history_w'))).message).toContain(
    'keeps no rows of its own',
  );
});

test('a key reads only the points that wrote its pages, overflow pages included, and a LIMIT stops early', async () => {
  const replica = await replicaOf([
    `create table t (id text primary key, pad); ${series(3000)} insert into t select 'k' || i, randomblob(iif(i = 7, 9000, 900)) from n`,
  ]);
  for (let step = 0; step < 12; step++)
    await replica.commit(
      `update t set pad = randomblob(900) where rowid between ${1000 + 150 * step} and ${1149 + 150 * step}`,
    );
  await replica.commit("update t set pad = cast(substr(pad, 1, 8996) || 'edit' as blob) where id = 'k7'");
  const { db, lines } = await reader(replica);
  const decoded = db.stats().cacheMisses;
  expect(await lines("select _txid, _change from litestream_history_t where id = 'k7'")).toEqual([
    '1 present',
    'e update',
  ]);
  // The table has 750 pages, and the other steps wrote 450. Requests would count guesses, which depend on timing.
  expect(db.stats().cacheMisses - decoded).toBeLessThan(200);
  expect(
    await lines("select _txid from litestream_history_t where _change = 'update' order by _txid limit 1"),
  ).toEqual(['2']);
  expect(await lines("select count(*) from litestream_history_t where _change = 'update'")).toEqual(['1801']);
});

test('leaps over the compacted files that hold no page of the row, but not over a change of schema', async () => {
  const replica = await replicaOf([
    `create table t (id integer primary key, v, pad); create table noise (x); ${series(200)} insert into t select i, 0, zeroblob(900) from n`,
  ]);
  const story = {
    14: 'update t set v = 1 where id = 7',
    15: 'update t set v = 0 where id = 7',
    43: 'alter table t rename column v to w',
    58: 'delete from t where id = 7',
  };
  for (let number = 2; number <= 61; number++)
    await replica.commit(story[number] ?? 'insert into noise values (zeroblob(5000))');
  for (let last = 6; last <= 61; last += 5) replica.publish(1, last - 4, last);
  for (let last = 21; last <= 61; last += 20) replica.publish(2, last - 19, last);
  const { lines } = await reader(replica);
  const read = new Set<number>();
  replica.store.intercept = ({ operation, key }) => {
    if (operation === 'read' && key.includes('/0/')) read.add(Number(`0x${key.slice(-20, -4)}`));
  };
  const sql = 'select _txid, _change, w, _txids, _since from litestream_history_t where id = 7';
  const since = (number: number) => positionAt(replica, number - 1).time;
  expect(await lines(sql)).toEqual([
    '1 present 0 1 ',
    `e update 1 1 ${since(14)}`,
    `f update 0 1 ${since(15)}`,
    `3a delete 0 1 ${since(58)}`,
  ]);
  expect([...read].filter((number) => number > 1).sort((a, b) => a - b)).toEqual(
    [12, 42, 57].flatMap((first) => [0, 1, 2, 3, 4].map((i) => first + i)),
  );
  const results = await all(queryHistory(replica.store, 'select * from t where id = 7'));
  expect(results.map((result) => Number(`0x${result.txid}`))).toEqual([1, 14, 15, 43, 58]);
});

test('a gap, a restart and a point that expires are never passed over in silence', async () => {
  const replica = await replicaOf(CUSTOMERS);
  const sql = 'select _txids from litestream_history_customers where id = 42';
  replica.snapshot(4);
  replica.remove(0, 3);
  const { db } = await reader(replica);
  const { warnings } = await db.query(sql);
  expect(warnings).toEqual([expect.stringContaining('no file holds TXID 0000000000000003')]);

  await replica.commit("update customers set plan = 'x'");
  await replica.commit("update customers set plan = 'y'");
  replica.publish(1, 5, 7);
  replica.remove(0, 5, 7);
  expect((await failure(db.all(sql))).code).toBe('SNAPSHOT_EXPIRED');

  replica.store.clear();
  await replicaOf(CUSTOMERS, { store: replica.store, startTime: Date.UTC(2025, 5) });
  expect((await failure(db.all(sql))).message).toContain('restarted');
  await db.refresh();
  expect((await db.query(sql)).warnings).toEqual([expect.stringContaining('restarted')]);
});

test('goes on by a merged step where retention overtakes it, and can be cancelled while it waits', async () => {
  const replica = await replicaOf(CUSTOMERS);
  replica.snapshot();
  const { db, lines } = await reader(replica);
  const sql = 'select _txid, _txids from litestream_history_customers where id = 42';
  replica.store.intercept = () => new Promise(() => {});
  expect((await failure(db.all(sql, [], { timeout: 300 }))).code).toBe('TIMEOUT');
  beforeReading(replica.store, replica.key(0, 2), () => {
    replica.publish(1, 2, 4);
    replica.remove(0, 2, 4);
  });
  expect(await lines(sql)).toEqual(['1 1', '4 3', '5 1']);
  const attached = db.all('select * from old.litestream_points', [], { attach: { old: 'latest' } });
  expect((await failure(attached)).code).toBe('UNSUPPORTED');
});

test('`rowHistory` counts a row that meets the condition in either state, by any name that it has had', async () => {
  const replica = await replicaOf([
    ...CUSTOMERS,
    'alter table customers rename column plan to tier',
    'alter table customers rename to clients',
    'drop table clients',
  ]);
  const { logger, warnings } = recorder();
  const brief = async (rows: string | string[], options = {}) =>
    (await all(rowHistory(replica.store, rows, { logger, ...options }))).map(
      ({ txid, type, table, key, changed }) =>
        `${Number(txid)} ${type} ${table} ${Object.values(key)} ${changed}`.trim(),
    );
  const team = ['2 update customers 42 plan', '5 update customers 42 name,plan'];
  for (const rows of ["customers where plan = 'team'", "clients WHERE tier = 'team' -- paid"])
    expect(await brief(rows)).toEqual(team);
  expect(await brief(['noise', 'clients where id in (41, 43) and id > 0'])).toEqual([
    ...[
      '1 present customers 41',
      '3 insert noise 1',
      '4 delete customers 41',
      '4 insert customers 43',
      '8 delete clients 43',
    ],
  ]);
  expect(
    await brief('customers where id = (select x + 41 from noise)', { since: txid(3), until: txid(6) }),
  ).toEqual([team[1]]);
  expect(warnings).toEqual([]);
  expect(await brief('clients where id = 9', { since: '2020-01-01' })).toEqual([]);
  expect(warnings).toEqual([
    expect.stringContaining('starts at its earliest point'),
    expect.stringContaining('no row met'),
  ]);
  for (const [rows, why] of [
    ['custmers where id = 1', 'no table "custmers"'],
    ['clients where idd = 1', 'no such column: idd'],
    ['clients where id = = 1', 'syntax error'],
    ['clients id = 1', 'give a table and a condition'],
    ['clients where 1) or (1', 'parentheses'],
    ['clients where 1; select 1', 'semicolon'],
    ['clients where id = ?', 'parameter'],
  ])
    expect((await failure(brief(rows))).message).toContain(why);
});

test('`history --rows` prints only the cells that changed', async () => {
  const args = [
    'history',
    await urlOf((await replicaOf(CUSTOMERS)).store),
    '--rows',
    'customers where id >= 42',
  ];
  const [table, json] = await Promise.all([runCli(args), runCli([...args, '--format', 'ndjson'])]);
  expect(table.stdout).toMatch(/0002 +update +customers +id=42 +plan='free' +plan='team'\n/);
  expect(json.stdout).toContain('"new":{"id":43,"name":"cy","plan":1.0}');
});
