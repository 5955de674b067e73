// Files that do not fit together: a second history, a snapshot that is ahead, two primaries, a clock that steps.
import { describe, expect, test, vi } from 'vitest';
import type { Queryable } from '../../src/client/api.js';
import { diff, history, restore, verify } from '../../src/index.js';
import { all, sha256, sha256Of } from '../service/support.js';
import { MemoryStore } from '../support/memory-store.js';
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
import { type BuilderOptions, type Change, hexTxid, ReplicaBuilder } from '../support/replica-builder.js';
import { outputPath, pollRoutinely } from './support.js';

const DAY = 86_400_000;
const START = Date.UTC(2025, 0, 1);
const quiet = () => ({ logger: { debug() {}, info() {}, error() {}, warn: vi.fn() } });

/** `a` and `b` lie on pages of their own, too far into the file to come with its first bytes. */
const BANK = `create table n (n); insert into n values (0); ${insertRows(1, 800, 'pad')};
  create table a (x); insert into a values (100); ${insertRows(801, 1000, 'pad')};
  create table b (x, note); insert into b values (0, ''); ${insertRows(1001, 1200, 'pad')}`;
const TRANSFER = 'update a set x = x - 30; update b set x = x + 30';
const balances = (db: Queryable) => db.get('select a.x as a, b.x as b from a, b');

const banks = new Map<string, Change[]>();

/** `steps` are the statements at some TXIDs. SQLite runs each such history once. */
async function bank(length: number, options?: BuilderOptions, steps: Record<number, string> = {}) {
  const key = JSON.stringify(steps);
  if (!banks.has(key)) {
    const primary = new ReplicaBuilder();
    for (let txid = 1; txid <= 13; txid++)
      await primary.commit(txid === 1 ? BANK : (steps[txid] ?? 'update n set n = n + 1'), { publish: false });
    await primary.close();
    banks.set(
      key,
      Array.from({ length: 13 }, (_, index) => primary.changes(index + 1)),
    );
  }
  const replica = new ReplicaBuilder(options);
  const changes = banks.get(key) as Change[];
  for (const change of changes.slice(0, length)) replica.commitPages(change);
  return Object.assign(replica, { unpublished: changes.slice(length) });
}

