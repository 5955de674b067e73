import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { LATEST } from '../../../src/base/point.js';
import { info, verify } from '../../../src/service/index.js';
import type { VerifyOptions } from '../../../src/verify/api.js';
import { beforeReading } from '../../service/support.js';
import { fixture } from '../../support/fixtures.mjs';
import type { MemoryStore } from '../../support/memory-store.js';
import { failure } from '../../support/reader.js';
import { bytesOf, checkFiles, iso, oldFixture, openOld, quietLogger, replicaOf, Writer } from './support.js';

const check = (store: MemoryStore, options?: VerifyOptions) =>
  verify(store, { logger: quietLogger(), ...options });

function flip(store: MemoryStore, key: string, time: number | undefined): void {
  const bytes = store.get(key);
  bytes.writeUInt8(bytes.readUInt8(bytes.length - 1) ^ 1, bytes.length - 1);
  store.put(key, bytes, time);
}

test('an LTX replica is not taken for one', async () => {
  expect(await info(fixture('shop').url)).toMatchObject({ format: '0.5', generations: [] });
});

describe('info', () => {
  test('agrees with opening the replica, and reads no snapshot', async () => {
    const { store, times, latest } = oldFixture('plain');
    const found = await info(store);
    expect(store.requests.filter(({ key }) => key.includes('snapshot'))).toEqual([]);
    const { pageSize, pageCount } = (await openOld(store)).status();
    expect(found).toMatchObject({
      format: '0.3',
      newest: { txid: null, time: iso(latest.time) },
      pageSize,
      size: pageSize * pageCount,
      files: Object.keys(times).length,
      generations: [{ snapshots: 1 }, { snapshots: 1 }],
      gaps: [],
      problems: [],
    });
    const earliest = found.earliest?.time;
    expect((await openOld(store, { at: earliest })).status().dataTime).toBe(earliest);
  });

  test('needs an identity only for the size', async () => {
    const { store, identity = '', latest } = oldFixture('encrypted');
    expect(await info(store)).toMatchObject({
      newest: { time: iso(latest.time) },
      size: null,
      problems: [expect.stringContaining('encrypted with age')],
    });
    expect(await info(store, { ageIdentities: [identity] })).toMatchObject({ pageSize: 1024, problems: [] });
  });

  test('takes the size from the last commit, or else the snapshot, and shows gaps', async () => {
    const writer = new Writer();
    writer.snapshot(0, [1, 1]);
    expect(await info(writer.store)).toMatchObject({ size: 3 * 512, points: 1 });
    const lost = writer.segment(1, [[2, 2, 2]]);
    writer.checkpoint().segment(2, []);
    expect(await info(writer.store)).toMatchObject({ size: 2 * 512, newest: { time: iso(2) } });
    writer.store.delete(lost);
    expect(await info(writer.store)).toMatchObject({
      size: null,
      newest: { time: iso(0) },
      gaps: [{ from: lost, to: lost }],
    });
  });
});

