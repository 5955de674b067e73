import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createClient } from '@libsql/client/http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MemoryStore } from '../support/memory-store.js';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { PATIENT, refusal, start } from './client.js';

const tenant = (store: MemoryStore, name: string) =>
  TaggedReplica.create(80, { store, prefix: `${name}/`, tag: name });

test('each database has its own path, whatever its name', async () => {
  const store = new MemoryStore();
  const names = ['100% é #?.db', 'a%2Fb', 'a.db', 'eu/acme.db', 'query', 'x/query/v2', 'x/status'];
  for (const name of names) await tenant(store, name);
  const server = await start(store);
  expect((await server.get('/databases')).body).toEqual({ databases: names });
  for (const name of names) {
    for (const path of [encodeURIComponent(name), name.split('/').map(encodeURIComponent).join('/')]) {
      expect((await server.post(`/db/${path}/query`, { sql: TAGS })).body.rows).toMatchObject([
        { tag: name },
      ]);
      expect((await server.get(`/db/${path}/status`)).body.url).toBe(`${store.url}/${name}`);
      expect((await server.get(`/db/${path}/history`)).body.points).toHaveLength(1);
      const [result] = await createClient({ url: `${server.url}/db/${path}/` }).batch([TAGS], 'read');
      expect(result?.rows[0]?.tag).toBe(name);
    }
  }
  expect((await server.query(TAGS)).body.error.message).toContain('/db/<name>/');
});

test('a name cannot leave the directory, nor a baton its database', async () => {
  const store = new MemoryStore();
  await tenant(store, 'a.db');
  await tenant(store, 'b.db');
  const server = await start(store, { pollInterval: 3_600_000 });
  store.takeCost();
  for (const name of [
    '..%2Fother',
    'a.db%2F..%2F..%2Fother',
    '%2e%2e',
    '../other',
    '%2Fother',
    '..%5Cother',
    'a%00',
  ])
    expect([name, (await server.post(`/db/${name}/query`, { sql: TAGS })).status]).toEqual([
      name,
      expect.toBeOneOf([400, 404]),
    ]);
  expect(store.requests).toEqual([]);
  expect(refusal(await server.post('/db/c.db/query', { sql: TAGS }))).toBe('404 REPLICA_EMPTY');
  expect(refusal(await server.get('/db/c.db/history'))).toBe('404 REPLICA_EMPTY');
  const { baton } = (await server.post('/db/a.db/v2/pipeline', { requests: [] })).body;
  expect(refusal(await server.post('/db/b.db/v2/pipeline', { baton, requests: [] }))).toBe(
    '400 STREAM_EXPIRED',
  );
});

test('a new database is served, and followed, without a restart', async () => {
  const store = new MemoryStore();
  await expect(start(store)).rejects.toThrow(/no Litestream backup/);
  const server = await start(store, { directory: true });
  expect((await server.get('/db/new.db/status')).status).toBe(404);
  const replica = await tenant(store, 'new.db');
  const live = await server.events('POST', '/db/new.db/live', { sql: TAGS });
  expect(await live.next('result')).toMatchObject(replica.at(1));
  await replica.advanceTo(2);
  expect(await live.next('result')).toMatchObject(replica.at(2));
  expect((await server.post('/db/new.db/query', { sql: TAGS, at: 'txid:1' })).body).toMatchObject(
    replica.at(1),
  );
  expect((await server.get('/databases')).body.databases).toEqual(['new.db']);
});

test('one stalled database does not take the server out of service', async () => {
  const store = new MemoryStore();
  const broken = await tenant(store, 'broken.db');
  await tenant(store, 'sound.db');
  const server = await start(store);
  await server.get('/db/broken.db/status');
  await broken.advanceTo(2, { publish: false });
  await broken.advanceTo(3);
  await expect.poll(async () => (await server.get('/db/broken.db/readyz')).status, PATIENT).toBe(503);
  expect((await server.get('/db/sound.db/readyz')).status).toBe(200);
  expect((await server.get('/readyz')).status).toBe(200);
  expect(await server.metric('databases{state="stalled"}')).toBe(1);
});

test('each database has its own info, diff, dashboard, snapshot and past', async () => {
  const store = new MemoryStore();
  await tenant(store, 'other');
  const replica = await tenant(store, 'x/at/diff');
  await replica.advanceTo(2);
  const folder = mkdtempSync(join(tmpdir(), 'litetap-directory-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'tags.yml'), `panels: [{ sql: "${TAGS}" }]`);
  const server = await start(store, { snapshots: true, dashboards: [join(folder, 'tags.yml')], maxOpen: 1 });
  const get = async (route: string) => {
    await server.get('/db/other/query?sql=select+1');
    return server.get(`/db/x/at/diff/${route}`);
  };
  expect((await get('info')).body).toMatchObject({ url: `${store.url}/x/at/diff`, points: 2 });
  expect((await get('diff?from=txid:1')).body.tables).toMatchObject([{ updates: 40 }]);
  expect((await get('diff/rows?from=txid:1&table=t')).body.rows).toHaveLength(40);
  expect((await get("find?condition=max(tag='v2')+from+t")).body.outcome).toBe('found');
  expect((await get('dashboard?name=tags&at=txid:1')).body.panels[0].rows).toMatchObject([
    ['x/at/diff', 80, 3240],
  ]);
  expect((await get('snapshot/1.db')).body).toMatch(/^SQLite format 3/);
  expect((await server.send('POST', '/db/x/at/diff/verify')).body).toContain('"status":"sound"');
  const { rows } = await createClient({ url: `${server.url}/at/txid:1/db/x/at/diff/` }).execute(TAGS);
  expect(rows).toMatchObject([{ tag: 'x/at/diff', n: 80 }]);
});

test('the metrics and the fleet know the age of databases that nobody reads', async () => {
  const store = new MemoryStore();
  const [dead, alive] = [await tenant(store, 'dead.db'), await tenant(store, 'alive.db')];
  await alive.advanceTo(20);
  const server = await start(store, { maxAge: 100_000 });
  onTestFinished(() => void vi.useRealTimers());
  const ages = async (now: number) => {
    vi.setSystemTime(now);
    return [await server.metric('databases_too_old'), await server.metric('data_age_seconds')];
  };
  expect(await ages(dead.timeOf(1) + 30_000)).toEqual([0, 30]);
  store.takeCost();
  expect(await ages(dead.timeOf(1) + 101_000)).toEqual([1, 101]);
  expect(await server.metric('databases_unchecked')).toBe(0);
  expect((await server.get('/fleet')).body.databases).toMatchObject([
    { name: 'alive.db', tooOld: false, gaps: 0 },
    { name: 'dead.db', tooOld: true, age: 101 },
  ]);
  store.takeCost();
  await server.metric('databases_too_old');
  expect(store.requests).toEqual([]);

  store.intercept = () => 'STORE_DENIED';
  await ages(dead.timeOf(1) + 500_000);
  expect(await server.metric('databases_too_old')).toBe(2);
});