describe('a second history beside the first', () => {
  async function oldHistory(level = 1) {
    const old = await bank(7, { store: new MemoryStore().allowProbes() });
    old.publish(level, 1, 7);
    old.remove(0);
    return old;
  }
  const restart = ({ store }: ReplicaBuilder, length = 13, startTime = START + DAY) =>
    bank(length, { store, startTime }, { 2: TRANSFER, 13: `update b set note = 'again'` });
  const MOVED = { a: 70, b: 30 };

  describe.each([1, 9])('of which a file in level %d is left', (level) => {
    test.each([2, 7, 13])('is read from its own files at TXID %d, and verify fails', async (length) => {
      const old = await oldHistory(level);
      const next = await restart(old, length);
      const options = quiet();
      const db = await openReader(old.store, options);
      expect([db.status().txid, await balances(db)]).toEqual([hexTxid(length), MOVED]);
      expect(options.logger.warn.mock.calls).toEqual([[expect.stringContaining('two histories'), {}]]);

      const report = await verify(old.store, quiet());
      expect(report).toMatchObject({ status: 'damaged', lastGood: { txid: hexTxid(length) } });
      expect(report.faults.map(({ message }) => message)).toEqual([
        expect.stringMatching(new RegExp(`${old.key(level, 1, 7)}.*ltx/0/`)),
      ]);
      const output = await outputPath();
      await restore(old.store, output, quiet());
      expect(await sha256Of(output)).toBe(sha256(next.image()));
    });

    test.each([2, 13])('takes over from the first for a follower, at TXID %d', async (length) => {
      const old = await oldHistory(level);
      const db = await openReader(old.store, { ...quiet(), pollInterval: 5 });
      expect(await balances(db)).toEqual({ a: 100, b: 0 });
      db.pollInterval = DAY;
      await restart(old, length);
      db.pollInterval = 5;
      await expect.poll(() => db.status().restarts, { timeout: 30_000 }).toBe(1);
      expect([db.status().txid, await balances(db)]).toEqual([hexTxid(length), MOVED]);
    });
  });

  test.each([1, 3, 6])(
    'is an error that names both once its first %d files have expired',
    async (expired) => {
      const old = await oldHistory();
      const follower = await openReader(old.store, quiet());
      const next = await restart(old);
      next.remove(0, 1, expired);
      const error = await failure(openReader(old.store, quiet()));
      expect(error.code).toBe('REPLICA_CORRUPT');
      expect(error.message).toMatch(/two histories: ltx\/1\/.* of 2025-01-01.* ltx\/0\/.* of 2025-01-02/);
      expect((await verify(old.store, { ...quiet(), quick: true })).status).toBe('damaged');
      const stalled = { state: 'stalled', txid: hexTxid(7), lastError: { message: error.message } };
      expect(await settle(follower)).toMatchObject(stalled);

      // The files that gave it away expire, and compaction merges the two histories.
      next.publish(1, 8, 13);
      next.publish(2, 1, 13);
      next.remove(0, 1, 12);
      expect(await settle(follower)).toMatchObject(stalled);
      next.snapshot();
      expect(await settle(follower)).toMatchObject({ state: 'restarted', txid: hexTxid(13), restarts: 1 });
      expect(await balances(follower)).toEqual(MOVED);
    },
  );

  test('is not read through a compacted file that merges the two', async () => {
    const old = await oldHistory();
    const next = await restart(old);
    const mixed = new ReplicaBuilder({ store: old.store });
    for (let txid = 1; txid <= 13; txid++) {
      const from = txid <= 7 ? old : next;
      mixed.commitPages(from.changes(txid), { time: from.timeOf(txid), publish: false });
    }
    mixed.publish(2, 1, 13);
    expect(await balances(await openReader(old.store, quiet()))).toEqual(MOVED);
  });

  test('is sound again after its own snapshot, though verify --all still names the leftovers', async () => {
    const old = await oldHistory();
    (await restart(old)).snapshot();
    expect((await verify(old.store, quiet())).status).toBe('sound');
    expect((await verify(old.store, { ...quiet(), all: true })).status).toBe('damaged');
  });

  test('leaves the first to be read by time, and is alone in the history', async () => {
    const old = await oldHistory();
    await restart(old);
    const db = await openReader(old.store, { ...quiet(), at: 'txid:9' });
    expect(await balances(db)).toEqual(MOVED);
    expect(await balances(await db.at(new Date(START + DAY + 10_000)))).toEqual(MOVED);
    expect(await balances(await db.at(new Date(START + DAY / 2)))).toEqual({ a: 100, b: 0 });
    expect((await all(history(old.store, quiet()))).map(({ level }) => level)).toEqual(Array(13).fill(0));
  });

  test('differs from the first in the rows that it changed, whichever files lie between', async () => {
    const old = await oldHistory();
    old.publish(1, 1, 1);
    (await restart(old)).snapshot();
    const changes = await all(
      diff(old.store, { ...quiet(), from: new Date(START + DAY / 2), tables: ['a'] }),
    );
    expect(changes).toMatchObject([{ old: { x: 100 }, new: { x: 70 } }]);
  });

  test('is found when its clock is behind that of the first', async () => {
    const old = await oldHistory();
    await restart(old, 13, START - DAY);
    expect(await balances(await openReader(old.store, quiet()))).toEqual(MOVED);
  });
});

describe.each([
  ['with', 7],
  ['without', undefined],
])('a snapshot that is ahead of its TXID, %s WAL positions in the headers', (_, walSalt) => {
  async function followerAt2(options?: Parameters<typeof openReader>[1]) {
    const replica = await bank(2, { walSalt }, { 3: TRANSFER });
    const db = await openReader(replica.store, { workers: 1, ...options });
    expect(await scalar(db, 'select x from a')).toBe(100);
    const overtake = () => {
      replica.commitPages(replica.unpublished[0] as Change, { publish: false });
      replica.snapshot(2, { holding: 3, time: replica.timeOf(3) - 100 });
      replica.remove(0, 1);
    };
    return { replica, db, overtake };
  }

  test.each([true, false])('gives a follower one state or the other (polled: %s)', async (polled) => {
    const { replica, db, overtake } = await followerAt2();
    overtake();
    if (polled) await db.refresh();
    expect(await balances(db)).toEqual({ a: 70, b: 30 });
    replica.publish(0, 3);
    expect(await db.refresh()).toMatchObject({ state: 'following', txid: hexTxid(3), restarts: 0 });
    expect(await balances(db)).toEqual({ a: 70, b: 30 });
  });

  test.each([true, false])('expires a transaction (the next file has come: %s)', async (hasNext) => {
    const { replica, db, overtake } = await followerAt2(hasNext || walSalt ? { cacheSize: 0 } : {});
    await db.transaction(async (tx) => {
      overtake();
      if (hasNext) replica.publish(0, 3);
      expect((await failure(balances(tx))).code).toBe('SNAPSHOT_EXPIRED');
    });
  });

  test('fails verify at its own TXID and with --all, but not at a later one', async () => {
    const replica = await bank(3, { walSalt }, { 3: TRANSFER });
    const key = replica.snapshot(2, { holding: 3, time: replica.timeOf(3) - 100 });
    expect((await verify(replica.store)).status).toBe('sound');
    for (const options of [{ all: true }, { at: 'txid:2' }]) {
      const { status, faults } = await verify(replica.store, options);
      expect([status, faults]).toEqual(['damaged', [expect.objectContaining({ file: key })]]);
    }
    replica.snapshot(2, { time: replica.timeOf(3) - 100 });
    expect((await verify(replica.store, { all: true })).status).toBe('sound');
  });
});

