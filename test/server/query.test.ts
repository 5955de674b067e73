import { describe, expect, test } from 'vitest';
import { fixture } from '../support/fixtures.mjs';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { refusal, share, start } from './client.js';

const shop = fixture('shop');
const shared = await share(shop.url);
const NO_POLLS = { pollInterval: 3_600_000 };

test('answers as native SQLite does, at each TXID of a real replica', async () => {
  const server = shared;
  for (const { txid, results } of shop.states) {
    for (const [name, sql] of Object.entries(shop.queries)) {
      const { body } = await server.query(sql, { at: `txid:${txid}` });
      expect(body).toMatchObject({ txid, rows: results[name] });
    }
  }
  const { body, headers } = await server.query('select 1 as a');
  expect(Object.keys(body)).toEqual(['columns', 'rows', 'txid', 'time', 'stats']);
  expect([body.txid, headers['litetap-txid']]).toEqual([shop.latest.txid, shop.latest.txid]);
});

test('values lose nothing, in either direction', async () => {
  const server = shared;
  const values = [
    [{ $int: '9223372036854775807' }, 'integer'],
    [{ $int: '-9007199254740993' }, 'integer'],
    [9007199254740991, 'integer'],
    [0.1, 'real'],
    [1e300, 'real'],
    [{ $float: '-Infinity' }, 'real'],
    [{ $blob: 'AP/+' }, 'blob'],
    [{ $blob: '' }, 'blob'],
    ['a\0\n"<é😀', 'text'],
    ['{"$int":"1"}', 'text'],
    [null, 'null'],
  ];
  for (const [value, type] of values) {
    const named = await server.query('select :v as v, typeof(:v) as type', { params: { v: value } });
    expect(named.body.rows).toEqual([{ v: value, type }]);
    const placed = await server.query('select ? as v, 2 as v', { params: [value], rowMode: 'array' });
    expect(placed.body).toMatchObject({ columns: ['v', 'v'], rows: [[value, 2]] });
  }
  const { body } = await server.query("select x'01' as __proto__");
  expect(JSON.stringify(body.rows)).toBe('[{"__proto__":{"$blob":"AQ=="}}]');
});

test('a bad request is told what is wrong', async () => {
  const server = shared;
  const one = (value: unknown) => ({ sql: 'select ?', params: [value] });
  const cases: [body: unknown, outcome: string, message: RegExp][] = [
    ['select 1', '400 INVALID_ARGUMENT', /not valid JSON/],
    ['[]', '400 INVALID_ARGUMENT', /JSON object/],
    [{}, '400 INVALID_ARGUMENT', /sql must be/],
    [{ sql: 'select 1', mintxid: '1' }, '400 INVALID_ARGUMENT', /no field "mintxid"/],
    [{ sql: 'select 1', minTxid: 10 }, '400 INVALID_ARGUMENT', /minTxid must be text/],
    [{ sql: 'select 1', minTxid: 'xyz' }, '400 INVALID_ARGUMENT', /not a TXID/],
    [{ sql: 'select 1', rowMode: 'csv' }, '400 INVALID_ARGUMENT', /rowMode/],
    [{ sql: 'select 1', at: 'soon' }, '400 INVALID_TIME', /soon/],
    [{ sql: 'select 1', at: '2001-01-01' }, '404 POINT_UNAVAILABLE', /earliest/],
    [{ sql: 'select 1; select 2' }, '400 INVALID_ARGUMENT', /more than one/],
    [{ sql: 'select * from nothing_here' }, '400 SQL_ERROR', /no such table/],
    [{ sql: 'delete from orders' }, '403 READ_ONLY', /read only/],
    ['{"sql":"select ?","params":[9007199254740993]}', '400 INVALID_ARGUMENT', /lost digits/],
    [one({ $int: '9223372036854775808' }), '400 INVALID_ARGUMENT', /64 bits/],
    [one({ $int: '' }), '400 INVALID_ARGUMENT', /digits/],
    [one({ $blob: 'not base64!' }), '400 INVALID_ARGUMENT', /base64/],
    [one({ $float: 'NaN' }), '400 INVALID_ARGUMENT', /parameter 1/],
    [one([1]), '400 INVALID_ARGUMENT', /parameter 1/],
  ];
  for (const [body, outcome, message] of cases) {
    const reply = await server.post('/query', body);
    expect([refusal(reply), reply.body.error.message]).toEqual([outcome, expect.stringMatching(message)]);
  }
  expect(await server.send('PUT', '/query')).toMatchObject({ status: 405, headers: { allow: 'GET, POST' } });
  expect(refusal(await server.get('/db/shop/status'))).toBe('404 NOT_FOUND');
  expect((await server.get('/databases')).body).toEqual({ databases: null });
});

