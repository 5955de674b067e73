// Polling by key, a frozen process, and a store with an order of its own.
import { createHash } from 'node:crypto';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { sleep } from '../../src/base/async.js';
import { recorder } from '../service/support.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure, openReader, retag, stateOf, TaggedReplica } from '../support/reader.js';
import { type BuilderOptions, hexTxid } from '../support/replica-builder.js';
import { behindMissCache } from './miss-cache.js';
import { pollRoutinely } from './support.js';

afterEach(() => void vi.useRealTimers());

describe('polling by key', () => {
  async function follow(options?: BuilderOptions) {
    const replica = await TaggedReplica.create(400, { store: new MemoryStore().allowProbes(), ...options });
    await replica.advanceTo(3);
    const db = await openReader(replica.store);
    replica.store.takeCost();
    return { replica, db, store: replica.store };
  }

  test('lists on every tenth poll and on refresh()', async () => {
    const { db, store } = await follow();
    await pollRoutinely(db, 20);
    expect(store.takeCost()).toMatchObject({ lists: 2, reads: 36 });
    await db.refresh();
    expect(store.takeCost()).toMatchObject({ lists: 1, reads: 0 });
  });

  test.each([
    [7, 2],
    [undefined, 3],
  ])('with WAL salt %s, takes a new file and its pages in %d requests', async (walSalt, reads) => {
    const { replica, db, store } = await follow({ walSalt });
    await stateOf(db);
    await replica.advanceTo(4);
    store.takeCost();
    await pollRoutinely(db);
    expect(await stateOf(db)).toEqual(replica.at(4));
    expect(store.takeCost()).toMatchObject({ lists: 0, reads });
  });

  test.each([2, 3, 12])('takes %d new files, and a large one, in one poll', async (count) => {
    const { replica, db } = await follow();
    await replica.commit('insert into t select id + 1000, tag, randomblob(2000) from t');
    await replica.advanceTo(3 + count);
    expect(await pollRoutinely(db)).toMatchObject({ state: 'following', txid: hexTxid(3 + count) });
    expect(await stateOf(db)).toEqual(replica.at(3 + count));
  });

  test('gives way to listing while several files come between two polls', async () => {
    const { replica, db, store } = await follow();
    for (const txid of [6, 9]) {
      await replica.advanceTo(txid);
      store.takeCost();
      await pollRoutinely(db);
    }
    expect(store.takeCost()).toMatchObject({ lists: 1, reads: 3 });
  });

  test('is not misled by a next file that has come and expired', async () => {
    const { replica, db } = await follow();
    await replica.advanceTo(6);
    replica.compact(1);
    replica.remove(0, 1, 5);
    expect(await pollRoutinely(db)).toMatchObject({ state: 'following', txid: hexTxid(6) });
  });

  test.each([2, 3, 4, 5])('sees a restart that has reached TXID %d at the next poll', async (length) => {
    const { db, store } = await follow({ walSalt: 7 });
    store.clear();
    const next = await TaggedReplica.create(400, {
      store,
      walSalt: 8,
      tag: 'w1',
      startTime: Date.UTC(2025, 5),
    });
    await next.advanceTo(length);
    expect(await pollRoutinely(db)).toMatchObject({ state: 'restarted', txid: hexTxid(length) });
    expect(await stateOf(db)).toEqual(next.at(length));
  });

  test('sees a gap within ten polls, or a minute', async () => {
    for (const polls of [10, 1]) {
      const { replica, db } = await follow();
      await replica.advanceTo(4, { publish: false });
      await replica.advanceTo(5);
      if (polls === 1) vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60_000 });
      expect(await pollRoutinely(db, polls)).toMatchObject({ state: 'stalled', txid: hexTxid(3) });
    }
  });

  test('is not used with maxLag, which no gap and no cached miss then outlasts', async () => {
    const { replica, store } = await follow();
    const db = await openReader(behindMissCache(store).cache, { maxLag: 3000 });
    await pollRoutinely(db);
    await replica.advanceTo(4);
    expect(await pollRoutinely(db)).toMatchObject({ state: 'following', txid: hexTxid(4) });
    await replica.advanceTo(5, { publish: false });
    await replica.advanceTo(6);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3001 });
    expect((await pollRoutinely(db)).lag).toBeGreaterThan(3);
    expect((await failure(stateOf(db))).code).toBe('STALE');
  });

  test('stops for good once a cache is caught keeping a miss', async () => {
    const { replica, store } = await follow();
    const { cache, misses } = behindMissCache(store);
    const db = await openReader(cache, { logger: recorder().logger });
    await pollRoutinely(db);
    await replica.advanceTo(4);
    expect(await pollRoutinely(db, 9)).toMatchObject({ state: 'stalled', txid: hexTxid(3) });
    misses.clear();
    await pollRoutinely(db, 120);
    await replica.advanceTo(5);
    expect(await pollRoutinely(db)).toMatchObject({ state: 'following', txid: hexTxid(5) });
    expect(misses.size).toBe(0);
  });

  test('stalls at a half-uploaded file, and goes on when it is whole', async () => {
    const { replica, db, store } = await follow();
    await replica.advanceTo(4);
    store.put(replica.key(0, 4), replica.encode(4).subarray(0, 500));
    expect(await pollRoutinely(db)).toMatchObject({ state: 'stalled', txid: hexTxid(3) });
    replica.publish(0, 4);
    expect(await pollRoutinely(db)).toMatchObject({ state: 'following', txid: hexTxid(4) });
  });

  test('lists, and stops asking, where a missing key gives no plain answer', async () => {
    const store = new MemoryStore();
    const probe = vi.fn(async () => 'unknown' as const);
    store.probe = probe;
    const { replica, db } = await follow({ store });
    for (let txid = 4; txid < 10; txid++) {
      await replica.advanceTo(txid);
      expect((await pollRoutinely(db)).txid).toBe(hexTxid(txid));
    }
    expect(probe).toHaveBeenCalledTimes(1);
  });
});