test('of two primaries, the files that tie are chosen as Litestream does, with a warning, and verify names them', async () => {
  const one = await bank(4, {}, { 4: 'update a set x = 1' });
  const other = new ReplicaBuilder({ store: one.store });
  for (const txid of [1, 2, 3]) other.commitPages(one.changes(txid), { publish: false });
  const fork = await bank(4, {}, { 4: 'update a set x = 2' });
  other.commitPages(fork.changes(4), { publish: false });
  one.snapshot(1);
  one.remove(0);
  one.publish(1, 2, 3);
  const keys = [other.publish(1, 3, 4), one.publish(1, 4, 4)];

  const options = quiet();
  expect(await scalar(await openReader(one.store, options), 'select x from a')).toBe(2);
  expect(options.logger.warn.mock.calls).toEqual([[expect.stringContaining(keys.join(' and ')), {}]]);
  for (const all of [false, true]) {
    const report = await verify(one.store, { ...quiet(), all });
    expect(report).toMatchObject({ status: 'damaged', lastGood: { txid: hexTxid(3) } });
    expect(report.faults.map(({ message }) => message)).toEqual([
      expect.stringContaining(keys.join(' and ')),
    ]);
  }
});

test('a level-0 file from the WAL of another primary is never laid over the one before it', async () => {
  const one = await bank(3, { store: new MemoryStore().allowProbes(), walSalt: 1 });
  const follower = await openReader(one.store);
  const other = await bank(4, { walSalt: 2 }, { 2: TRANSFER, 4: `update b set note = 'again'` });
  one.store.put(one.key(0, 4), other.encode(4));
  const message = expect.stringContaining(`${one.key(0, 4)} does not continue ${one.key(0, 3)}`);

  for (const status of [await pollRoutinely(follower), await follower.refresh()])
    expect(status).toMatchObject({ state: 'stalled', txid: hexTxid(3), lastError: { message } });
  expect(await balances(follower)).toEqual({ a: 100, b: 0 });
  for (const reading of [() => openReader(one.store), async () => restore(one.store, await outputPath())])
    expect(await failure(reading)).toMatchObject({ code: 'REPLICA_CORRUPT', message });
  expect(await verify(one.store)).toMatchObject({ faults: [{ message }], lastGood: { txid: hexTxid(3) } });
});

describe('a clock that steps', () => {
  async function datedAhead(txids: number[], length = 6) {
    const replica = await TaggedReplica.create(400, {
      startTime: START + (txids.includes(1) ? 10 * DAY : 0),
    });
    for (let txid = 2; txid <= length; txid++) {
      const time = START + txid * 1000 + (txids.includes(txid) ? 10 * DAY : 0);
      await replica.commit(retag(`v${txid}`, txid * 8, txid * 8 + 15), { time });
    }
    return replica;
  }

  test.each([[[3]], [[1, 2, 3]], [[2, 4]], [[1]]])('at %j is no second history', async (txids) => {
    const replica = await datedAhead(txids);
    replica.snapshot(5, { time: START + 5500 });
    replica.publish(1, 1, 3);
    replica.publish(1, 4, 5);
    for (const expired of [0, 2, 5]) {
      replica.remove(0, 0, expired);
      const options = quiet();
      const db = await openReader(replica.store, options);
      expect(await stateOf(db)).toEqual(replica.at(6));
      expect(await stateOf(await db.at(new Date(START + 3_600_000)))).toEqual(replica.at(6));
      expect((await verify(replica.store, { ...options, all: true })).faults).toEqual([]);
      expect(options.logger.warn).not.toHaveBeenCalled();
    }
  });

  test('hides no later file from a trip, wherever the search happens to look', async () => {
    const replica = await datedAhead([3, 9, 14, 15, 22, 23, 24, 25, 26, 27, 28, 38], 40);
    for (const txid of [5, 16, 30, 39]) replica.snapshot(txid);
    const db = await openReader(replica.store);
    for (const [second, txid] of [
      [4, 2],
      [8, 8],
      [13, 8],
      [21, 21],
      [29, 21],
      [37, 37],
      [38, 37],
      [40, 40],
    ] as const) {
      const { txid: reached } = (await db.at(new Date(START + second * 1000))).status();
      expect([second, reached]).toEqual([second, hexTxid(txid)]);
    }
  });
});