test('no statement leaves anything behind for the next caller', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(4);
  const server = await start(replica.store, { workers: 1 });
  const refused = {
    'create temp table t (x)': '400 NEEDS_CONNECTION',
    'pragma case_sensitive_like = on': '400 NEEDS_CONNECTION',
    begin: '400 NEEDS_CONNECTION',
    "attach ':memory:' as other": '400 UNSUPPORTED',
    "vacuum into 'copy.db'": '400 UNSUPPORTED',
    'pragma litestream_poll_interval = 3600000': '400 UNSUPPORTED',
    "pragma litestream_time = 'txid:1'": '400 INVALID_ARGUMENT',
    'select "LITESTREAM_SET_TIME"(\'txid:1\')': '400 INVALID_ARGUMENT',
  };
  for (const [at, txid] of [
    ['latest', 4],
    ['txid:3', 3],
  ] as const) {
    for (const [sql, outcome] of Object.entries(refused)) {
      expect([sql, refusal(await server.query(sql, { at }))]).toEqual([sql, outcome]);
      expect((await server.query(TAGS, { at })).body).toMatchObject(replica.at(txid));
    }
  }
  expect((await server.query("select 'a' like 'A' as same")).body.rows).toEqual([{ same: 1 }]);
  expect((await server.query('select litestream_time()', { at: 'txid:2' })).status).toBe(200);
});

describe('at', () => {
  test('asking for a point again costs no request', async () => {
    const replica = await TaggedReplica.create();
    await replica.advanceTo(5);
    const server = await start(replica.store, NO_POLLS);
    for (const at of ['txid:2', new Date(replica.timeOf(2) + 1).toISOString(), replica.timeOf(2) + 2]) {
      await server.query(TAGS, { at });
      replica.store.takeCost();
      expect((await server.query(TAGS, { at })).body).toMatchObject(replica.at(2));
      expect(replica.store.takeCost()).toEqual({ lists: 0, reads: 0, bytes: 0 });
    }
  });

  test('a time after the newest transaction is looked up again, as more may come before it', async () => {
    const replica = await TaggedReplica.create();
    const server = await start(replica.store, NO_POLLS);
    const at = replica.timeOf(1) + 60_000;
    expect((await server.query(TAGS, { at })).body).toMatchObject(replica.at(1));
    await replica.advanceTo(2);
    expect((await server.query(TAGS, { at })).body).toMatchObject(replica.at(2));
  });

  test('a point of the history before a restart is forgotten', async () => {
    const replica = await TaggedReplica.create();
    await replica.advanceTo(3);
    const server = await start(replica.store);
    await server.query(TAGS, { at: 'txid:1' });
    replica.store.clear();
    const other = await TaggedReplica.create(50, { store: replica.store, tag: 'new', startTime: Date.now() });
    await server.untilMetric('databases{state="restarted"}', 1);
    expect((await server.query(TAGS, { at: 'txid:1' })).body).toMatchObject(other.at(1));
  });
});

