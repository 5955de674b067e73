import { expect, test } from 'vitest';
import { quietLogger } from '../formats/v03/support.js';
import { TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { FOREVER, refusal, start } from './client.js';

/** TXID 3 deletes the rows above 10, and changes row 1. */
async function accident() {
  const replica = await TaggedReplica.create(15);
  await replica.commit('create table other (x); insert into other values (1)');
  await replica.commit(
    "delete from t where id > 10; update t set tag = x'00ff' where id = 1; update other set x = 1 << 60",
  );
  return replica;
}

test('a diff gives the tables, then the rows a page at a time, then the script that undoes it', async () => {
  const replica = await accident();
  const server = await start(replica.store);
  expect((await server.get('/diff?from=txid:1')).body).toMatchObject({
    from: { txid: hexTxid(1) },
    to: { txid: hexTxid(3) },
    schema: [{ type: 'create', object: 'table', name: 'other' }],
    tables: expect.arrayContaining([{ table: 't', inserts: 0, updates: 1, deletes: 5 }]),
  });

  const page = async (fields: object) =>
    (await server.post('/diff/rows', { from: 'txid:2', ...fields })).body;
  expect(await page({ table: 't', limit: 2 })).toMatchObject({
    columns: ['id', 'tag', 'pad'],
    rows: [
      {
        type: 'update',
        key: { id: 1 },
        old: { tag: 'v1' },
        new: { tag: { $blob: 'AP8=' } },
        changed: ['tag'],
      },
      { type: 'delete', key: { id: 11 }, new: null },
    ],
    next: 2,
  });
  expect(await page({ table: 't', offset: 5 })).toMatchObject({ rows: [{ key: { id: 15 } }], next: null });
  expect((await page({ table: 'other' })).rows[0].new).toEqual({ x: { $int: String(2n ** 60n) } });

  const undo = await server.get('/diff/undo?from=txid:2&to=txid:3');
  expect(undo.headers['content-disposition']).toBe(
    `attachment; filename="undo-${hexTxid(2)}-${hexTxid(3)}.sql"`,
  );
  expect((await server.get('/diff/undo?from=txid:2&table=other')).body).not.toContain("'v1'");
  await replica.commit(undo.body);
  expect(replica.at(4).rows).toEqual(replica.at(2).rows);
});

test('find gives the point at which a condition came to hold', async () => {
  const server = await start((await accident()).store);
  const find = (fields: object) => server.post('/find', fields);
  expect((await find({ condition: 'count(*) < 15 from t' })).body).toMatchObject({
    outcome: 'found',
    first: { txid: hexTxid(3) },
    before: { txid: hexTxid(2) },
  });
  expect((await find({ condition: 'count(*) < 15 from t', until: 'txid:2' })).body.outcome).toBe('never');
  expect(refusal(await find({ condition: 'nonsense' }))).toBe('400 SQL_ERROR');
  expect(refusal(await find({ condition: "litestream_set_time('txid:1')" }))).toBe('400 INVALID_ARGUMENT');
});

test('mistakes are named, and the limits hold', async () => {
  const replica = await accident();
  const server = await start(replica.store, { limits: { resultBytes: 4000 }, logger: quietLogger() });
  for (const [path, outcome] of [
    ['/diff', '400 INVALID_ARGUMENT'],
    ['/diff?from=soon', '400 INVALID_TIME'],
    ['/diff?from=txid:9', '404 POINT_UNAVAILABLE'],
    ['/diff?from=txid:1&too=txid:2', '400 INVALID_ARGUMENT'],
    ['/diff/rows?from=txid:1', '400 INVALID_ARGUMENT'],
    ['/diff/rows?from=txid:1&table=missing', '400 INVALID_ARGUMENT'],
    ['/diff/rows?from=txid:1&table=t&limit=1001', '400 INVALID_ARGUMENT'],
    ['/diff/undo?from=txid:2', '422 LIMIT_EXCEEDED'],
    ['/find', '400 INVALID_ARGUMENT'],
  ])
    expect([path, refusal(await server.get(path))]).toEqual([path, outcome]);
  const { rows, next } = (await server.get('/diff/rows?from=txid:2&table=t')).body;
  expect([rows.length, next]).toEqual([2, 2]);
  expect((await server.get('/diff?from=txid:1&to=2999-01-01')).body.warnings).toEqual([
    expect.stringContaining('is in the future'),
  ]);

  const hasty = await start(replica.store, { timeout: 300 });
  const searches = [1, 2, 3].map(() => hasty.post('/find', { condition: FOREVER }));
  expect((await Promise.all(searches)).map(refusal)).toEqual(Array(3).fill('504 TIMEOUT'));
});

test('every route that tells of the data needs the token', async () => {
  const server = await start((await accident()).store, { token: 'secret', snapshots: true });
  const paths = '/info /diff /diff/rows /diff/undo /find /dashboards /dashboard /query /snapshot/1.db'.split(
    ' ',
  );
  for (const path of paths)
    expect([path, refusal(await server.get(path))]).toEqual([path, '401 UNAUTHORIZED']);
  expect(refusal(await server.send('POST', '/verify'))).toBe('401 UNAUTHORIZED');
});

test('chosen rows narrow a diff, its pages and its script', async () => {
  const replica = await accident();
  const server = await start(replica.store);
  const scope = { from: 'txid:2', rows: ['t where id in (1, 12)'], related: true };
  const tables = [{ table: 't', inserts: 0, updates: 1, deletes: 1 }];
  expect((await server.post('/diff', scope)).body.tables).toEqual(tables);
  expect((await server.post('/diff/rows', { ...scope, table: 't' })).body.rows).toHaveLength(2);
  const deleted = await server.post('/diff/rows', { ...scope, table: 't', type: 'delete' });
  expect(deleted.body).toMatchObject({ rows: [{ key: { id: 12 } }], total: 1, next: null });
  expect((await server.post('/diff/undo', { ...scope, summary: true })).body).toMatchObject({
    from: { txid: hexTxid(2) },
    tables: [{ ...tables[0], columns: ['tag'] }],
  });
  await replica.query((await server.post('/diff/undo', { ...scope, skipColumns: ['t.tag'] })).body);
  expect(await replica.query('select id, typeof(tag) as tag from t where id in (1, 11, 12)')).toEqual([
    { id: 1, tag: 'blob' },
    { id: 12, tag: 'text' },
  ]);
  expect((await server.get('/diff?from=txid:2&rows=t+where+id=99')).body.warnings).toEqual([
    '"t where id=99" matches no changed row',
  ]);
  for (const fields of [{ rows: 't where nothing' }, { rows: [1] }, { fill: 'x' }, { fill: { 't.x': {} } }])
    expect((await server.post('/diff/undo', { from: 'txid:2', ...fields })).status).toBe(400);
});
