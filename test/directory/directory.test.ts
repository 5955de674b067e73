import { expect, test, vi } from 'vitest';
import { mapDatabases } from '../../src/directory/index.js';
import type { Database, Directory, DirectoryOptions } from '../../src/index.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure, scalar } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { addTenant, openTestDirectory } from './support.js';

const WHO = 'select group_concat(name) from who';
const PATIENCE = { timeout: 30_000 };

async function twoTenants(options?: DirectoryOptions) {
  const store = new MemoryStore();
  const a = await addTenant(store, 'a.db');
  await addTenant(store, 'eu/b.db', { layout: 'bucket' });
  const directory = await openTestDirectory(store, { maxOpen: 1, ...options });
  return { store, a, directory, db: await directory.open('a.db') };
}

/** With `maxOpen: 1`, this closes a.db unless it is in use. */
async function crowdOut(directory: Directory): Promise<void> {
  expect(await scalar(await directory.open('eu/b.db'), WHO)).toBe('eu/b.db');
}

test('many databases share the workers, and only maxOpen stay open', async () => {
  const store = new MemoryStore();
  const names = Array.from({ length: 30 }, (_, index) => `t/${index + 10}.db`);
  for (const name of names) await addTenant(store, name);
  const directory = await openTestDirectory(store, { maxOpen: 4, workers: 2 });
  const handles = await Promise.all(names.map((name) => directory.open(name)));
  expect(await Promise.all(handles.map((db) => scalar(db, WHO)))).toEqual(names);
  const stats = directory.stats();
  expect(stats).toMatchObject({ openDatabases: 4, requests: store.requests.length });
  expect(stats.workers).toBeLessThanOrEqual(2);
});

test.for([
  '',
  '..',
  '../a.db',
  'eu/../a.db',
  '/a.db',
  'eu//b.db',
  'eu/',
  'eu\\b.db',
  'a\0',
  'x'.repeat(2000),
])('refuses bad name %# before any request', async (name) => {
  const store = new MemoryStore();
  const directory = await openTestDirectory(store);
  expect((await failure(directory.open(name))).code).toBe('INVALID_ARGUMENT');
  expect(store.requests).toEqual([]);
});

test('an unknown name fails at once, pushes nothing out, and works once it exists', async () => {
  const { store, directory, db } = await twoTenants({ wait: undefined });
  expect((await failure(directory.open('new.db'))).code).toBe('REPLICA_EMPTY');
  store.takeCost();
  await scalar(db, WHO);
  expect(store.takeCost().lists).toBe(0);
  await addTenant(store, 'new.db');
  expect(await directory.list()).toEqual(['a.db', 'eu/b.db', 'new.db']);
  expect(await scalar(await directory.open('new.db'), WHO)).toBe('new.db');
});

test('a handle outlives the closing of its idle database, and then sees what is new', async () => {
  const { a, directory, db } = await twoTenants({ idleTimeout: 20 });
  const rows = db.iterate(`${WHO} limit 1`, [], { rowMode: 'array' });
  await vi.waitFor(() => expect(directory.stats().openDatabases).toBe(0), PATIENCE);
  await a.commit("insert into who values ('more')");
  expect(db.stats().txid).toBe(hexTxid(1));
  expect((await rows.next()).value).toEqual(['a.db,more']);
  expect((await db.health()).txid).toBe(hexTxid(2));
});

test('a handle in the past comes back to the same state, and leaves other handles alone', async () => {
  const { a, directory, db } = await twoTenants();
  const later = await db.at('2025-06-01');
  await db.get("pragma litestream_time = 'txid:1'");
  await crowdOut(directory);
  await a.commit("insert into who values ('more')");
  expect(await scalar(db, WHO)).toBe('a.db');
  expect(await scalar(later, WHO)).toBe('a.db');
  expect(await scalar(await directory.open('a.db'), WHO)).toBe('a.db,more');
});

test('a handle in the past fails if its history was replaced while it was closed', async () => {
  const { store, directory, db } = await twoTenants();
  const past = await db.at('txid:1');
  await crowdOut(directory);
  await addTenant(store, 'a.db', { startTime: Date.UTC(2025, 5) });
  expect((await failure(past.get(WHO))).code).toBe('POINT_UNAVAILABLE');
});

