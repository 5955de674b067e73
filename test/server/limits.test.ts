import { expect, test } from 'vitest';
import { fixture } from '../support/fixtures.mjs';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { FOREVER, holdReads, PATIENT, refusal, start } from './client.js';

const { url } = fixture('shop');
const MIB = 2 ** 20;
const series = (count: number, what: string) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count}) select ${what} from n`;

test('body, rows, result, memory and temp space each have a limit', async () => {
  const limits = { resultBytes: 10_000, workerMemory: 16 * MIB, tempBytes: MIB };
  const server = await start(url, { maxBody: 1000, maxRows: 10, limits, cacheSize: MIB });
  const long = { sql: `select '${'x'.repeat(1000)}'` };
  expect(refusal(await server.post('/query', long))).toBe('413 LIMIT_EXCEEDED');
  expect(refusal(await server.post('/query', long, { 'transfer-encoding': 'chunked' }))).toBe(
    '413 LIMIT_EXCEEDED',
  );
  for (const sql of [
    series(11, 'i'),
    'select zeroblob(20000)',
    'select length(randomblob(100000000))',
    `select count(*) from (${series(40_000, 'distinct randomblob(500)')})`,
  ]) {
    expect([sql, refusal(await server.query(sql))]).toEqual([sql, '422 LIMIT_EXCEEDED']);
  }
  expect((await server.query(series(10, 'i'))).body.rows).toHaveLength(10);
});

test('a query that runs too long is stopped', async () => {
  const server = await start(url, { timeout: 200, workers: 1 });
  expect(refusal(await server.query(FOREVER))).toBe('504 TIMEOUT');
  await expect.poll(async () => (await server.query('select 1')).status, PATIENT).toBe(200);
});

test('a query whose client has left is stopped', async () => {
  const server = await start(url, { timeout: 0, workers: 1 });
  await server.query('select 1');
  const { leave } = server.begin('POST', '/query', { sql: FOREVER });
  await server.untilMetric('http_requests_in_flight', 1);
  leave();
  await server.untilMetric('http_requests_in_flight', 0);
  expect((await server.query('select 1')).status).toBe(200);
});

test('past the queue’s length requests are refused, while health checks still answer', async () => {
  const replica = await TaggedReplica.create(2000);
  const server = await start(replica.store, { maxQueue: 3 });
  const release = holdReads(replica.store);
  const waiting = [1, 2, 3].map(() => server.query(TAGS));
  await server.untilMetric('http_requests_in_flight', 3);
  const reply = await server.query(TAGS);
  expect([refusal(reply), reply.headers['retry-after']]).toEqual(['503 BUSY', '1']);
  expect((await server.get('/readyz')).status).toBe(200);
  release();
  for (const { body } of await Promise.all(waiting)) expect(body).toMatchObject(replica.at(1));
  await server.untilMetric('http_requests_in_flight', 0);
});

test('results that clients do not read cannot fill the memory', async () => {
  const server = await start(url, { limits: { resultBytes: 9 * MIB } });
  const large = { sql: `select zeroblob(${8 * MIB})` };
  const unread = [];
  let status: number | undefined = 200;
  while (status === 200 && unread.length < 12) {
    const sent = server.begin('POST', '/query', large);
    unread.push(sent);
    status = (await sent.response).on('error', () => undefined).statusCode;
  }
  expect(status).toBe(503);
  expect((await server.query('select 1')).status).toBe(200);
  for (const { leave } of unread) leave();
  await server.untilMetric('http_requests_in_flight', 0);
  expect((await server.post('/query', large)).status).toBe(200);
});

const LARGE = `select zeroblob(${8 * MIB})`;
const execute = { type: 'execute', stmt: { sql: LARGE } };

test.for([
  ['/live', { sql: LARGE }],
  ['/query', { sql: LARGE, format: 'csv' }],
  ['/v2/pipeline', { requests: [execute, { type: 'close' }] }],
  ['/v3/cursor', { batch: { steps: [execute] } }],
  ['/v1/execute', execute],
])('%s draws on the one budget, and gives it all back', async ([path, body]) => {
  const server = await start(url, { limits: { resultBytes: 12 * MIB } });
  const unread = Array.from({ length: 8 }, () => server.begin('POST', path, body));
  const responses = await Promise.all(unread.map(({ response }) => response));
  const statuses = responses.map((response) => response.on('error', () => undefined).statusCode);
  expect(new Set(statuses)).toEqual(new Set([200, 503]));
  expect(await server.metric('result_bytes')).toBeLessThanOrEqual(6 * 12 * MIB);
  for (const { leave } of unread) leave();
  await server.untilMetric('result_bytes', 0);
});

test('a live query that is waiting holds no rows', async () => {
  const server = await start(url);
  await (await server.events('POST', '/live', { sql: `select zeroblob(${MIB})` })).next('result');
  await server.untilMetric('result_bytes', 0);
});

test('names that every row repeats count too', async () => {
  const server = await start(url, { limits: { resultBytes: MIB } });
  const reply = await server.query(series(10_000, `i as "${'x'.repeat(500_000)}"`));
  expect(refusal(reply)).toBe('422 LIMIT_EXCEEDED');
});
