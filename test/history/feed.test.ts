import { expect, onTestFinished, test } from 'vitest';
import { type ChangesOptions, changes, type FeedEvent } from '../../src/index.js';
import { positionAt, recorder, replicaOf, series, txid } from '../service/support.js';
import { fixture } from '../support/fixtures.mjs';
import { failure } from '../support/reader.js';
import { hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

const TABLE = 'create table t (id integer primary key, v)';
const insert = (id: number) => `insert into t values (${id}, 'v${id}')`;

function feedOf(source: Parameters<typeof changes>[0], options: ChangesOptions) {
  const stop = new AbortController();
  const events = changes(source, {
    pollInterval: 5,
    logger: recorder().logger,
    signal: stop.signal,
    ...options,
  });
  onTestFinished(async () => {
    stop.abort();
    await events.return();
  });
  async function batch(): Promise<FeedEvent[]> {
    const found: FeedEvent[] = [];
    while (found.at(-1)?.type !== 'commit') found.push((await events.next()).value as FeedEvent);
    return found;
  }
  const brief = async () =>
    (await batch())
      .slice(1)
      .map((event) =>
        event.type === 'commit'
          ? `${Number(`0x${event.firstTxid}`)}-${Number(`0x${event.txid}`)}${event.merged ? ' merged' : ''}`
          : 'key' in event
            ? `${event.type} ${Object.values(event.key)}`
            : event.type,
      )
      .join(', ');
  return { events, batch, brief, stop };
}

test('gives a batch for each TXID: those that are there, and then those that arrive', async () => {
  const replica = await replicaOf([TABLE, insert(1), "update t set v = 'x'"]);
  replica.compact(1);
  const feed = feedOf(replica.store, { from: txid(1) });
  const mark = { ...positionAt(replica, 2), firstTxid: hexTxid(2), merged: false };
  expect(await feed.batch()).toEqual([
    { type: 'begin', ...mark },
    { type: 'insert', table: 't', key: { id: 1 }, old: null, new: { id: 1, v: 'v1' }, changed: [] },
    { type: 'commit', ...mark, changes: 1, resume: `${txid(2)}@${mark.time}` },
  ]);
  expect(await feed.brief()).toBe('update 1, 3-3');
  const waiting = feed.brief();
  await replica.commit('alter table t add column w default 7; insert into t (id) values (2)');
  await replica.commit('delete from t');
  expect([await waiting, await feed.brief()]).toEqual(['alter, insert 2, 4-4', 'delete 1, delete 2, 5-5']);
});

test('says where compaction has merged transactions, and goes around a damaged file', async () => {
  const replica = await replicaOf([
    TABLE,
    insert(1),
    insert(2),
    'delete from t where id = 1',
    insert(3),
    insert(4),
  ]);
  replica.publish(1, 2, 4);
  replica.publish(1, 5, 6);
  replica.remove(0, 2, 4);
  replica.store.put(replica.key(0, 5), new Uint8Array(200));
  const feed = feedOf(replica.store, { from: txid(1) });
  expect([await feed.brief(), await feed.brief()]).toEqual([
    'insert 2, 2-4 merged',
    'insert 3, insert 4, 5-6 merged',
  ]);
  expect((await failure(feedOf(replica.store, { from: txid(3) }).batch())).code).toBe('POINT_UNAVAILABLE');
});

test('`tables` leaves batches empty, so that the place to resume from still moves, and outlasts a dropped table', async () => {
  const replica = await replicaOf([
    `${TABLE}; create table other (x)`,
    'insert into other values (1)',
    insert(1),
    'drop table t',
    TABLE,
  ]);
  const feed = feedOf(replica.store, { from: txid(1), tables: ['t'] });
  for (const expected of ['2-2', 'insert 1, 3-3', 'drop, delete 1, 4-4', 'create, 5-5'])
    expect(await feed.brief()).toBe(expected);
  expect(
    (await failure(feedOf(replica.store, { from: 'latest', tables: ['tt'] }).batch())).message,
  ).toContain('no table "tt"');
});

test.for(['waiting', 'resuming'])(
  'brings a write that Litestream skipped once a snapshot has it, when %s',
  async (way) => {
    const replica = await replicaOf([`${TABLE}; create table other (x)`, 'insert into other values (1)'], {
      walSalt: 7,
    });
    await replica.commit(insert(1), { skipped: true });
    await replica.commit('insert into other values (2)');
    if (way === 'resuming') replica.snapshot();
    const feed = feedOf(replica.store, { from: txid(2), tables: ['t'] });
    expect([await feed.brief(), await feed.brief()]).toEqual(['3-3', '4-4']);
    const batch = feed.batch();
    if (way === 'waiting') replica.snapshot();
    expect(await batch).toMatchObject([
      { type: 'begin', correction: true, firstTxid: hexTxid(3), txid: hexTxid(4) },
      { type: 'insert', key: { id: 1 } },
      { type: 'commit', correction: true, changes: 1 },
    ]);
    await replica.commit(insert(2));
    expect(await feed.brief()).toBe('insert 2, 5-5');
  },
);

test('a restart of the history is an error, while it runs and when it resumes', async () => {
  const replica = await replicaOf([TABLE, insert(1)]);
  const feed = feedOf(replica.store, { from: txid(1) });
  const { resume } = (await feed.batch()).at(-1) as { resume: string };
  await replica.commit(insert(2));
  expect(await feedOf(replica.store, { from: resume }).brief()).toBe('insert 2, 3-3');
  await feed.batch();

  replica.store.clear();
  const again = await replicaOf([TABLE, insert(7), insert(8), insert(9)], {
    store: replica.store,
    startTime: Date.UTC(2025, 5),
  });
  for (const each of [feed, feedOf(again.store, { from: resume })])
    expect(await failure(each.batch())).toMatchObject({
      code: 'POINT_UNAVAILABLE',
      message: expect.stringContaining('restarted'),
    });
});

test('waits at a gap, and through an outage unless `maxLag` forbids it', async () => {
  const replica = await replicaOf([TABLE, insert(1)]);
  const [feed, strict] = [
    feedOf(replica.store, { from: txid(1) }),
    feedOf(replica.store, { from: txid(1), maxLag: 0 }),
  ];
  await Promise.all([feed.batch(), strict.batch()]);
  await replica.commit(insert(2), { publish: false });
  await replica.commit(insert(3));
  const waiting = feed.brief();
  expect((await failure(strict.batch())).code).toBe('STALE');
  replica.publish(0, 3);
  expect([await waiting, await feed.brief()]).toEqual(['insert 2, 3-3', 'insert 3, 4-4']);
});

test('a consumer that is too slow for retention gets an error, and no gap', async () => {
  const replica = await replicaOf([
    `${TABLE}; ${series(5000)} insert into t select i, randomblob(200) from n`,
    insert(-1),
  ]);
  const feed = feedOf(replica.store, { from: txid(1) });
  await feed.batch();
  await replica.commit('update t set v = 0 where id = 2500');
  await replica.commit('update t set v = 1 where id = 2500');
  replica.snapshot();
  replica.remove(0);
  expect((await failure(feed.batch())).code).toBe('POINT_UNAVAILABLE');
});

test('ends when its signal aborts, also while it waits', async () => {
  const feed = feedOf(fixture('shop').url, { from: 'latest' });
  const waiting = failure(feed.batch());
  setTimeout(() => feed.stop.abort(), 200);
  expect((await waiting).code).toBe('ABORTED');
});

test('a slow consumer holds the reading back, and ten rows of a large database take five round trips at most', async () => {
  const replica = new ReplicaBuilder({ pageSize: 1024 });
  onTestFinished(() => replica.close());
  await replica.commit(`create table t (id integer primary key, n, pad); create index t_n on t (n);
    ${series(60_000)} insert into t select i, i, randomblob(400) from n`);
  await replica.commit('update t set n = 0 where id = 1');
  const feed = feedOf(replica.store, { from: txid(1) });
  await feed.batch();

  // A request belongs to the round after the latest one that had been answered when it began.
  let answered = 0;
  replica.store.intercept = async ({ operation }) => {
    if (operation === 'list') return undefined;
    const round = answered + 1;
    await new Promise((resolve) => setTimeout(resolve, 50));
    answered = Math.max(answered, round);
    return undefined;
  };
  for (const sql of [
    'update t set n = -n, pad = randomblob(700) where id % 6000 = 7',
    `${series(10)} insert into t (n, pad) select i * 5000, randomblob(3000) from n`,
    'delete from t where id % 6000 = 99',
  ]) {
    answered = 0;
    replica.store.takeCost();
    await replica.commit(sql);
    expect(await feed.batch()).toHaveLength(12);
    const { reads, bytes } = replica.store.takeCost();
    expect(answered).toBeLessThanOrEqual(5);
    expect(reads).toBeLessThan(100);
    expect(bytes).toBeLessThan(2 ** 20);
  }

  replica.store.intercept = undefined;
  await replica.commit('update t set n = n + 1');
  let seen = 0;
  for (
    let event = (await feed.events.next()).value;
    event?.type !== 'commit';
    event = (await feed.events.next()).value
  ) {
    if (seen++ === 100) replica.store.takeCost();
  }
  // Most of the batch was fetched only as it was consumed.
  expect([seen, replica.store.takeCost().bytes > 20 * 2 ** 20]).toEqual([60_001, true]);
});
