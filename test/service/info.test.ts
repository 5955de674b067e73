import { expect, test } from 'vitest';
import { info } from '../../src/index.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure, insertRows, retag } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { flipBit, positionAt, replicaOf } from './support.js';

const fiveTransactions = () =>
  replicaOf([insertRows(1, 20, 'v1'), ...[2, 3, 4, 5].map((n) => retag(`v${n}`))]);

test('says what a replica holds, for the price of two headers', async () => {
  const replica = await fiveTransactions();
  replica.snapshot(2);
  replica.remove(0, 1, 2);
  const [snapshot, rest] = [
    replica.encode(1, 2).length,
    [3, 4, 5].reduce((sum, n) => sum + replica.encode(n).length, 0),
  ];
  expect(await info(replica.store)).toMatchObject({
    format: '0.5',
    newest: { ...positionAt(replica, 5), age: expect.any(Number) },
    earliest: positionAt(replica, 2),
    size: replica.image().length,
    pageSize: 4096,
    points: 4,
    files: 4,
    bytes: snapshot + rest,
    levels: [
      { level: 0, files: 3, bytes: rest, minTxid: hexTxid(3), maxTxid: hexTxid(5) },
      { level: 9, files: 1, bytes: snapshot, minTxid: hexTxid(1), maxTxid: hexTxid(2) },
    ],
    gaps: [],
    problems: [],
  });
  expect(replica.store.takeCost().reads).toBe(2);
});

test('names gaps and damage, and the newest state before them', async () => {
  const replica = await fiveTransactions();
  replica.remove(0, 4);
  flipBit(replica.store, replica.key(0, 3), 0);
  expect(await info(replica.store)).toMatchObject({
    newest: positionAt(replica, 2),
    gaps: [{ from: hexTxid(4), to: hexTxid(4) }],
    problems: [expect.stringContaining(replica.key(0, 3))],
  });
});

test('an empty replica is an error', async () => {
  expect((await failure(info(new MemoryStore()))).code).toBe('REPLICA_EMPTY');
});

test('`listFiles` gives each file its time and size', async () => {
  const replica = await fiveTransactions();
  const file = replica.snapshot(2);
  flipBit(replica.store, replica.key(0, 3), 0);
  const [first, snapshots] = (await info(replica.store, { listFiles: true })).levels;
  expect(first?.list?.map(({ time }) => time)).toEqual(
    [1, 2, 3, 4, 5].map((n) => (n === 3 ? null : positionAt(replica, n).time)),
  );
  const { time } = positionAt(replica, 2);
  const size = replica.store.get(file).length;
  expect(snapshots?.list).toEqual([{ file, size, minTxid: hexTxid(1), maxTxid: hexTxid(2), time }]);
});
