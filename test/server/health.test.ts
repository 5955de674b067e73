import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { createClient } from '@libsql/client/http';
import { expect, onTestFinished, test } from 'vitest';
import { prefixedStore } from '../../src/store/prefixed-store.js';
import { fixture } from '../support/fixtures.mjs';
import { MemoryStore } from '../support/memory-store.js';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { Client, FOREVER, holdReads, PATIENT, refusal, start } from './client.js';

const readiness = (server: Client) =>
  expect.poll(async () => {
    const { status, body } = await server.get('/readyz');
    return `${status} ${body.reason ?? body.state}`;
  }, PATIENT);

test('a stalled replica is not ready until its gap closes', async () => {
  const replica = await TaggedReplica.create();
  const server = await start(replica.store);
  await readiness(server).toBe('200 following');
  await replica.advanceTo(2, { publish: false });
  await replica.advanceTo(3);
  await readiness(server).toBe('503 stalled');
  expect((await server.get('/healthz')).status).toBe(200);
  expect((await server.get('/status')).body).toMatchObject({
    url: replica.store.url,
    state: 'stalled',
    lastError: { code: 'REPLICA_GAP', message: expect.stringContaining('0000000000000002') },
  });
  replica.publish(0, 2);
  await readiness(server).toBe('200 following');
});

test('without its store a server is ready, until maxLag has passed', async () => {
  const replica = await TaggedReplica.create();
  const [lenient, strict] = [await start(replica.store), await start(replica.store, { maxLag: 300 })];
  replica.store.intercept = () => 'STORE_UNAVAILABLE';
  await readiness(lenient).toBe('200 unreachable');
  await expect.poll(async () => refusal(await strict.query('select 1')), PATIENT).toBe('503 STALE');
  await readiness(strict).toBe('503 lagging');
  expect(await strict.metric('lag_seconds')).toBeGreaterThan(0.3);
  expect(await strict.metric('store_errors_total{operation="list"}')).toBeGreaterThan(0);
  replica.store.intercept = undefined;
  await readiness(strict).toBe('200 following');
});

test('the metrics agree with what the store saw', async () => {
  const replica = await TaggedReplica.create(2000);
  const server = await start(replica.store, { pollInterval: 3_600_000 });
  await server.query(TAGS);
  await server.query('select nonsense');
  const { lists, reads, bytes } = replica.store.takeCost();
  const expected = {
    'store_requests_total{operation="list"}': lists,
    'store_requests_total{operation="read"}': reads,
    'store_request_duration_seconds_count{operation="read"}': reads,
    'store_bytes_total{operation="read"}': bytes,
    'store_errors_total{operation="read"}': 0,
    query_duration_seconds_count: 2,
    'query_errors_total{code="SQL_ERROR"}': 1,
    'http_requests_total{route="/query",status="200"}': 1,
    'http_requests_total{route="/query",status="400"}': 1,
    cache_misses_total: (await server.get('/status')).body.cacheMisses,
    pending_pages: 0,
  };
  for (const [series, value] of Object.entries(expected))
    expect([series, await server.metric(series)]).toEqual([series, value]);
  expect(await server.metric('cache_bytes')).toBeGreaterThan(0);
  expect(await server.metric('data_age_seconds')).toBeGreaterThan(86_400);
});

test('closing lets requests and transactions finish, and takes no new ones', async () => {
  const replica = await TaggedReplica.create(2000);
  const server = await start(replica.store, { drainTimeout: 50_000 });
  const tx = await createClient({ url: server.url }).transaction('read');
  await tx.execute('select 1');
  const live = await server.events('GET', '/live?sql=select+1');
  const release = holdReads(replica.store);
  const running = server.query(TAGS);
  await server.untilMetric('http_requests_in_flight', 1);

  const closed = server.close();
  await readiness(server).toBe('503 draining');
  expect(refusal(await server.query('select 1'))).toBe('503 CLOSED');
  expect(refusal(await server.post('/v2/pipeline', { requests: [] }))).toBe('503 CLOSED');
  expect(await live.next('error')).toMatchObject({ error: { code: 'CLOSED' } });
  release();
  expect((await running).body).toMatchObject(replica.at(1));
  expect((await tx.execute('select count(*) as n from t')).rows[0]?.n).toBe(2000);
  await tx.commit();
  await closed;
  await expect(server.get('/healthz')).rejects.toThrow(/ECONNREFUSED/);
});

