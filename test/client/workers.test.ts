// Statements must not harm each other: spare workers, and workers that are replaced.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SPARE_WORKERS } from '../../src/client/pool/pool.js';
import { failure, openReader, scalar, TaggedReplica } from '../support/reader.js';

const FOR_EVER = 'with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n';
/** It cannot be run twice, so it waits for its pages in its worker. */
const BLOCKING_SCAN = 'select count(*) from t where random() is not null';
const CACHED = 'select id from t where id = 7';

/** A handle on one worker, whose reads of the store are held until `release`. */
async function openHeld(rows = 1000) {
  const { store } = await TaggedReplica.create(rows);
  const db = await openReader(store, { workers: 1, retry: { stallTimeout: 3_600_000 } });
  await db.all(CACHED);
  let release = () => {};
  const released = new Promise<undefined>((resolve) => {
    release = () => resolve(undefined);
  });
  store.takeCost();
  store.intercept = () => released;
  return { db, release, untilWaiting: () => vi.waitUntil(() => store.requests.length > 0, 30_000) };
}

describe('beside a scan that waits for the store', () => {
  test('a slow statement and one that kills its worker harm neither it nor an idle transaction', async () => {
    const { db, release, untilWaiting } = await openHeld();
    await db.transaction(async (tx) => {
      await tx.all(CACHED);
      const scan = scalar(db, BLOCKING_SCAN);
      await untilWaiting();
      expect(await scalar(tx, CACHED)).toBe(7);
      expect((await failure(db.all(`select ${'1 + '.repeat(200_000)}1`))).message).toMatch(
        /nested too deeply/,
      );
      const stop = new AbortController();
      const slow = failure(db.all(FOR_EVER, [], { signal: stop.signal }));
      release();
      expect(await scan).toBe(1000);
      stop.abort();
      expect([(await slow).code, await scalar(tx, CACHED)]).toEqual(['ABORTED', 7]);
    });
  });

  test('a connection with state is answered, since the scan moves to a spare worker', async () => {
    const { db, release, untilWaiting } = await openHeld();
    await using connection = await db.connection();
    await connection.all('begin');
    const busy = 'with recursive n(i) as (select 1 union all select i + 1 from n where i < 50000)';
    const scan = scalar(db, `${busy} select (select count(*) from n) + (select count(*) from t)`);
    await untilWaiting();
    expect(await scalar(connection, CACHED)).toBe(7);
    release();
    expect(await scan).toBe(51_000);
  });
});

test('spare workers are bounded', async () => {
  const { db, release } = await openHeld();
  const scans = Array.from({ length: SPARE_WORKERS + 4 }, () => scalar(db, BLOCKING_SCAN));
  await vi.waitUntil(() => db.stats().queuedQueries === 3, 60_000);
  expect(db.stats().workers).toBe(1 + SPARE_WORKERS);
  release();
  expect(await Promise.all(scans)).toEqual(scans.map(() => 1000));
});

test('a worker that has grown is replaced, once it holds no state', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const setup = vi.fn();
  const db = await openReader((await TaggedReplica.create(10)).store, { workers: 1, setup });
  const connectionsAfterSweep = async () => {
    vi.advanceTimersByTime(2000);
    await db.all('select 1');
    return setup.mock.calls.length;
  };
  await db.all('select length(hex(zeroblob(1000000)))');
  expect(await connectionsAfterSweep()).toBe(1);

  await using connection = await db.connection();
  await connection.all('begin');
  await connection.all('select length(hex(zeroblob(40000000)))');
  expect([await connectionsAfterSweep(), await connectionsAfterSweep()]).toEqual([2, 2]);
  await connection.all('commit');
  expect(await connectionsAfterSweep()).toBe(3);
  expect([await scalar(connection, CACHED), db.stats().workers]).toEqual([7, 1]);
});