describe('minTxid', () => {
  test('a server that is behind catches up first', async () => {
    const replica = await TaggedReplica.create();
    const server = await start(replica.store, { ...NO_POLLS, txidTimeout: 30_000 });
    await replica.advanceTo(2);
    expect((await server.query(TAGS)).body).toMatchObject(replica.at(1));
    expect((await server.query(TAGS, { minTxid: hexTxid(2) })).body).toMatchObject(replica.at(2));
    await replica.advanceTo(3);
    expect((await server.query(TAGS, {}, { 'litetap-min-txid': '3' })).body).toMatchObject(replica.at(3));
  });

  test('one that cannot says so, with a status that balancers retry', async () => {
    const replica = await TaggedReplica.create();
    await replica.advanceTo(2);
    const server = await start(replica.store, { txidTimeout: 50 });
    const reply = await server.query(TAGS, { minTxid: '9' });
    expect([refusal(reply), reply.headers['retry-after']]).toEqual(['503 STALE', '1']);
    expect(refusal(await server.query(TAGS, { minTxid: '2', at: 'txid:1' }))).toBe('400 INVALID_ARGUMENT');
  });
});

test('attach joins other points, says which TXID each name meant, and finds each once', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(3);
  const server = await start(replica.store, { pollInterval: 3_600_000, maxRows: 2 });
  const sql =
    'select a.tag, b.tag, n.tag from a.t a join b.t b using (id) join main.t n using (id) where id = 45';
  const fields = { attach: { a: 'txid:1', b: replica.timeOf(2) }, rowMode: 'array' };
  const attached = { a: { txid: hexTxid(1) }, b: { txid: hexTxid(2) } };
  const expected = { txid: hexTxid(3), rows: [['v1', 'v2', 'v3']], attached };
  expect((await server.query(sql, fields)).body).toMatchObject(expected);
  replica.store.takeCost();
  const search = new URLSearchParams({ sql, ...fields, attach: JSON.stringify(fields.attach) });
  expect((await server.get(`/query?${search}`)).body).toMatchObject(expected);
  expect(replica.store.requests).toEqual([]);
  expect((await server.query('select id from a.t', { ...fields, truncate: true })).body).toMatchObject({
    truncated: true,
    attached,
  });

  const live = await server.events('POST', '/live', { sql, ...fields, truncate: true });
  expect(await live.next('result')).toMatchObject(expected);
  await replica.commit("update t set tag = 'v4'");
  await server.query('select 1', { minTxid: '4' });
  expect(await live.next('result')).toMatchObject({ rows: [['v1', 'v2', 'v4']], attached });

  const many = Object.fromEntries(Array.from({ length: 11 }, (_, i) => [`p${i}`, 'latest']));
  for (const attach of ['txid:1', ['txid:1'], { a: null }, { main: 'txid:1' }])
    expect(refusal(await server.query('select 1', { attach }))).toBe('400 INVALID_ARGUMENT');
  expect(refusal(await server.query('select 1', { attach: many }))).toBe('422 LIMIT_EXCEEDED');
  expect(refusal(await server.query('select 1', { attach: { a: 'txid:9' } }))).toBe('404 POINT_UNAVAILABLE');
  expect(refusal(await server.query('select * from a.t'))).toBe('400 SQL_ERROR');
});

test('a whole $float is bound as a REAL, and the values beside it keep their types', async () => {
  const sql = 'select 5 / ?, 5 / ?, typeof(?), typeof(?), 1 << 53';
  const { body } = await shared.query(sql, { params: [{ $float: '2.0' }, 2, true, 0.5], rowMode: 'array' });
  expect(body.rows).toEqual([[2.5, 2, 'integer', 'real', { $int: '9007199254740992' }]]);
  const named = await shared.query('select typeof(:x) as x, :n as n', {
    params: { x: { $float: '2' }, n: 7 },
  });
  expect(named.body.rows).toEqual([{ x: 'real', n: 7 }]);
});
