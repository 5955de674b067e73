import { appendFile, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { type FollowRestoreOptions, followRestore } from '../../src/index.js';
import { scratchFolder } from '../cli/support.js';
import { oldFixture } from '../formats/v03/support.js';
import {
  beforeReading,
  flipBit,
  positionAt,
  recorder,
  replicaOf,
  sha256,
  sha256Of,
} from '../service/support.js';
import { failure, insertRows, retag } from '../support/reader.js';
import type { ReplicaBuilder } from '../support/replica-builder.js';

vi.mock('node:fs/promises', async (original) => {
  const fs = await original<typeof import('node:fs/promises')>();
  return { ...fs, rename: vi.fn(fs.rename) };
});

async function setUp(rows = 100) {
  const replica = await replicaOf([insertRows(1, rows, 'v1'), retag('v2', 1, 20)]);
  const folder = await scratchFolder();
  const path = join(folder, 'app.db');
  const { logger, warnings } = recorder();
  const start = (options?: FollowRestoreOptions) => {
    const states = followRestore(replica.store, path, {
      interval: 1,
      logger,
      retry: { backoff: 1 },
      ...options,
    });
    onTestFinished(async () => void (await states.return()));
    /** Waits for the file to hold the newest state of `source`. */
    const reaches = async (source: ReplicaBuilder = replica) => {
      const { value } = await states.next();
      expect(value).toEqual({
        restored: true,
        path,
        size: source.image().length,
        ...positionAt(source, source.txid),
      });
      expect(await sha256Of(path)).toBe(sha256(source.image().fill(1, 18, 20)));
    };
    return { states, reaches };
  };
  return { replica, store: replica.store, folder, path, warnings, start };
}

test('fetches only what changed, as the database grows and shrinks, and never writes in place', async () => {
  const { replica, store, folder, path, start } = await setUp(3000);
  const { reaches } = start();
  await reaches();
  for (const sql of [retag('v3', 5, 9), insertRows(3001, 3010, 'v4')]) {
    const { ino } = await stat(path);
    store.takeCost();
    const size = replica.encode(await replica.commit(sql)).length;
    await reaches();
    expect(store.takeCost().bytes).toBeLessThanOrEqual(2 * size);
    expect((await stat(path)).ino).not.toBe(ino);
  }
  await replica.commit('delete from t where id > 10; vacuum');
  await reaches();
  expect(await readdir(folder)).toEqual(['.app.db.litetap', 'app.db']);
});

test('a new snapshot and retention cost no download', async () => {
  const { replica, store, start } = await setUp(3000);
  const { reaches } = start();
  await reaches();
  replica.snapshot();
  await replica.commit(retag('v3', 5, 9));
  replica.remove(0, 1, 2);
  store.takeCost();
  await reaches();
  expect(store.takeCost().bytes).toBeLessThan(replica.encode(1).length / 10);
});

test('goes on when a file is compacted just before it is copied', async () => {
  const { replica, store, start } = await setUp();
  const { reaches } = start();
  await reaches();
  const key = replica.key(0, await replica.commit(retag('v3', 5, 9)));
  beforeReading(store, key, () =>
    beforeReading(store, key, () => {
      replica.publish(1, 2, 3);
      replica.remove(0, 2, 3);
    }),
  );
  await reaches();
  expect(store.keys()).not.toContain(key);
});

test('takes on a history that replaces the first, with another page size', async () => {
  const { store, start } = await setUp();
  const { reaches } = start();
  await reaches();
  store.clear();
  await reaches(
    await replicaOf([insertRows(1, 5, 'other')], { store, pageSize: 1024, startTime: Date.UTC(2025, 5) }),
  );
});

test('a later run carries on from the file, and clears up after a kill', async () => {
  const { replica, store, folder, start } = await setUp(3000);
  const first = start();
  await first.reaches();
  await first.states.return();
  await writeFile(join(folder, '.app.db.0123456789ab.tmp'), 'half');
  await replica.commit(retag('v3', 5, 9));
  store.takeCost();
  await start().reaches();
  expect(store.takeCost().bytes).toBeLessThan(replica.encode(1).length / 10);
  expect(await readdir(folder)).toEqual(['.app.db.litetap', 'app.db']);
});

test('a later run does not build on the same TXID of another history', async () => {
  const { store, start } = await setUp();
  const first = start();
  await first.reaches();
  await first.states.return();
  store.clear();
  const transactions = [insertRows(1, 100, 'w1'), retag('w2', 1, 20), retag('w3', 1, 2)];
  await start().reaches(await replicaOf(transactions, { store, startTime: Date.UTC(2025, 5) }));
});

test("leaves alone a file that is someone else's, unless forced", async () => {
  const { replica, path, start } = await setUp();
  await writeFile(path, 'mine');
  expect((await failure(start().states.next())).message).toContain('exists already');
  const forced = start({ force: true });
  await forced.reaches();
  await appendFile(path, 'scribble');
  await forced.reaches();
  await forced.states.return();

  const { states, reaches } = start();
  await reaches();
  await rm(path);
  await reaches();
  await writeFile(`${path}-wal`, 'a transaction');
  await replica.commit(retag('v3'));
  expect((await failure(states.next())).message).toContain('changed by another program');
  expect(await readFile(`${path}-wal`, 'utf8')).toBe('a transaction');
});

test('a flipped bit fails it, and leaves the last state whole', async () => {
  const { replica, store, folder, path, start } = await setUp();
  const { states, reaches } = start();
  await reaches();
  const before = await sha256Of(path);
  flipBit(store, replica.key(0, await replica.commit(retag('v3'))), 2000);
  expect((await failure(states.next())).code).toBe('REPLICA_CORRUPT');
  expect(await sha256Of(path)).toBe(before);
  expect(await readdir(folder)).toEqual(['.app.db.litetap', 'app.db']);
});

test('says when it falls behind and when it has caught up, and fails past `maxLag`', async () => {
  const { replica, store, warnings, start } = await setUp();
  const { states, reaches } = start();
  await reaches();
  store.intercept = () => 'STORE_UNAVAILABLE';
  await replica.commit(retag('v3'));
  const catchingUp = reaches();
  await vi.waitUntil(() => warnings.some((text) => text.includes('falling behind')), { timeout: 30_000 });
  store.intercept = undefined;
  await catchingUp;
  expect(warnings.at(-1)).toContain('current again');
  await states.return();

  const strict = start({ maxLag: 0 });
  await strict.reaches();
  store.intercept = () => 'STORE_UNAVAILABLE';
  expect((await failure(strict.states.next())).code).toBe('STALE');
});

test('stops on its signal, and refuses a 0.3 replica', async () => {
  const { path, start } = await setUp();
  const stop = new AbortController();
  const { states, reaches } = start({ signal: stop.signal, interval: 3_600_000 });
  await reaches();
  const waiting = failure(states.next());
  stop.abort();
  expect((await waiting).code).toBe('ABORTED');
  expect((await failure(followRestore(oldFixture('plain').store, `${path}2`).next())).code).toBe(
    'UNSUPPORTED',
  );
});

test('on Windows, it waits while a reader has the file open', async () => {
  const { replica, warnings, start } = await setUp();
  const { reaches } = start();
  await reaches();
  vi.stubGlobal('process', Object.create(process, { platform: { value: 'win32' } }));
  onTestFinished(() => void vi.unstubAllGlobals());
  const real = vi.mocked(rename).getMockImplementation() as typeof rename;
  vi.mocked(rename).mockImplementation(async (from, to) => {
    if (String(to).endsWith('/app.db') && warnings.length === 0)
      throw Object.assign(new Error(), { code: 'EPERM' });
    return real(from, to);
  });
  await replica.commit(retag('v3'));
  await reaches();
  expect(warnings).toEqual([
    expect.stringContaining('has it open'),
    expect.stringContaining('current again'),
  ]);
});
