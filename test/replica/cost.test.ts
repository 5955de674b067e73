// What reading and following cost, in requests and bytes.
import { beforeAll, describe, expect, test } from 'vitest';
import { encodeLtx, ltxKey } from '../../demo/ltx-writer.mjs';
import { sleep } from '../../src/base/async.js';
import { pinNearLink } from '../support/line.js';
import { MemoryStore } from '../support/memory-store.js';
import { insertRows, openReader, retag, scalar, stateOf, TaggedReplica } from '../support/reader.js';
import { hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

const KIB = 1024;

describe('on a database of 20 MB', () => {
  const replica = new ReplicaBuilder();
  beforeAll(async () => {
    await replica.commit(`${insertRows(1, 20_000, 'v1')};
      update t set tag = 'k' || (id * 7919 % 20000); create index t_tag on t (tag)`);
    return () => replica.close();
  });

  test.each([
    'select tag from t where id = 13456',
    `select id, length(pad) from t where tag = 'k777'`,
    'select id, tag from t limit 10',
    'select id, tag from t order by id desc limit 10',
    'select id, tag from t where id > 10000 limit 10',
    `select id, hex(substr(pad, 1, 4)) from t where tag > 'k5' order by tag limit 10`,
  ])('at most 256 KB beyond opening answers: %s', async (sql) => {
    replica.store.takeCost();
    const db = await openReader(replica.store);
    expect(replica.store.takeCost().bytes).toBeLessThan(1024 * KIB);
    expect(await db.all(sql)).toEqual(await replica.query(sql));
    // Closing counts whatever read-ahead was still on its way.
    await db.close();
    const asked = replica.store.requests.reduce((sum, { length = 0 }) => sum + length, 0);
    expect(asked).toBeLessThanOrEqual(256_000);
  });

  test('a scan takes far fewer requests than pages, reads little twice, and keeps to the cache size', async () => {
    pinNearLink();
    const db = await openReader(replica.store);
    replica.store.takeCost();
    expect(await scalar(db, 'select sum(length(pad)) from t')).toBe(900 * 20_000);
    const { reads, bytes } = replica.store.takeCost();
    expect(reads).toBeLessThan(db.status().pageCount / 25);
    expect(bytes).toBeLessThan(replica.store.get(replica.key(0, 1)).length * 1.25);
    expect(db.stats().cacheBytes).toBeLessThanOrEqual(10 * KIB * KIB);
  });

  test('connections that want the same pages share their requests', async () => {
    const db = await openReader(replica.store, { workers: 2 });
    replica.store.takeCost();
    await Promise.all(Array.from({ length: 8 }, () => scalar(db, 'select tag from t where id = 12345')));
    const ranges = replica.store.requests.map(({ offset, length }) => `${offset}+${length}`);
    expect(ranges).toEqual([...new Set(ranges)]);
  });
});

test('neither a poll, a compaction nor a trip in time empties the cache', async () => {
  const replica = await TaggedReplica.create(1500);
  const db = await openReader(replica.store);
  await stateOf(db);
  await replica.advanceTo(3);
  await db.refresh();
  replica.snapshot(2);
  replica.store.takeCost();
  await db.refresh();
  expect(await stateOf(db)).toEqual(replica.at(3));
  expect(await stateOf(await db.at('txid:1'))).toEqual(replica.at(1));
  expect(replica.store.takeCost().bytes).toBeLessThan(256 * KIB);
});

test('a snapshot of 1.6 million pages answers after at most 2 MB', async () => {
  const [pageCount, root] = [1_600_000, 1_000_003];
  const small = new ReplicaBuilder({ pageSize: 512 });
  await small.commit(`create table t (x); insert into t values ('found');
    pragma writable_schema = on; update sqlite_schema set rootpage = ${root}`);
  const image = small.image();
  image.writeUInt32BE(pageCount, 28);
  const empty = new Uint8Array(512);
  const used = new Map([
    [1, image.subarray(0, 512)],
    [root, image.subarray(512)],
  ]);
  const pages = Array.from({ length: pageCount }, (_, index) => [index + 1, used.get(index + 1) ?? empty]);
  const store = new MemoryStore();
  store.put(ltxKey(9, 1, 1), encodeLtx({ pageSize: 512, commit: pageCount, minTxid: 1, time: 0, pages }));

  expect(await scalar(await openReader(store), 'select x from t')).toBe('found');
  expect(store.takeCost().bytes).toBeLessThanOrEqual(2_000_000);
});

describe('polling', () => {
  test.each([10, 1500])(
    'among %d files costs about one listing and nothing else, for all connections',
    async (files) => {
      const replica = await TaggedReplica.create(8, { pageSize: 512 });
      while (replica.txid < files) replica.commitPages({ ...replica.changes(1), pages: new Map() });
      replica.publish(1, 1, 5);
      replica.snapshot(5);
      const db = await openReader(replica.store);
      for (const reader of [await db.connection(), await db.connection(), await db.at('latest')])
        await stateOf(reader);
      replica.store.takeCost();
      for (let poll = 0; poll < 50; poll++) await db.refresh();
      const { lists, reads } = replica.store.takeCost();
      expect(reads).toBe(0);
      expect(lists).toBeGreaterThanOrEqual(50);
      expect(lists).toBeLessThanOrEqual(60);
    },
  );

  test('takes a small new file in with one listing and one read', async () => {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store);
    await stateOf(db);
    await replica.commit(retag('v2', 1, 8));
    replica.store.takeCost();
    await db.refresh();
    expect(await stateOf(db)).toEqual(replica.at(2));
    expect(replica.store.takeCost()).toMatchObject({ lists: 1, reads: 1 });
  });

  /** Resolves once ten poll intervals pass without a request. */
  async function untilResting(replica: ReplicaBuilder) {
    do {
      replica.store.takeCost();
      await sleep(200);
    } while (replica.store.requests.length > 0);
  }

  test('rests when nobody asks, and the next query or health check catches up first', async () => {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store, { pollInterval: 20, restAfter: 50 });
    await stateOf(db);
    await untilResting(replica);
    await replica.advanceTo(2);
    expect(await stateOf(db)).toEqual(replica.at(2));
    await untilResting(replica);
    await replica.advanceTo(3);
    expect((await db.health()).txid).toBe(hexTxid(3));
  });

  test('does not rest while there is a listener', async () => {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store, { pollInterval: 20, restAfter: 50 });
    const changed = new Promise((resolve) => db.on('change', resolve));
    await sleep(300);
    await replica.advanceTo(2);
    expect(await changed).toMatchObject({ txid: hexTxid(2) });
  });

  test('takes a new interval at once', async () => {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store);
    await replica.advanceTo(2);
    db.pollInterval = 10;
    await expect.poll(() => db.status().txid, { timeout: 30_000 }).toBe(hexTxid(2));
  });
});
