import { describe, expect, test } from 'vitest';
import { sleep } from '../../src/base/async.js';
import {
  failure,
  insertRows,
  openReader,
  retag,
  scalar,
  settle,
  stateOf,
  TaggedReplica,
} from '../support/reader.js';
import { hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

test('an open transaction keeps its rows, TXID and time until it ends', async () => {
  const replica = await TaggedReplica.create();
  const db = await openReader(replica.store);
  await db.transaction(async (tx) => {
    await replica.commit(retag('v2'));
    expect((await db.refresh()).txid).toBe(hexTxid(2));
    expect(await stateOf(db)).toEqual(replica.at(2));

    expect(await stateOf(tx)).toEqual(replica.at(1));
    expect(await scalar(tx, 'pragma litestream_txid')).toBe(hexTxid(1));
    expect(await scalar(tx, 'select litestream_txid()')).toBe(hexTxid(1));
    expect(Date.parse(String(await scalar(tx, 'pragma litestream_time')))).toBe(replica.timeOf(1));
    expect(Number(await scalar(tx, 'pragma litestream_pending'))).toBe(replica.changes(2).pages.size);
  });
  expect(await db.transaction(stateOf)).toEqual(replica.at(2));
  expect(Date.parse(String(await scalar(db, 'pragma litestream_time')))).toBe(replica.timeOf(2));
});

test('the pending index holds one entry for a page, however often it is rewritten', async () => {
  const replica = await TaggedReplica.create();
  const db = await openReader(replica.store);
  await db.transaction(async (tx) => {
    for (let round = 2; round < 30; round++) {
      await replica.commit(retag(`r${round % 10}`, 1, 40));
      await db.refresh();
    }
    const distinct = replica.changes(2, replica.txid).pages.size;
    expect(Number(await scalar(tx, 'pragma litestream_pending'))).toBe(distinct);
  });
  expect(db.stats().pendingPages).toBe(0);
});

describe.each(['folder', 'bucket'] as const)('compaction, in the %s layout', (layout) => {
  test('moves on through compacted files when all of level 0 is deleted', async () => {
    const replica = await TaggedReplica.create(400, { layout });
    await replica.advanceTo(3);
    const db = await openReader(replica.store);
    expect(await stateOf(db)).toEqual(replica.at(3));
    await replica.advanceTo(6);
    replica.publish(1, 1, 5);
    replica.publish(1, 6, 6);
    replica.remove(0);
    expect(await db.refresh()).toMatchObject({ state: 'following', txid: hexTxid(6), restarts: 0 });
    expect(await stateOf(db)).toEqual(replica.at(6));
  });

  test('crosses transactions that exist only in a snapshot', async () => {
    const replica = await TaggedReplica.create(400, { layout });
    const db = await openReader(replica.store);
    expect(await stateOf(db)).toEqual(replica.at(1));
    await replica.advanceTo(3, { publish: false });
    replica.snapshot();
    await replica.advanceTo(4);
    expect(await db.refresh()).toMatchObject({ state: 'following', txid: hexTxid(4), restarts: 0 });
    expect(await stateOf(db)).toEqual(replica.at(4));
  });

  test('a compacted file that arrives late does not bring back older pages', async () => {
    const replica = await TaggedReplica.create(400, { layout });
    await replica.advanceTo(3);
    const db = await openReader(replica.store);
    replica.publish(1, 2, 2);
    await settle(db);
    expect(await stateOf(db)).toEqual(replica.at(3));
    expect(await stateOf(await openReader(replica.store))).toEqual(replica.at(3));
  });

  test('opens at the furthest TXID when files nest', async () => {
    const replica = await TaggedReplica.create(2100, { layout });
    await replica.advanceTo(100, { publish: false });
    replica.remove(0);
    replica.snapshot(5);
    replica.publish(2, 1, 100);
    replica.publish(2, 50, 60);
    expect(await stateOf(await openReader(replica.store))).toEqual(replica.at(100));
  });
});

describe('a gap', () => {
  async function addGap(replica: TaggedReplica) {
    await replica.advanceTo(2, { publish: false });
    await replica.advanceTo(3);
  }

  test('stalls the reader, visibly, until a compacted file covers it', async () => {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store);
    const states: string[] = [];
    db.on('health', (status) => states.push(status.state));
    await addGap(replica);

    const stalled = await settle(db);
    expect(stalled).toMatchObject({ state: 'stalled', txid: hexTxid(1), lastError: { code: 'REPLICA_GAP' } });
    expect(stalled.lastError?.message).toContain(hexTxid(2));
    expect(await stateOf(db)).toEqual(replica.at(1));
    await sleep(1100);
    expect((await db.refresh()).lag).toBeGreaterThanOrEqual(1);
    expect(Number(await scalar(db, 'pragma litestream_lag'))).toBeGreaterThanOrEqual(1);
    expect(JSON.parse(String(await scalar(db, 'pragma litestream_stats'))).state).toBe('stalled');

    replica.publish(1, 2, 3);
    expect(await db.refresh()).toMatchObject({ state: 'following', txid: hexTxid(3), lastError: undefined });
    expect(await stateOf(db)).toEqual(replica.at(3));
    expect(states).toEqual(['stalled', 'following']);
  });

  test('fails queries once the lag passes maxLag', async () => {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store, { maxLag: 200 });
    await addGap(replica);
    await sleep(250);
    await db.refresh();
    expect(await failure(stateOf(db))).toMatchObject({ code: 'STALE', retryable: true });
  });

  test('fails opening, naming the gap and the last good TXID, which opens by number', async () => {
    const replica = await TaggedReplica.create();
    await addGap(replica);
    const error = await failure(openReader(replica.store));
    expect(error.code).toBe('REPLICA_GAP');
    expect(error.message).toContain(hexTxid(2));
    expect(error.message).toContain(hexTxid(1));
    expect(await stateOf(await openReader(replica.store, { at: 'txid:1' }))).toEqual(replica.at(1));
  });
});

