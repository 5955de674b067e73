import { expect, onTestFinished, test, vi } from 'vitest';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { refusal, start } from './client.js';

const NO_POLLS = { pollInterval: 3_600_000 };

test('it lists the points that can be reached, and each can be queried', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(6);
  replica.publish(1, 2, 4);
  replica.remove(0, 2, 4);
  const server = await start(replica.store);
  const { points } = (await server.get('/history')).body;
  const txids = [1, 4, 5, 6];
  expect(points).toEqual(
    txids.map((n) => ({ txid: hexTxid(n), time: new Date(replica.timeOf(n)).toISOString() })),
  );
  for (const n of txids)
    expect((await server.query(TAGS, { at: `txid:${n}` })).body).toMatchObject(replica.at(n));
  const levelOf = async (txid) => (await server.get(`/history/level?txid=${txid}`)).body.level;
  expect(await Promise.all([3, 4, 5, 7].map(levelOf))).toEqual([null, 1, 0, 0]);
  expect(refusal(await server.get('/history/level?txid=soon'))).toBe('400 INVALID_ARGUMENT');
  expect((await server.get('/history?limit=2')).body.points).toEqual([points[0], points[3]]);
  expect((await server.get('/history?limit=1')).body.points).toEqual([points[3]]);
  for (const limit of ['0', '1001', 'all'])
    expect(refusal(await server.get(`/history?limit=${limit}`))).toBe('400 INVALID_ARGUMENT');
});

test('a damaged file’s point is left out', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(3);
  replica.snapshot();
  replica.store.put(replica.key(0, 2), Buffer.from('<html>'));
  const { points } = (await (await start(replica.store)).get('/history')).body;
  expect(points).toMatchObject([{ txid: hexTxid(1) }, { txid: hexTxid(3) }]);
});

test('thousands of files are thinned before any is read, and a refresh reads few', async () => {
  const replica = await TaggedReplica.create(4, { pageSize: 512 });
  const { commit, pages } = replica.changes(1);
  const touch = () => replica.commitPages({ commit, pages: new Map([...pages].slice(0, 1)) });
  while (replica.txid < 3000) touch();
  replica.snapshot();
  const server = await start(replica.store, NO_POLLS);
  replica.store.takeCost();

  const { points } = (await server.get('/history')).body;
  const txids: number[] = points.map(({ txid }: { txid: string }) => Number.parseInt(txid, 16));
  expect([txids.length, txids[0], txids.at(-1)]).toEqual([200, 1, 3000]);
  expect(txids.map((txid) => Math.floor((txid - 1) / 15))).toEqual([...txids.keys()]);
  expect(replica.store.takeCost()).toMatchObject({ reads: 200, bytes: 20_000 });
  await server.get('/history');
  expect(replica.store.requests).toEqual([]);

  while (replica.txid < 3010) touch();
  vi.setSystemTime(Date.now() + 6000);
  onTestFinished(() => void vi.useRealTimers());
  expect((await server.get('/history')).body.points.at(-1).txid).toBe(hexTxid(3010));
  expect(replica.store.takeCost().reads).toBeLessThan(10);
});

test('a row’s versions, a figure over time, and an earlier match', async () => {
  const replica = await TaggedReplica.create(4);
  for (const tag of ["'a'", '2.0', "'a'"]) await replica.commit(`update t set tag = ${tag} where id = 1`);
  const server = await start(replica.store, NO_POLLS);
  expect((await server.post('/history/rows', { rows: 't where id = 1', limit: 2 })).body).toMatchObject({
    versions: [
      { txid: hexTxid(3), type: 'update', key: { id: 1 }, old: { tag: 'a' }, changed: ['tag'] },
      { txid: hexTxid(4), new: { tag: 'a' } },
    ],
    truncated: true,
  });

  const sql = 'select count(*) as n from t where tag = ?';
  const series = (fields: object) => server.post('/history/series', { sql, params: ['a'], ...fields });
  expect((await series({ every: 2000, since: '2020-01-01' })).body).toMatchObject({
    columns: ['n'],
    rows: [
      { txid: hexTxid(1), values: [0] },
      { txid: hexTxid(3), values: [0] },
    ],
    warnings: [expect.stringContaining('earliest point')],
  });
  expect((await series({})).body.rows).toHaveLength(4);
  expect(refusal(await series({ every: 1, until: '2025-01-02' }))).toBe('422 LIMIT_EXCEEDED');
  expect(refusal(await series({ sql: 'select id from t', params: [] }))).toBe('400 INVALID_ARGUMENT');

  const find = async (fields?: object) =>
    (await server.post('/find', { condition: sql, params: ['a'], ...fields })).body;
  const { first, before } = await find();
  expect([first.txid, (await find({ before: `txid:${before.txid}` })).first.txid]).toEqual([
    hexTxid(4),
    hexTxid(2),
  ]);
});