test('closing gives up on a query that never ends', async () => {
  const server = await start(fixture('shop').url, { drainTimeout: 50, timeout: 0 });
  const { response } = server.begin('POST', '/query', { sql: FOREVER });
  await server.untilMetric('http_requests_in_flight', 1);
  await server.close();
  await expect(response).rejects.toThrow();
});

test('the command logs JSON without secrets or SQL, obeys its flags, and ends cleanly on SIGTERM', async () => {
  const args = ['dist/cli/main.js', 'serve', fixture('shop').url, '--port', '0', '--max-rows', '1'];
  const child = spawn(process.execPath, args, { env: { ...process.env, LITETAP_TOKEN: 'open-sesame' } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines: { msg: string; url: string }[] = [];
  createInterface({ input: child.stderr }).on('line', (line) => lines.push(JSON.parse(line)));
  const address = () => lines.find(({ msg }) => msg === 'listening')?.url;
  await expect.poll(address, PATIENT).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);

  const server = new Client(String(address()));
  const headers = { authorization: 'Bearer open-sesame' };
  expect((await server.query('select * from orders', {}, headers)).status).toBe(422);
  expect((await server.get('/live?sql=select+private_word', headers)).status).toBe(400);
  child.kill('SIGTERM');
  expect(await once(child, 'close')).toEqual([0, null]);
  expect(lines).toContainEqual(expect.objectContaining({ level: 'info', path: '/query', status: 422 }));
  expect(lines.at(-1)?.msg).toBe('stopped');
  expect(JSON.stringify(lines)).not.toMatch(/open-sesame|private_word/);
});

test.for(['a gap', 'a damaged file'])(
  'with %s it starts, not ready, and serves the past until it heals',
  async (fault) => {
    const store = new MemoryStore();
    const replica = await TaggedReplica.create(80, { store, prefix: 'app.db/' });
    await replica.advanceTo(4);
    if (fault === 'a gap') replica.remove(0, 3, 3);
    else store.put(replica.key(0, 3), Buffer.from('<html>'));
    const [single, directory] = [await start(prefixedStore(store, 'app.db')), await start(store)];
    const each = [
      [single, ''],
      [directory, '/db/app.db'],
    ] as const;
    for (const [server, base] of each) {
      expect((await server.get(`${base}/readyz`)).body).toEqual({ ready: false, reason: 'damaged' });
      expect((await server.post(`${base}/query`, { sql: TAGS })).status).toBe(502);
      expect((await server.post(`${base}/query`, { sql: TAGS, at: 'txid:2' })).body).toMatchObject(
        replica.at(2),
      );
      expect((await server.post(`${base}/query`, { sql: TAGS })).status).toBe(502);
      expect((await server.get(`${base}/info`)).status).toBe(200);
      expect((await server.get(`${base}/history`)).body.points[1].txid).toBe(replica.at(2).txid);
      expect((await server.get(`${base}/diff?from=txid:1&to=txid:2`)).body.tables).toHaveLength(1);
      expect((await server.send('POST', `${base}/verify`)).body).toContain('"status":"damaged"');
    }
    replica.snapshot();
    for (const [server, base] of each) {
      expect((await server.get(`${base}/readyz`)).status).toBe(200);
      expect((await server.post(`${base}/query`, { sql: TAGS })).body).toMatchObject(replica.at(4));
    }
  },
);
