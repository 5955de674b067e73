import { expect, test } from 'vitest';
import { readsClock } from '../../src/service/operations/follow.js';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { refusal, start } from './client.js';

test('a result comes now and after each change, by POST or GET', async () => {
  const replica = await TaggedReplica.create();
  const server = await start(replica.store);
  const posted = await server.events('POST', '/live', { sql: TAGS });
  const search = new URLSearchParams({
    sql: 'select tag, ? as b from t where id = 45',
    params: '[{"$blob":"AQ=="}]',
  });
  const got = await server.events('GET', `/live?${search}`);
  expect(await posted.next('result')).toMatchObject(replica.at(1));
  expect(await posted.next('status')).toMatchObject({ state: 'following', txid: hexTxid(1) });
  expect((await got.next('result')).rows).toEqual([{ tag: 'v1', b: { $blob: 'AQ==' } }]);
  for (const txid of [2, 3]) {
    await replica.advanceTo(txid);
    expect(await posted.next('result')).toMatchObject(replica.at(txid));
  }
  expect((await got.next('result')).rows).toMatchObject([{ tag: 'v2' }]);
});

test('a first failure is an HTTP error, and a later one an event that ends the stream', async () => {
  const replica = await TaggedReplica.create();
  const server = await start(replica.store);
  expect(refusal(await server.post('/live', { sql: 'select nonsense' }))).toBe('400 SQL_ERROR');
  expect(refusal(await server.get('/live?sql=select+1&params=['))).toBe('400 INVALID_ARGUMENT');
  const live = await server.events('POST', '/live', { sql: 'select length(pad) from t where id = 1' });
  await replica.commit('alter table t rename pad to other');
  expect(await live.next('error')).toMatchObject({ error: { code: 'SQL_ERROR' } });
  expect(await live.next('result')).toBeUndefined();
  await server.untilMetric('live_queries', 0);
});

test('an outage shows in the status, and past maxLag ends the stream', async () => {
  const replica = await TaggedReplica.create();
  const [lenient, strict] = [await start(replica.store), await start(replica.store, { maxLag: 1000 })];
  const patient = await lenient.events('POST', '/live', { sql: TAGS });
  const impatient = await strict.events('POST', '/live', { sql: TAGS });
  replica.store.intercept = () => 'STORE_UNAVAILABLE';
  while ((await patient.next('status')).state !== 'unreachable');
  expect(await impatient.next('error')).toMatchObject({ error: { code: 'STALE' } });
  await replica.advanceTo(2);
  replica.store.intercept = undefined;
  expect(await patient.next('result')).toMatchObject(replica.at(2));
});

test('an EventSource that reconnects to a server that is behind does not go back', async () => {
  const replica = await TaggedReplica.create();
  const server = await start(replica.store, { pollInterval: 3_600_000, txidTimeout: 30_000 });
  await replica.advanceTo(2);
  const live = await server.events('POST', '/live', { sql: TAGS }, { 'last-event-id': hexTxid(2) });
  expect(await live.next('result')).toMatchObject(replica.at(2));
  const past = await server.events('POST', '/live', { sql: TAGS, at: 'txid:1' });
  expect(await past.next('result')).toMatchObject(replica.at(1));
});

test('live queries are limited, and one that is left frees its place', async () => {
  const replica = await TaggedReplica.create();
  const server = await start(replica.store, { maxLive: 1, maxQueue: 1 });
  const { leave } = await server.events('POST', '/live', { sql: TAGS });
  expect(refusal(await server.post('/live', { sql: TAGS }))).toBe('503 BUSY');
  expect((await server.query(TAGS)).status).toBe(200);
  leave();
  await server.untilMetric('live_queries', 0);
  await server.events('POST', '/live', { sql: TAGS });
});

test.for([
  ["select date('now')", true],
  ['select current_timestamp', true],
  ['select unixepoch()', true],
  ["select strftime('%s')", true],
  ["select date(created_at), strftime('%Y', created_at) from orders", false],
])('%s runs again while nothing is written: %s', async ([sql, expected]) => {
  const db = { all: async () => [] };
  expect(await readsClock({}, db, [sql])).toBe(expected);
  expect(await readsClock({}, { all: async () => [{ sql }] }, ['select * from a_view'])).toBe(expected);
});
