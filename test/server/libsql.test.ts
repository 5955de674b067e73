import { createClient } from '@libsql/client/http';
import { describe, expect, test } from 'vitest';
import { fixture } from '../support/fixtures.mjs';
import { retag, TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { type Client, refusal, share, start } from './client.js';

const shop = fixture('shop');
const shared = await share(shop.url);
const plain = ({ rows }: { rows: object[] }) => rows.map((row) => ({ ...row }));
const execute = (sql: string) => ({ type: 'execute', stmt: { sql } });

/** One stream, for what @libsql/client does not send. */
function streamOn(server: Client) {
  let baton = null;
  return async (requests: object[], headers?: Record<string, string>) => {
    const reply = await server.post('/v3/pipeline', { baton, requests }, headers);
    baton = reply.body.baton;
    return { ...reply, results: reply.body.results, txid: reply.headers['litetap-txid'] };
  };
}

describe('@libsql/client', () => {
  test('statements, batches and scripts', async () => {
    const { url } = await start(shop.url, { token: 'secret' });
    const client = createClient({ url, authToken: 'secret' });
    const statements = Object.values(shop.queries);
    const expected = Object.keys(shop.queries).map((name) => shop.latest.results[name]);
    expect((await Promise.all(statements.map((sql) => client.execute(sql)))).map(plain)).toEqual(expected);
    for (const mode of ['read', 'write', 'deferred'] as const)
      expect((await client.batch(statements, mode)).map(plain)).toEqual(expected);
    await client.executeMultiple("begin; select ';'; commit");
    await expect(createClient({ url }).execute('select 1')).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
  });

  test('values keep their types', async () => {
    const client = createClient({ url: shared.url, intMode: 'bigint' });
    const values = {
      integer: -(2n ** 63n),
      real: 2,
      text: 'é\n"😀',
      null: null,
      blob: new Uint8Array([0, 255]).buffer,
    };
    for (const [type, v] of Object.entries(values)) {
      expect(plain(await client.execute('select :v as v, typeof(:v) as type', { v }))).toEqual([{ v, type }]);
      expect(plain(await client.execute('select ? as v', [v]))).toEqual([{ v }]);
    }
    expect(plain(await client.execute('select -1e999 as v'))).toEqual([{ v: Number.NEGATIVE_INFINITY }]);
  });

  test('errors carry their cause', async () => {
    const client = createClient({ url: shared.url });
    await expect(client.execute('select nonsense')).rejects.toThrow(/SQLITE_ERROR.*no such column/);
    await expect(client.execute("attach ':memory:' as other")).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    await expect(client.batch(['select 1', 'delete from orders'], 'write')).rejects.toMatchObject({
      code: 'SQLITE_READONLY',
      statementIndex: 1,
    });
  });

  test.each(['read', 'write'] as const)('a %s transaction stays on its snapshot', async (mode) => {
    const replica = await TaggedReplica.create();
    const server = await start(replica.store);
    const client = createClient({ url: server.url });
    const tx = await client.transaction(mode);
    await tx.execute('select 1');
    await replica.advanceTo(3);
    await server.query('select 1', { minTxid: '3' });
    expect(plain(await client.execute(TAGS))).toEqual(replica.at(3).rows);
    await expect(tx.execute('delete from t')).rejects.toMatchObject({ code: 'SQLITE_READONLY' });
    expect(plain(await tx.execute(TAGS))).toEqual(replica.at(1).rows);
    expect(await server.metric('pending_pages')).toBeGreaterThan(0);
    await tx.commit();
    expect([await server.metric('pending_pages'), await server.metric('open_transactions')]).toEqual([0, 0]);
  });

  test('open transactions are limited, and do not keep plain statements out', async () => {
    const client = createClient({ url: (await start(shop.url, { limits: { connections: 1 } })).url });
    const tx = await client.transaction('read');
    await tx.execute('select 1');
    await expect(client.batch(['select 1'])).rejects.toThrow(/BUSY.*--max-transactions/);
    await client.execute('select 1');
    await tx.rollback();
    await client.batch(['select 1']);
  });

  test('an idle transaction expires', async () => {
    const server = await start(shop.url, { streamTimeout: 20 });
    const tx = await createClient({ url: server.url }).transaction('read');
    await tx.execute('select 1');
    await server.untilMetric('open_transactions', 0);
    await expect(tx.execute('select 1')).rejects.toMatchObject({ code: 'STREAM_EXPIRED' });
  });
});

test('a baton is good for one use', async () => {
  const server = shared;
  const send = (baton: unknown, ...requests: object[]) => server.post('/v2/pipeline', { baton, requests });
  const first = (await send(null)).body.baton;
  const second = (await send(first)).body.baton;
  expect([second.length, second === first]).toEqual([32, false]);
  expect(refusal(await send(first))).toBe('400 STREAM_EXPIRED');
  expect(refusal(await send(7))).toBe('400 INVALID_ARGUMENT');
  expect((await send(second, { type: 'close' }, execute('select 1'))).body).toMatchObject({
    baton: null,
    results: [{ type: 'ok' }, { type: 'error', error: { code: 'STREAM_EXPIRED' } }],
  });
});

test('a stream keeps its pragmas, temp tables and trip in time to itself', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(2);
  const server = await start(replica.store, { workers: 1 });
  const look = execute("select 'a' like 'A', (select count(*) from temp.sqlite_schema), litestream_txid()");
  const seen = async (stream: ReturnType<typeof streamOn>) =>
    (await stream([look])).results[0].response.result.rows[0].map(({ value }: { value: string }) => value);
  const mine = streamOn(server);
  const changes = [
    "pragma litestream_time = 'txid:1'",
    'pragma case_sensitive_like = on',
    'create temp table x (y)',
  ];
  await mine(changes.map(execute));
  expect(await seen(mine)).toEqual(['0', '1', hexTxid(1)]);
  expect(await seen(streamOn(server))).toEqual(['1', '0', hexTxid(2)]);
  await mine([{ type: 'close' }]);
  expect(await seen(streamOn(server))).toEqual(['1', '0', hexTxid(2)]);
});

