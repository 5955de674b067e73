import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { parseDashboard, readDashboards } from '../../src/config/dashboard.js';
import { MemoryStore } from '../support/memory-store.js';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { FOREVER, PATIENT, refusal, start } from './client.js';

const folder = mkdtempSync(join(tmpdir(), 'litetap-dashboards-'));
afterAll(() => rmSync(folder, { recursive: true }));

function file(name: string, ...statements: string[]): string {
  const path = join(folder, `${name}.yml`);
  writeFileSync(path, `title: Shop\npanels:\n${statements.map((sql) => `  - sql: "${sql}"\n`).join('')}`);
  return path;
}

const rowsAt = (replica: TaggedReplica, txid: number) =>
  replica.at(txid).rows?.map((row) => Object.values(row as object));

test('all panels show one state, now or in the past, and one that fails leaves the rest', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(2);
  const dashboards = [file('shop', TAGS, 'select nonsense', 'select id from t', 'select litestream_txid()')];
  const server = await start(replica.store, { dashboards, maxRows: 3 });
  expect((await server.get('/dashboards')).body.dashboards).toMatchObject([
    { name: 'shop', title: 'Shop', panels: [{ sql: TAGS, view: 'table', title: '' }, {}, {}, {}] },
  ]);
  for (const [search, txid] of [
    ['', 2],
    ['&at=txid:1', 1],
  ] as const) {
    expect((await server.get(`/dashboard?name=shop${search}`)).body).toMatchObject({
      txid: hexTxid(txid),
      panels: [
        { rows: rowsAt(replica, txid) },
        { error: { code: 'SQL_ERROR', message: expect.stringContaining('nonsense') } },
        { rows: [[1], [2], [3]], truncated: true },
        { rows: [[hexTxid(txid)]] },
      ],
    });
  }
  expect(refusal(await server.get('/dashboard?name=other'))).toBe('404 NOT_FOUND');
});

test('a live dashboard moves with each transaction, and recovers from an outage', async () => {
  const replica = await TaggedReplica.create(2000);
  const server = await start(replica.store, { dashboards: [file('live', TAGS, 'select 1')], maxLive: 1 });
  replica.store.intercept = ({ operation }) => (operation === 'read' ? 'STORE_UNAVAILABLE' : undefined);
  const live = await server.events('GET', '/dashboard?name=live&live=true');
  expect((await live.next('result')).panels).toMatchObject([
    { error: { code: 'STORE_UNAVAILABLE' } },
    { rows: [[1]] },
  ]);
  expect(refusal(await server.get('/dashboard?name=live&live=1'))).toBe('503 BUSY');
  replica.store.intercept = undefined;
  expect((await live.next('result')).panels[0].rows).toEqual(rowsAt(replica, 1));
  for (const txid of [2, 3]) {
    await replica.advanceTo(txid);
    expect(await live.next('result')).toMatchObject({
      txid: hexTxid(txid),
      panels: [{ rows: rowsAt(replica, txid) }, {}],
    });
  }
  await server.close();
});

test('a panel that never ends costs the others nothing', async () => {
  const replica = await TaggedReplica.create();
  const server = await start(replica.store, {
    dashboards: [file('slow', FOREVER, 'select 1')],
    timeout: 500,
    workers: 2,
  });
  await expect
    .poll(async () => (await server.get('/dashboard?name=slow')).body.panels, PATIENT)
    .toMatchObject([{ error: { code: 'TIMEOUT' } }, { rows: [[1]] }]);
});

test.each([
  ['title: x\npanels:\n  - sql: select 1\n    view: pie', /line 4: there is no view "pie"/],
  ['panels:\n  - sql: select 1\n  - { title: x }', /line 3: a panel needs one statement/],
  ['panels:\n  - sql: select 1; select 2', /line 2: .* not 2/],
  ['panels:\n  - { sql: select a, b from t }', /line 2: there is no key "b from t".*quotes/],
  ['title: x\npanel: []', /line 2: there is no key "panel"/],
  ['title: [x]\npanels:\n  - sql: select 1', /line 1: title must be a single value/],
  ['panels:\n  - sql: "select 1\n', /line \d: /],
  ["panels:\n\n  - sql: pragma litestream_time = 'txid:1'", /line 3: a panel cannot travel/],
  ['', /shop.yml is empty/],
  ['panels:\n  - sql: select 1\n    sql: select 2', /line 3: a panel has "sql" twice/],
])('a mistake names its line: %j', (source, message) => {
  expect(() => parseDashboard('shop.yml', source)).toThrow(message);
});

test('a missing file, and two of one name, stop the start', async () => {
  await expect(readDashboards([join(folder, 'none.yml')])).rejects.toThrow(/cannot read the dashboard/);
  const path = file('twice', 'select 1');
  await expect(readDashboards([path, path])).rejects.toThrow(/both be called "twice"/);
});

test('with partial, the panels that are done come first', async () => {
  const replica = await TaggedReplica.create();
  const server = await start(replica.store, {
    dashboards: [file('partial', FOREVER, 'select 1')],
    workers: 2,
  });
  const live = await server.events('GET', '/dashboard?name=partial&live=true&partial=true');
  let { panels } = await live.next('result');
  if (panels[1].pending) ({ panels } = await live.next('result'));
  expect(panels).toMatchObject([{ sql: FOREVER, pending: true }, { rows: [[1]] }]);
});

test('a panel may sum over a directory, and so may a request', async () => {
  const store = new MemoryStore();
  const [a, b] = await Promise.all(
    ['a.db/', 'b.db/'].map((prefix) => TaggedReplica.create(10, { store, prefix })),
  );
  await a.commit('delete from t where id > 4');
  const [sql, total] = ['select count(pad) as n from t', 'select sum(n) from results'];
  const path = join(folder, 'fleet.yml');
  writeFileSync(path, `panels:\n  - sql: ${sql}\n    then: ${total}\n  - { sql: select 1, over: 1h }`);
  const server = await start(store, { dashboards: [path] });
  const panels = async (search: string) =>
    (await server.get(`/db/a.db/dashboard?name=fleet${search}`)).body.panels;
  expect(await panels('')).toMatchObject([{ rows: [[14]], databases: 2 }, { over: 3_600_000 }]);
  expect((await panels('&at=txid:1'))[0].rows).toEqual([[20]]);

  await b.commit('alter table t rename pad to other');
  await server.post('/db/b.db/query', { sql: 'select 1', minTxid: '2' });
  const across = (more: string) =>
    server.get(`/across?${new URLSearchParams(`sql=${sql}&then=${total}&rowMode=array${more}`)}`);
  expect((await across('')).body.error).toEqual({ code: 'SQL_ERROR', message: 'b.db: no such column: pad' });
  expect((await across('&partial=true')).body).toMatchObject({
    rows: [[4]],
    failed: [{ database: 'b.db' }],
    warnings: [expect.stringContaining('1 of 2')],
  });
});