describe('after the process was frozen for 8 s', () => {
  const freeze = () =>
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 8000, shouldAdvanceTime: true });
  const untilRequest = (store: MemoryStore) =>
    new Promise<() => void>((arrived) => {
      store.intercept = () => new Promise((release) => arrived(() => release(undefined)));
    });

  async function follow() {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store, { pollInterval: 200, retry: { stallTimeout: 600_000 } });
    await stateOf(db);
    return { replica, db, store: replica.store };
  }

  test('the first query catches up', async () => {
    const { replica, db } = await follow();
    await replica.commit(retag('v2'), { publish: false });
    freeze();
    replica.publish(0, 2);
    expect(await stateOf(db)).toEqual(replica.at(2));
  });

  test('so it does when the timer fires before it', async () => {
    const { replica, db, store } = await follow();
    await replica.commit(retag('v2'), { publish: false });
    freeze();
    replica.publish(0, 2);
    const release = await untilRequest(store);
    store.intercept = undefined;
    const state = stateOf(db);
    setTimeout(release, 50);
    expect(await state).toEqual(replica.at(2));
  });

  test('so it does when a poll was under way, whose answer is from before', async () => {
    const { replica, db, store } = await follow();
    await replica.commit(retag('v2'), { publish: false });
    const release = await untilRequest(store);
    store.intercept = undefined;
    store.editListing = (objects) => {
      store.editListing = undefined;
      replica.publish(0, 2);
      return objects;
    };
    freeze();
    release();
    expect(await stateOf(db)).toEqual(replica.at(2));
  });

  test('so it does when the store was away before, and is back', async () => {
    const { replica, db, store } = await follow();
    store.intercept = () => 'STORE_DENIED';
    expect((await db.refresh()).state).toBe('unreachable');
    await replica.commit(retag('v2'));
    freeze();
    store.intercept = undefined;
    expect(await stateOf(db)).toEqual(replica.at(2));
  });

  test('a store that never answers does not keep a cached query waiting for it', async () => {
    const { replica, db, store } = await follow();
    store.intercept = () => 'stall';
    freeze();
    expect(await stateOf(db)).toEqual(replica.at(1));
    expect(db.status().lag).toBeGreaterThan(8);
  });
});

test('polling goes on when the clock is set back', async () => {
  const replica = await TaggedReplica.create();
  const db = await openReader(replica.store, { pollInterval: 20 });
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 3_600_000, shouldAdvanceTime: true });
  await replica.advanceTo(2);
  while (db.status().txid !== hexTxid(2)) await sleep(10);
  expect(await stateOf(db)).toEqual(replica.at(2));
});

test.each([
  [150, false],
  [1200, false],
  [1200, true],
])('follows %d files on a store with an order of its own (pages sorted: %s)', async (files, sortsPages) => {
  const store = new MemoryStore();
  const hash = (text: string) => createHash('md5').update(text).digest('hex');
  const ranks = new Map<string, string>();
  store.rank = (key) =>
    ranks.get(key) ?? (ranks.set(key, key.split('/').map(hash).join('/')).get(key) as string);
  if (sortsPages) store.editListing = (page) => page.toSorted((a, b) => (a.key < b.key ? -1 : 1));
  const replica = await TaggedReplica.create(8, { store, pageSize: 512, layout: 'bucket' });
  const empty = { ...replica.changes(1), pages: new Map() };
  while (replica.txid < files) replica.commitPages(empty);
  replica.snapshot();
  const db = await openReader(store);
  for (let more = 0; more < 40; more++) {
    const txid = hexTxid(replica.commitPages(empty));
    expect(await pollRoutinely(db)).toMatchObject({ state: 'following', txid });
  }
});