test('minTxid holds for each new snapshot, and does not move a transaction', async () => {
  const replica = await TaggedReplica.create();
  const stream = streamOn(await start(replica.store, { pollInterval: 3_600_000, txidTimeout: 30_000 }));
  await replica.advanceTo(2);
  expect((await stream([execute('/* c */ begin immediate;')], { 'litetap-min-txid': '2' })).txid).toBe(
    hexTxid(2),
  );
  await replica.advanceTo(3);
  const later = { 'litetap-min-txid': '3' };
  expect((await stream([execute(TAGS), execute('commit')], later)).txid).toBe(hexTxid(2));
  expect((await stream([execute(TAGS)], later)).txid).toBe(hexTxid(3));
});

test('version 3: describe, autocommit, stored SQL, conditions and cursors', async () => {
  const server = shared;
  expect([(await server.get('/v3')).status, (await server.get('/v3-protobuf')).status]).toEqual([200, 404]);
  const one = { sql: 'select 1 as a' };
  const steps = [
    { stmt: { sql: 'select nonsense' } },
    { stmt: one, condition: { type: 'ok', step: 0 } },
    {
      stmt: one,
      condition: {
        type: 'or',
        conds: [
          { type: 'ok', step: 1 },
          { type: 'error', step: 1 },
        ],
      },
    },
    { stmt: one, condition: { type: 'and', conds: [{ type: 'error', step: 0 }, { type: 'is_autocommit' }] } },
  ];
  const { results } = await streamOn(server)([
    { type: 'store_sql', sql_id: 1, sql: 'select :x as a, ?' },
    { type: 'describe', sql_id: 1 },
    { type: 'close_sql', sql_id: 1 },
    { type: 'execute', stmt: { sql_id: 1 } },
    { type: 'batch', batch: { steps } },
    { type: 'execute', stmt: { ...one, want_rows: false } },
    execute('savepoint s'),
    { type: 'get_autocommit' },
    { type: 'other' },
  ]);
  const rows = [[{ type: 'integer', value: '1' }]];
  expect(results).toMatchObject([
    { response: { type: 'store_sql' } },
    {
      response: {
        result: { params: [{ name: ':x' }, { name: null }], is_readonly: true, is_explain: false },
      },
    },
    { response: { type: 'close_sql' } },
    { error: { message: 'no SQL is stored under sql_id 1' } },
    {
      response: {
        result: { step_results: [null, null, null, { rows }], step_errors: [{}, null, null, null] },
      },
    },
    { response: { result: { cols: [{ name: 'a' }], rows: [] } } },
    { type: 'ok' },
    { response: { is_autocommit: false } },
    { error: { code: 'INVALID_ARGUMENT' } },
  ]);
  const { body } = await server.post('/v3/cursor', { baton: null, batch: { steps } });
  expect(JSON.parse(`[${body.trimEnd().split('\n')}]`)).toMatchObject([
    { baton: expect.any(String) },
    { type: 'step_error', step: 0 },
    { type: 'step_begin', step: 3, cols: [{ name: 'a' }] },
    { type: 'row', row: rows[0] },
    { type: 'step_end' },
  ]);
});

test('the limits hold for a whole pipeline', async () => {
  const stream = streamOn(await start(shop.url, { limits: { resultBytes: 10_000 } }));
  const large = execute('select zeroblob(4000)');
  const store = (id: number) => ({ type: 'store_sql', sql_id: id, sql: ' '.repeat(200_000) });
  const pair = [{ type: 'ok' }, { error: { code: 'LIMIT_EXCEEDED' } }];
  expect((await stream([large, large, store(1), store(2)])).results).toMatchObject([...pair, ...pair]);
  const steps = Array.from({ length: 5000 }, () => ({}));
  const batch = { type: 'batch', batch: { steps } };
  expect(refusal(await stream([batch, batch]))).toBe('422 LIMIT_EXCEEDED');
});

