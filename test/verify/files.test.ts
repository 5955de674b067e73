import { describe, expect, test } from 'vitest';
import { verify } from '../../src/index.js';
import { beforeReading, flipBit, positionAt, replicaOf, txid } from '../service/support.js';
import { FIXTURES, fixture } from '../support/fixtures.mjs';
import { failure, insertRows, retag } from '../support/reader.js';
import type { BuilderOptions } from '../support/replica-builder.js';

const fourTransactions = (options?: BuilderOptions) =>
  replicaOf([insertRows(1, 40, 'v1'), retag('v2', 1, 10), retag('v3', 1, 10), retag('v4', 30, 40)], options);

test.for(FIXTURES)('what the real Litestream wrote is sound: %s', async (name) => {
  const { url, latest, files } = fixture(name);
  const report = await verify(url, { all: true });
  expect(report).toMatchObject({
    status: 'sound',
    faults: [],
    point: { txid: latest.txid },
    files: files.length,
  });
});

/** An offset in each region of an LTX file. */
function regionsOf(file: Buffer): Record<string, number> {
  const index = file.length - 24 - Number(file.readBigUInt64BE(file.length - 24));
  return {
    magic: 0,
    flags: 7,
    'page size': 10,
    commit: 15,
    'min TXID': 23,
    'max TXID': 31,
    time: 39,
    'checksum before': 47,
    'WAL position': 55,
    reserved: 99,
    'page number': 103,
    'page flags': 105,
    'frame size': 109,
    'page content': 2000,
    'end marker': index - 1,
    'index page number': index,
    'index offset': index + 1,
    'index terminator': file.length - 25,
    'index length': file.length - 17,
    'checksum after': file.length - 9,
    'file checksum': file.length - 1,
  };
}

describe('a flipped bit', () => {
  // Page 1 is overwritten later and TXID 2 wholly so, so no query would ever meet most of this damage.
  const variants = [{ encoding: 'block' }, { encoding: 'frame' }, { checksums: true }] as const;
  test.for(variants)('in each region of a file is found, with %o', async (options) => {
    const replica = await fourTransactions(options);
    const key = replica.key(0, 1);
    for (const [region, offset] of Object.entries(regionsOf(replica.store.get(key)))) {
      flipBit(replica.store, key, offset);
      const expected = { status: 'damaged', faults: [{ kind: 'file', file: key }], lastGood: null };
      expect(await verify(replica.store), region).toMatchObject(expected);
      flipBit(replica.store, key, offset);
    }
  });

  test('in two files is reported for each, with the last good point', async () => {
    const replica = await fourTransactions();
    const keys = [replica.key(0, 2), replica.key(0, 4)];
    for (const key of keys) flipBit(replica.store, key, 2000);
    expect(await verify(replica.store)).toMatchObject({
      status: 'damaged',
      faults: keys.map((file) => ({ kind: 'file', file, message: expect.stringContaining('checksum') })),
      lastGood: positionAt(replica, 1),
    });
    expect(await verify(replica.store, { at: txid(1) })).toMatchObject({ status: 'sound', files: 1 });
  });

  test('in a page escapes a quick check, which says so; one in the index does not', async () => {
    const replica = await fourTransactions();
    flipBit(replica.store, replica.key(0, 2), 2000);
    const unchecked = [expect.stringContaining('checksums')];
    expect(await verify(replica.store, { quick: true })).toMatchObject({ status: 'sound', unchecked });
    flipBit(replica.store, replica.key(0, 2), -17);
    expect((await verify(replica.store, { quick: true })).status).toBe('damaged');
  });

  test('in a file that no restore of the newest state needs is found by `all`', async () => {
    const replica = await fourTransactions();
    replica.snapshot(3);
    flipBit(replica.store, replica.key(0, 2), 2000);
    expect(await verify(replica.store)).toMatchObject({ status: 'sound', files: 2 });
    expect(await verify(replica.store, { all: true })).toMatchObject({
      status: 'damaged',
      faults: [{ file: replica.key(0, 2) }],
      lastGood: positionAt(replica, 4),
    });
  });
});

test('a file that is cut short or empty is damage', async () => {
  const replica = await fourTransactions();
  const key = replica.key(0, 1);
  for (const length of [5000, 50, 0]) {
    replica.store.put(key, replica.encode(1).subarray(0, length));
    expect((await verify(replica.store)).faults).toMatchObject([{ kind: 'file', file: key }]);
  }
});

test('a missing file is a gap, and so is a missing snapshot', async () => {
  const replica = await fourTransactions();
  replica.remove(0, 3);
  expect(await verify(replica.store)).toMatchObject({
    status: 'damaged',
    faults: [
      { kind: 'gap', file: replica.key(0, 4), message: expect.stringContaining('TXID 0000000000000003') },
    ],
    lastGood: positionAt(replica, 2),
  });
  replica.remove(0, 1);
  expect(await verify(replica.store)).toMatchObject({
    faults: [{ kind: 'gap' }, { kind: 'gap' }],
    lastGood: null,
  });
});

test("a file from another database fails the database's checksum, where that is tracked", async () => {
  const [replica, other] = [
    await fourTransactions({ checksums: true }),
    await fourTransactions({ checksums: true }),
  ];
  replica.store.put(replica.key(0, 4), other.encode(4));
  expect((await verify(replica.store)).faults).toMatchObject([
    { file: replica.key(0, 4), message: expect.stringContaining("the database's checksum") },
  ]);
});

describe('is not damage', () => {
  test.for([false, true])('a file that retention removes meanwhile (all: %s)', async (all) => {
    const replica = await fourTransactions();
    beforeReading(replica.store, replica.key(0, 2), () => {
      replica.compact(1, 3);
      replica.remove(0, 1, 3);
    });
    expect(await verify(replica.store, { all })).toMatchObject({
      status: 'sound',
      point: positionAt(replica, 4),
    });
  });

  test('a snapshot that expires while it is read', async () => {
    const replica = await replicaOf([insertRows(1, 3000, 'v1'), retag('v2', 1, 10)]);
    const onProgress = () => {
      if (replica.files.length === 1) return;
      replica.snapshot();
      replica.remove(0);
    };
    expect((await verify(replica.store, { cacheSize: 256 * 1024, onProgress })).status).toBe('sound');
    expect(replica.store.requests.some(({ key }) => key === replica.key(9, 1, 2))).toBe(true);
  });

  test('a gap that only one listing shows', async () => {
    const replica = await fourTransactions();
    replica.remove(0, 3);
    beforeReading(replica.store, replica.key(0, 1), () => replica.publish(0, 3));
    expect(await verify(replica.store)).toMatchObject({ status: 'sound', point: positionAt(replica, 4) });
  });

  test('a store that refuses, or a point that never was: those are errors', async () => {
    const { store } = await fourTransactions();
    expect((await failure(verify(store, { at: txid(9) }))).code).toBe('POINT_UNAVAILABLE');
    store.intercept = ({ operation }) => (operation === 'read' ? 'STORE_DENIED' : undefined);
    expect((await failure(verify(store))).code).toBe('STORE_DENIED');
  });
});
