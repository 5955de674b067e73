import { expect, onTestFinished, test, vi } from 'vitest';
import { info } from '../../src/index.js';
import { oldFixture, quietLogger } from '../formats/v03/support.js';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { holdReads, PATIENT, refusal, start } from './client.js';

const NO_POLLS = { pollInterval: 3_600_000 };

test('info puts each level, the gaps and the writes on a time axis', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(4);
  replica.snapshot();
  await replica.advanceTo(8);
  replica.publish(1, 2, 4);
  replica.remove(0, 2, 4);
  const server = await start(replica.store, NO_POLLS);
  replica.remove(0, 6, 7);
  const period = (since: number, until: number) => ({
    since: new Date(replica.timeOf(since)).toISOString(),
    until: new Date(replica.timeOf(until)).toISOString(),
  });
  const { chart, newest, ...facts } = (await server.get('/info')).body;
  const { newest: _, ...expected } = await info(replica.store);
  expect([facts, newest.txid]).toEqual([expected, hexTxid(5)]);
  expect(chart).toMatchObject({
    levels: [
      { level: 0, spans: [period(1, 1), period(5, 5), period(8, 8)] },
      { level: 1, spans: [{ minTxid: hexTxid(2), maxTxid: hexTxid(4), files: 1, ...period(1, 4) }] },
      { level: 9, spans: [{ bytes: expected.levels[2].bytes }] },
    ],
    gaps: [{ from: hexTxid(6), to: hexTxid(7), ...period(5, 8) }],
    writes: [
      { transactions: 3, bytes: expected.levels[1].bytes, ...period(1, 4) },
      { transactions: 1, ...period(4, 5) },
    ],
  });
});

test('thousands of files make at most 100 spans, and a refresh reads few', async () => {
  const replica = await TaggedReplica.create(4, { pageSize: 512 });
  const { commit, pages } = replica.changes(1);
  const touch = () => replica.commitPages({ commit, pages: new Map([...pages].slice(0, 1)) });
  while (replica.txid < 1500) touch();
  replica.snapshot();
  const server = await start(replica.store, NO_POLLS);
  replica.store.takeCost();
  const { chart, levels } = (await server.get('/info')).body;
  const sum = (items: Record<string, number>[], name: string) => items.reduce((n, item) => n + item[name], 0);
  const { spans } = chart.levels[0];
  expect([spans.length <= 100, chart.writes.length <= 100]).toEqual([true, true]);
  expect([sum(spans, 'files'), sum(spans, 'bytes')]).toEqual([1500, levels[0].bytes]);
  expect(sum(chart.writes, 'transactions')).toBe(1499);
  expect(replica.store.takeCost().reads).toBeLessThan(110);

  while (replica.txid < 1510) touch();
  vi.setSystemTime(Date.now() + 6000);
  onTestFinished(() => void vi.useRealTimers());
  expect((await server.get('/info')).body.newest.txid).toBe(hexTxid(1510));
  expect(replica.store.takeCost().reads).toBeLessThan(10);
});

test('verify reports progress and then damage, runs one at a time, and stops when its client leaves', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(3);
  const server = await start(replica.store, NO_POLLS);
  const release = holdReads(replica.store);
  const first = await server.events('POST', '/verify');
  expect(await first.next('progress')).toMatchObject({ done: 0 });
  expect(refusal(await server.send('POST', '/verify'))).toBe('503 BUSY');
  first.leave();
  await server.untilMetric('http_requests_in_flight', 0);
  release();
  await expect
    .poll(async () => (await server.send('POST', '/verify')).body, PATIENT)
    .toMatch(/"status":"sound"/);

  replica.store.put(replica.key(0, 3), Buffer.from('<html>'));
  const damaged = await server.events('POST', '/verify');
  expect(await damaged.next('result')).toMatchObject({ status: 'damaged', lastGood: { txid: hexTxid(2) } });
  expect(refusal(await server.post('/verify', { all: true }))).toBe('400 INVALID_ARGUMENT');
});

test('the age of the newest transaction always shows, and past maxAge it is marked', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(2);
  const [plain, strict] = [await start(replica.store), await start(replica.store, { maxAge: 60_000 })];
  onTestFinished(() => void vi.useRealTimers());
  for (const [age, tooOld] of [
    [30, false],
    [61, true],
    [-61, true],
  ] as const) {
    vi.setSystemTime(replica.timeOf(2) + age * 1000);
    expect((await plain.get('/status')).body).toMatchObject({ age, maxAge: null, tooOld: false });
    expect((await strict.get('/status')).body).toMatchObject({ age, maxAge: 60, tooOld });
    expect(await strict.metric('databases_too_old')).toBe(Number(tooOld));
  }
  const past = await strict.events('POST', '/live', { sql: TAGS, at: 'txid:1' });
  expect(await past.next('status')).toMatchObject({ txid: hexTxid(1), age: -61 });
  expect(await strict.metric('max_age_seconds')).toBe(60);
  expect((await strict.get('/readyz')).status).toBe(200);
});

test('of a Litestream 0.3 replica there is info and verify, but no chart or diff', async () => {
  const server = await start(oldFixture('plain').store, { logger: quietLogger() });
  const { body } = await server.get('/info');
  expect(body).toMatchObject({ format: '0.3', chart: { levels: [] } });
  expect((await server.send('POST', '/verify')).body).toContain('"status":"sound"');
  expect(refusal(await server.get(`/diff?from=${body.earliest.time}`))).toBe('400 UNSUPPORTED');
});