test.each([0, 50, 100, 0.5, -16, -1])(
  'waits for a file of which only a part (%d) is uploaded',
  async (cut) => {
    const replica = await TaggedReplica.create();
    const db = await openReader(replica.store);
    await replica.advanceTo(2, { publish: false });
    const whole = replica.encode(2);
    replica.store.put(replica.key(0, 2), whole.subarray(0, cut === 0.5 ? whole.length >> 1 : cut));
    expect(await settle(db)).toMatchObject({ state: 'stalled', txid: hexTxid(1), restarts: 0 });
    expect(await stateOf(db)).toEqual(replica.at(1));

    replica.publish(0, 2);
    expect(await db.refresh()).toMatchObject({ state: 'following', txid: hexTxid(2), restarts: 0 });
    expect(await stateOf(db)).toEqual(replica.at(2));
  },
);

describe('an unreliable listing', () => {
  test('that lacks the newest file once is not taken for a restart', async () => {
    const replica = await TaggedReplica.create();
    await replica.advanceTo(3);
    const db = await openReader(replica.store);
    replica.store.editListing = (objects) => objects.filter(({ key }) => key !== replica.key(0, 3));
    expect(await db.refresh()).toMatchObject({ txid: hexTxid(3), restarts: 0 });
    replica.store.editListing = undefined;
    expect(await settle(db)).toMatchObject({ state: 'following', txid: hexTxid(3), restarts: 0 });
    expect(await stateOf(db)).toEqual(replica.at(3));
  });

  test('that comes shuffled and with repeats is read like any other', async () => {
    const replica = await TaggedReplica.create();
    await replica.advanceTo(3);
    replica.store.editListing = (objects) => [...objects.toReversed(), ...objects.slice(0, 1)];
    const db = await openReader(replica.store);
    await replica.advanceTo(8);
    expect(await settle(db)).toMatchObject({ state: 'following', txid: hexTxid(8), restarts: 0 });
    expect(await stateOf(db)).toEqual(replica.at(8));
  });
});

test('a level-0 file with every page of an unrelated, smaller database replaces it', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(5);
  const db = await openReader(replica.store, { workers: 1 });
  expect(await stateOf(db)).toEqual(replica.at(5));
  // One schema change, as in the first database, so that their schema cookies are equal.
  const other = new ReplicaBuilder();
  await other.commit(`create table t (tag text, id integer); insert into t values ('other', 7)`);
  replica.commitPages(other.changes(1));
  expect(await db.refresh()).toMatchObject({ txid: hexTxid(6), pageCount: 2 });
  expect(await db.all('select * from t')).toEqual([{ tag: 'other', id: 7 }]);
  expect(await stateOf(db)).toEqual({ txid: hexTxid(6), rows: [{ tag: 'other', n: 1, ids: 7 }] });
});

test('follows a database that shrinks and grows again', async () => {
  const replica = await TaggedReplica.create();
  const db = await openReader(replica.store);
  for (const sql of ['delete from t where id > 240; vacuum', insertRows(500, 580, 'again'), 'vacuum']) {
    expect(await stateOf(db)).toEqual(replica.at(replica.txid));
    await replica.commit(sql);
    expect((await db.refresh()).pageCount).toBe(replica.changes(replica.txid).commit);
  }
  expect(await scalar(db, 'pragma integrity_check')).toBe('ok');
});

test('follows schema changes with statements that were already prepared', async () => {
  const replica = await TaggedReplica.create(1);
  const db = await openReader(replica.store, { workers: 1 });
  for (const sql of ['alter table t drop column pad', 'alter table t add column extra default 5']) {
    await db.all('select * from t');
    await replica.commit(sql);
    await db.refresh();
    expect(await db.all('select * from t')).toEqual(await replica.query('select * from t'));
  }
});

test('opens 2,500 level-0 files, from every page of the listing, at bounded concurrency', async () => {
  const replica = new ReplicaBuilder({ pageSize: 512 });
  await replica.commit('create table counter (n); insert into counter values (1)');
  while (replica.txid < 2500) await replica.commit('update counter set n = n + 1');
  replica.store.intercept = () => sleep(1).then(() => undefined);
  const db = await openReader(replica.store);
  expect(await db.query('select n from counter')).toMatchObject({ txid: hexTxid(2500), rows: [{ n: 2500 }] });
  expect(replica.store.peakConcurrency).toBeGreaterThan(4);
  expect(replica.store.peakConcurrency).toBeLessThanOrEqual(128);
});

test('while the store is away, cached reads work and lag grows; then it recovers by itself', async () => {
  const replica = await TaggedReplica.create();
  const db = await openReader(replica.store, { pollInterval: 20 });
  expect(await stateOf(db)).toEqual(replica.at(1));
  replica.store.intercept = () => 'reset';
  await replica.advanceTo(2);
  await expect.poll(() => db.status().lag, { timeout: 30_000 }).toBeGreaterThanOrEqual(1);
  expect(await db.refresh()).toMatchObject({
    state: 'unreachable',
    lastError: { code: 'STORE_UNAVAILABLE' },
  });
  // A new connection has none of SQLite's own cache to draw on.
  await using connection = await db.connection();
  expect(await stateOf(connection)).toEqual(replica.at(1));

  replica.store.intercept = undefined;
  expect(await db.waitFor(2)).toMatchObject({ txid: hexTxid(2) });
  expect(await stateOf(db)).toEqual(replica.at(2));
  expect(db.status()).toMatchObject({ state: 'following', lastError: undefined });
});
