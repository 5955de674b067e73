import { expect, test } from 'vitest';
import { sleep } from '../../src/base/async.js';
import { failure, openReader, retag, scalar, stateOf, TaggedReplica } from '../support/reader.js';
import { hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

const clock = (time: string) => Date.parse(`2025-03-09T${time}Z`);
const at = (time: string) => new Date(clock(time));

test("goes by a file's own time, not that of its upload", async () => {
  const replica = await TaggedReplica.create(400, { startTime: clock('09:00') });
  await replica.commit(retag('v2'), { time: clock('10:00'), publish: false });
  replica.publish(0, 2, 2, { uploaded: clock('10:05') });
  await replica.commit(retag('v3'), { time: clock('10:06') });
  const db = await openReader(replica.store);
  expect(await stateOf(await db.at(at('10:02')))).toEqual(replica.at(2));
});

test('works on a copied replica, whose upload times say nothing', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(9);
  for (const [index, key] of replica.store.keys().entries()) {
    replica.store.put(key, replica.store.get(key), Date.UTC(2020, 0, 1) - index * 1000);
  }
  const db = await openReader(replica.store);
  for (let txid = 1; txid <= 9; txid++) {
    expect(await stateOf(await db.at(new Date(replica.timeOf(txid) + 500)))).toEqual(replica.at(txid));
  }
});

test('includes an equal time, so that a printed time leads back to the same state', async () => {
  const replica = await TaggedReplica.create(400, { startTime: clock('09:00:00.123') });
  await replica.advanceTo(3);
  const db = await openReader(replica.store);
  const { time } = await (await db.at('txid:2')).query('select 1 from t');
  expect(await stateOf(await db.at(time))).toEqual(replica.at(2));
  expect(await stateOf(await db.at(new Date(Date.parse(time) - 1)))).toEqual(replica.at(1));
});

/** L9[1-2] written at 13:00, L1[3-4] at 20:00 and L0[4], L0[5] from 20:00. */
async function sparseReplica() {
  const replica = await TaggedReplica.create(400, { startTime: clock('12:00') });
  await replica.advanceTo(2);
  replica.snapshot(2, { time: clock('13:00') });
  await replica.commit(retag('v3'), { time: clock('13:30') });
  await replica.commit(retag('v4'), { time: clock('20:00') });
  await replica.commit(retag('v5'), { time: clock('20:01') });
  replica.publish(1, 3, 4);
  replica.remove(0, 1, 3);
  return replica;
}

test('between files, gives the older state and says when it dates from', async () => {
  const replica = await sparseReplica();
  const then = await (await openReader(replica.store)).at(at('14:00'));
  expect(await stateOf(then)).toEqual(replica.at(2));
  const { time, dataTime, travelling } = then.status();
  expect([new Date(time), new Date(dataTime), travelling]).toEqual([at('14:00'), at('13:00'), true]);
  expect(new Date(String(await scalar(then, 'pragma litestream_time')))).toEqual(at('14:00'));
  expect(await scalar(then, 'pragma litestream_stats')).toContain('2025-03-09T13:00:00');
});

test('inside a compacted file whose level-0 files have partly expired, gives the state before it', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(4);
  replica.publish(1, 1, 1);
  replica.publish(1, 2, 4);
  replica.remove(0, 1, 2);
  const then = await openReader(replica.store, { at: new Date(replica.timeOf(3)) });
  expect(await stateOf(then)).toEqual(replica.at(1));
  expect(Date.parse(then.status().dataTime)).toBe(replica.timeOf(1));
});

test('before every base file, fails with the earliest time there is and stays where it was', async () => {
  const replica = await sparseReplica();
  const db = await openReader(replica.store);
  await db.all(`pragma litestream_time = 'txid:4'`);
  for (const trip of [
    () => db.at(at('12:30')),
    () => db.all(`pragma litestream_time = '2025-03-09 12:30'`),
    () => openReader(replica.store, { at: at('12:30') }),
  ]) {
    const error = await failure(trip);
    expect(error.code).toBe('POINT_UNAVAILABLE');
    expect(error.message).toContain('2025-03-09T13:00:00');
  }
  expect(await stateOf(db)).toEqual(replica.at(4));
});

test.each([
  ['inside a snapshot', 1],
  ['inside a compacted file', 3],
  ['not yet written', 6],
])('a TXID that is %s is refused, not rounded', async (_, txid) => {
  const db = await openReader((await sparseReplica()).store);
  expect(await failure(db.at(`txid:${txid}`))).toMatchObject({ code: 'POINT_UNAVAILABLE' });
});

test('a time past a gap is refused rather than answered from before the gap', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(4);
  const db = await openReader(replica.store);
  replica.remove(0, 2);
  const reopened = openReader(replica.store, { at: new Date(replica.timeOf(3)) });
  expect(['REPLICA_GAP', 'POINT_UNAVAILABLE']).toContain((await failure(reopened)).code);
  expect(await stateOf(await db.at('txid:1'))).toEqual(replica.at(1));
});

test('reaches transactions newer than the last poll', async () => {
  const replica = await TaggedReplica.create();
  const db = await openReader(replica.store);
  await replica.advanceTo(4);
  expect(await stateOf(await db.at('txid:2'))).toEqual(replica.at(2));
  expect(await stateOf(await db.at(new Date(replica.timeOf(3))))).toEqual(replica.at(3));
});

test('a handle in the past stays there while the replica moves, and "latest" follows again', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(2);
  const db = await openReader(replica.store, { at: 'txid:1' });
  await replica.advanceTo(3);
  await db.refresh();
  expect(await stateOf(db)).toEqual(replica.at(1));
  await db.all(`pragma litestream_time = 'latest'`);
  expect(await stateOf(db)).toEqual(replica.at(3));
  expect(db.status().travelling).toBe(false);
});

test('a trip among 1,000 files takes a few rounds of parallel requests', async () => {
  const replica = new ReplicaBuilder({ pageSize: 512 });
  await replica.commit('create table counter (n); insert into counter values (1)');
  while (replica.txid < 1000) await replica.commit('update counter set n = n + 1');
  for (let txid = 30; txid <= 1000; txid += 30) replica.compact(1, txid);

  // Requests are held and then answered together, which makes a round of all that can be asked at once.
  let rounds = 0;
  let round: Promise<undefined> | undefined;
  replica.store.intercept = () => {
    round ??= sleep(20).then(() => {
      rounds++;
      round = undefined;
      return undefined;
    });
    return round;
  };
  const db = await openReader(replica.store, { at: new Date(replica.timeOf(617)) });
  expect(await db.query('select n from counter')).toMatchObject({ txid: hexTxid(617), rows: [{ n: 617 }] });
  expect(rounds).toBeLessThanOrEqual(20);
  expect(replica.store.takeCost().reads).toBeLessThan(300);
});