test('a pipeline of statements that never reach a worker still ends at the timeout', async () => {
  const stream = streamOn(await start(shop.url, { timeout: 100 }));
  const stored = { type: 'store_sql', sql_id: 1, sql: 'select 1;'.repeat(25_000) };
  const failing = Array.from({ length: 9000 }, () => ({ type: 'execute', stmt: { sql_id: 1 } }));
  expect((await stream([stored, ...failing])).results.at(-1).error.code).toBe('TIMEOUT');
});

test('a transaction whose snapshot has expired never moves to a newer one', async () => {
  const replica = await TaggedReplica.create(2000);
  const server = await start(replica.store);
  const tx = await createClient({ url: server.url }).transaction('read');
  await tx.execute('select 1');
  await replica.commit(retag('new'));
  replica.snapshot();
  replica.remove(0);
  await server.query('select 1', { minTxid: '2' });
  for (let attempt = 0; attempt < 2; attempt++)
    await expect(tx.execute(TAGS)).rejects.toMatchObject({ code: 'SNAPSHOT_EXPIRED' });
});

test('a stream without state never expires, on any server, and one that has state does', async () => {
  const [server, other] = [await start(shop.url, { streamTimeout: 1 }), shared];
  const batonAfter = async (...requests: object[]) =>
    (await server.post('/v3/pipeline', { requests })).body.baton;
  const resume = async (baton: string, on: Client = server) =>
    (await on.post('/v3/pipeline', { baton, requests: [execute('select 1')] })).status;
  const stateless = await batonAfter(...['begin', 'pragma table_info(orders)', 'commit'].map(execute));
  const stateful = [
    await batonAfter(execute('pragma case_sensitive_like = on')),
    await batonAfter(execute('create temp table x (y)')),
    await batonAfter(execute(`pragma litestream_time = 'txid:${shop.latest.txid}'`)),
    await batonAfter({ type: 'store_sql', sql_id: 1, sql: 'select 1' }),
    await batonAfter(execute('begin')),
  ];
  await server.untilMetric('open_transactions', 0);
  expect(await Promise.all(stateful.map((baton) => resume(baton)))).toEqual(Array(5).fill(400));
  expect((await server.post('/v3/pipeline', { baton: stateless, requests: 7 })).status).toBe(400);
  expect([await resume(stateless), await resume(stateless, other)]).toEqual([200, 200]);
});

test('a trip that would end with its stream is an error, and a point in the URL lasts', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(2);
  const server = await start(replica.store);
  const client = createClient({ url: server.url });
  const trip = "pragma litestream_time = 'txid:1'";
  await expect(client.execute(trip)).rejects.toThrow(/would not last.*\/at\//);
  await expect(client.execute("select litestream_set_time('txid:1')")).rejects.toThrow(/would not last/);
  await expect(client.executeMultiple(`select 1; ${trip}`)).rejects.toThrow(/would not last/);
  await client.execute("pragma litestream_time = 'latest'");
  const steps = [trip, TAGS].map((sql) => ({ stmt: { sql } }));
  expect(await server.post('/v1/batch', { batch: { steps } })).toMatchObject({
    body: { result: { step_errors: [null, null] } },
    headers: { 'litetap-txid': hexTxid(1) },
  });

  const time = new Date(replica.timeOf(1)).toISOString().replace('T', ' ');
  for (const point of ['txid:1', time]) {
    const past = createClient({ url: `${server.url}/at/${point}/` });
    expect(plain(await past.execute(TAGS))).toEqual(replica.at(1).rows);
    replica.store.takeCost();
    expect((await past.batch([TAGS], 'read')).map(plain)).toEqual([replica.at(1).rows]);
    expect(replica.store.takeCost().reads).toBe(0);
    await expect(past.execute("pragma litestream_time = 'latest'")).rejects.toThrow(/point in this URL/);
  }
  await expect(createClient({ url: `${server.url}/at/txid:1` }).execute(TAGS)).rejects.toThrow(/last slash/);
  await expect(createClient({ url: `${server.url}/at/txid:9/` }).execute(TAGS)).rejects.toThrow(
    /POINT_UNAVAILABLE/,
  );
});

test('a WebSocket is refused with advice, and another upgrade is passed over', async () => {
  const server = shared;
  const asking = (upgrade: string) => server.get('/healthz', { connection: 'upgrade', upgrade });
  expect(await asking('websocket')).toMatchObject({ status: 400, body: { error: { message: /http:\/\// } } });
  expect((await asking('h2c')).status).toBe(200);
});