test('a database is not closed under a transaction, connection or iterator', async () => {
  const { a, directory, db } = await twoTenants();
  await db.transaction(async (tx) => {
    await crowdOut(directory);
    await a.commit("insert into who values ('more')");
    expect(await scalar(tx, WHO)).toBe('a.db');
  });

  const connection = await db.connection();
  await connection.get('create temp table kept as select 7');
  await crowdOut(directory);
  expect(await scalar(connection, 'select * from kept')).toBe(7);
  await connection.close();

  let count = 0;
  const many = 'with recursive n(i) as (select 1 union all select i + 1 from n limit 20000) select i from n';
  for await (const _ of db.iterate(many)) if (count++ === 0) await crowdOut(directory);
  expect(count).toBe(20_000);
});

const FOLLOWERS: Record<string, (db: Database) => Promise<unknown>> = {
  listener: (db) => new Promise((resolve) => db.on('change', ({ txid }) => resolve(txid))),
  waitFor: async (db) => (await db.waitFor(2)).txid,
  async live(db) {
    for await (const { txid } of db.live(WHO)) if (txid !== hexTxid(1)) return txid;
  },
};

test.for(Object.entries(FOLLOWERS))('%s wakes a closed database and keeps it open', async ([, follow]) => {
  const { a, directory, db } = await twoTenants({ pollInterval: 10 });
  await crowdOut(directory);
  const seen = follow(db);
  await db.health();
  await crowdOut(directory);
  await a.commit("insert into who values ('more')");
  expect(await seen).toBe(hexTxid(2));
});

test('a failure to open again is an error, shows in the status, and passes', async () => {
  const { store, directory, db } = await twoTenants();
  await crowdOut(directory);
  store.intercept = () => 'STORE_DENIED';
  expect((await failure(db.get(WHO))).code).toBe('STORE_DENIED');
  expect((await db.health()).state).toBe('unreachable');
  store.intercept = undefined;
  expect((await db.health()).state).toBe('following');
});

test('a timeout covers opening again', async () => {
  const { store, directory, db } = await twoTenants();
  await crowdOut(directory);
  store.intercept = () => 'stall';
  expect((await failure(db.get(WHO, [], { timeout: 20 }))).code).toBe('TIMEOUT');
});

test('closing a handle leaves the others, and closing the directory ends all', async () => {
  const { directory, db } = await twoTenants();
  const other = await directory.open('a.db');
  await db.close();
  expect((await failure(db.get(WHO))).code).toBe('CLOSED');
  const connection = await other.connection();
  expect(await scalar(connection, WHO)).toBe('a.db');
  await directory.close();
  const uses = [
    () => other.get(WHO),
    () => other.status(),
    () => connection.get(WHO),
    () => directory.list(),
  ];
  for (const use of uses) expect((await failure(use)).code).toBe('CLOSED');
});

test('map tags results and failures, in order', async () => {
  const { store, directory } = await twoTenants();
  store.put(`broken.db/0000/${hexTxid(1)}-${hexTxid(1)}.ltx`, new Uint8Array(10));
  const outcomes = [];
  for await (const outcome of directory.map((db) => scalar(db, WHO))) outcomes.push(outcome);
  expect(outcomes).toMatchObject([
    { database: 'a.db', ok: true, value: 'a.db' },
    { database: 'broken.db', ok: false, error: { code: 'REPLICA_CORRUPT' } },
    { database: 'eu/b.db', ok: true, value: 'eu/b.db' },
  ]);
});

test('work across databases is bounded, and stops when the loop is left', async () => {
  const signals: AbortSignal[] = [];
  const work = (name: string, signal: AbortSignal) => {
    signals.push(signal);
    return name === 'a' || new Promise((resolve) => signal.addEventListener('abort', resolve));
  };
  for await (const _ of mapDatabases([...'abcdef'], work, { concurrency: 3 })) break;
  expect(signals.map((signal) => signal.aborted)).toEqual([true, true, true]);
});

test('a listener that throws on an evicted database is logged, and goes on listening', async () => {
  const logger = { debug() {}, info() {}, warn() {}, error: vi.fn() };
  const { a, directory, db } = await twoTenants({ logger });
  await directory.open('eu/b.db');
  await a.commit("insert into who values ('x')");
  const heard = [];
  db.on('change', ({ txid }) => {
    heard.push(txid);
    throw new Error('mine');
  });
  await vi.waitUntil(() => heard.length === 1, PATIENCE);
  await a.commit("insert into who values ('y')");
  await db.refresh();
  expect(heard).toEqual([hexTxid(2), hexTxid(3)]);
  expect(logger.error.mock.calls).toEqual(Array(2).fill(['an event listener failed', { error: 'mine' }]));
});