describe('verify', () => {
  test('checks a past point and runs conditions on it', async () => {
    const { store, states } = oldFixture('plain');
    const { time = 0 } = states[2] ?? {};
    const progress: number[] = [];
    const report = await check(store, {
      at: iso(time),
      all: true,
      checks: ['select count(*) = 300 from t'],
      onProgress: ({ unit, done, total = 0 }) => unit === 'bytes' && progress.push(done / total),
    });
    const point = { txid: null, time: iso(time) };
    expect(report).toMatchObject({
      status: 'sound',
      point,
      lastGood: point,
      files: store.keys().length,
      unchecked: [],
    });
    expect(progress.at(-1)).toBe(1);
  });

  test.each([false, true])('reports a failed condition, and age (quick: %s)', async (quick) => {
    const { store, latest } = oldFixture('plain');
    expect(await check(store, { quick, checks: ['select count(*) = 300 from t'] })).toMatchObject({
      status: 'damaged',
      faults: [{ kind: 'check' }],
    });
    vi.useFakeTimers({ toFake: ['Date'], now: latest.time + 60_000 });
    onTestFinished(() => void vi.useRealTimers());
    expect((await check(store, { quick, maxAge: 60_000 })).status).toBe('sound');
    expect((await check(store, { quick, maxAge: 59_000 })).status).toBe('stale');
  });

  test('finds a broken B-tree in sound files, and the point before it', async () => {
    const { store, latest } = oldFixture('plain');
    const writer = new Writer(store);
    const bytes = await bytesOf(await (await replicaOf(store)).viewAt(LATEST));
    writer.pageSize = 1024;
    writer.snapshotOf(latest.time + 1, bytes);
    const pageCount = bytes.length / 1024;
    writer.segment(latest.time + 2, [[pageCount, 0xee, pageCount]]);
    writer.segment(latest.time + 3, [[pageCount, 0xef, pageCount]]);
    const report = await check(store);
    expect(report).toMatchObject({
      status: 'damaged',
      point: { time: iso(latest.time + 3) },
      lastGood: { time: iso(latest.time) },
    });
    expect(report.faults[0]).toMatchObject({ kind: 'database', file: null });
  });

  test.each(['plain', 'encrypted'] as const)(
    'a flipped bit in any file of the %s replica is found',
    async (name) => {
      const { times, identity = '' } = oldFixture(name);
      for (const [key, time] of Object.entries(times)) {
        const { store } = oldFixture(name);
        flip(store, key, time);
        const verdict = await checkFiles(store, { all: true }, { ageIdentities: [identity] });
        expect(verdict.faults).toMatchObject([{ file: key, kind: 'file' }]);
      }
    },
  );

  test.each([false, true])('reports every fault, and the last good point (quick: %s)', async (quick) => {
    const writer = new Writer();
    writer.snapshot(0, [1]);
    const keys = [1, 2, 3, 4, 5, 6, 7].map((time) => writer.segment(time, [[2, time, 2]]));
    writer.checkpoint();
    keys.push(writer.segment(8, [[2, 8, 2]], (wal) => wal.fill(1, 100)));
    for (const i of [1, 5]) writer.store.delete(keys[i] ?? '');
    writer.store.put(keys[3] ?? '', new Uint8Array(0), 4);
    const verdict = await checkFiles(writer.store, { quick });
    expect(verdict.faults.map(({ file }) => keys.indexOf(file ?? ''))).toEqual([1, 3, 5, 7]);
    expect(verdict).toMatchObject({ state: { time: 1 } });
  });

  test('only `all` looks at files that the point does not need', async () => {
    const writer = new Writer();
    const old = writer.snapshot(0, [1]);
    new Writer(writer.store, 'bbbbbbbbbbbbbbbb').snapshot(5, [2]);
    writer.store.put(old, Buffer.from('<html>'), 0);
    expect((await checkFiles(writer.store)).faults).toEqual([]);
    expect(await checkFiles(writer.store, { all: true })).toMatchObject({
      faults: [{ file: old }],
      state: { time: 5 },
    });
  });

  test('the last good point has been checked itself', async () => {
    const writer = new Writer();
    writer.snapshot(0, [1]);
    writer.segment(1, [[2, 2, 2]]);
    writer.segment(2, [[2, 3, 2]], (wal) => wal.fill(9, 100));
    writer.store.put(writer.checkpoint().snapshot(3, [3]), Buffer.from('damaged'), 3);
    expect((await checkFiles(writer.store)).state?.time).toBe(1);
  });

  test('a generation that retention is deleting is not damage', async () => {
    const writer = new Writer();
    const leftover = writer.segment(1, [[2, 2, 2]]);
    new Writer(writer.store, 'bbbbbbbbbbbbbbbb').snapshot(5, [2]);
    beforeReading(writer.store, leftover, () => {
      writer.store.intercept = ({ operation }) =>
        void (operation === 'list' && writer.store.delete(leftover));
    });
    expect((await check(writer.store, { all: true, quick: true })).faults).toEqual([]);
    expect(writer.store.keys()).not.toContain(leftover);
  });

  test('without the identity it could not check', async () => {
    expect((await failure(check(oldFixture('encrypted').store))).code).toBe('STORE_DENIED');
  });
});
