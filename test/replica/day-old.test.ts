// What a replica of a day costs: a transaction a second at Litestream's default levels, about 3,500 files.
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { Lister } from '../../src/formats/ltx/listing.js';
import { history } from '../../src/index.js';
import { ReliableStore } from '../../src/store/reliable-store.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure, insertRows, openReader, scalar } from '../support/reader.js';
import { type Change, hexTxid, ReplicaBuilder } from '../support/replica-builder.js';
import { pollRoutinely } from './support.js';

const INTERVALS = [30, 300, 3600];
const LAST = 86_399;
const store = new MemoryStore().allowProbes();
const replica = new ReplicaBuilder({ store, layout: 'bucket', walSalt: 7 });
let nothing: Change;

function commit(): void {
  const txid = replica.commitPages(nothing, { publish: false });
  if (txid > LAST - 300) replica.publish(0, txid);
  store.delete(replica.key(0, txid - 300));
  for (const [index, interval] of INTERVALS.entries()) {
    const uploaded = replica.timeOf(txid) + 900;
    if (txid % interval === 0)
      replica.publish(index + 1, Math.max(2, txid - interval + 1), txid, { uploaded });
  }
}

beforeAll(async () => {
  await replica.commit(insertRows(1, 1200, 'v1'), { publish: false });
  await replica.close();
  replica.snapshot();
  nothing = { ...replica.changes(1), pages: new Map() };
  while (replica.txid < LAST) commit();
});

afterEach(() => {
  vi.useRealTimers();
  store.intercept = undefined;
});

/** Holds requests and answers them together, once the reader has asked all that it can. Gives the rounds since. */
function countRounds(): () => number {
  let rounds = 0;
  let round: Promise<undefined> | undefined;
  store.takeCost();
  store.intercept = () => {
    round ??= new Promise((resolve) =>
      setImmediate(() => {
        rounds++;
        round = undefined;
        resolve(undefined);
      }),
    );
    return round;
  };
  return () => rounds;
}

test('is listed whole in two round trips', async () => {
  const rounds = countRounds();
  const files = await new Lister(new ReliableStore(store)).all();
  expect(files.map(({ key }) => key)).toEqual(store.keys());
  expect(rounds()).toBe(2);
});

test('opens and gives a row in five', async () => {
  const rounds = countRounds();
  const db = await openReader(store);
  expect(rounds()).toBe(3);
  expect(await scalar(db, 'select tag from t where id = 700')).toBe('v1');
  expect(db.status().txid).toBe(hexTxid(LAST));
  expect(rounds()).toBeLessThanOrEqual(5);
});

test.each(['latest', 'txid:1e'])(
  'opened at %s, goes to each further time in two, with one listing',
  async (at) => {
    const db = await openReader(store, { at });
    for (const [second, txid] of [
      [40_007, 39_990],
      [40_100, 40_080],
      [911, 900],
      [86_200, 86_200],
      [71_999, 71_970],
    ] as const) {
      const rounds = countRounds();
      const then = await db.at(new Date(replica.timeOf(second)));
      expect([then.status().txid, store.takeCost().lists]).toEqual([hexTxid(txid), 1]);
      expect(rounds()).toBeLessThanOrEqual(2);
      expect(await scalar(then, `select tag from t where id = ${second % 1200}`)).toBe('v1');
      expect(rounds()).toBeLessThanOrEqual(4);
    }
  },
);

test('a trip lists everything when the files that it knew do not do', async () => {
  const db = await openReader(store);
  const key = replica.key(1, 40_021, 40_050);
  const bytes = store.get(key);
  store.delete(key);
  expect((await failure(db.at(`txid:${hexTxid(40_050)}`))).code).toBe('POINT_UNAVAILABLE');
  store.put(key, bytes);
  expect((await db.at(`txid:${hexTxid(40_050)}`)).status().txid).toBe(hexTxid(40_050));
});

test('gives its history in 40 round trips, and the first point in five', async () => {
  const rounds = countRounds();
  const seenAt: number[] = [];
  for await (const _ of history(store)) seenAt.push(rounds());
  expect(seenAt.length).toBeGreaterThan(3100);
  expect(seenAt[0]).toBeLessThanOrEqual(5);
  expect(rounds()).toBeLessThanOrEqual(40);
});

test('is followed for under $4 a month at the prices of S3', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  const db = await openReader(store);
  store.takeCost();
  const seconds = 480;
  for (let second = 0; second < seconds; second++) {
    vi.advanceTimersByTime(1000);
    commit();
    expect((await pollRoutinely(db)).txid).toBe(hexTxid(replica.txid));
  }
  const { lists, reads } = store.takeCost();
  expect((((lists * 0.005 + reads * 0.0004) / 1000) * 30 * 86_400) / seconds).toBeLessThan(4);
});
