import { cp, mkdtemp, readdir, readFile, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openDirectory, openStore } from '../../../../src/index.js';
import { fixture, withFixedIdentity } from '../../../support/fixtures.mjs';
import {
  failure,
  MANUAL,
  openReader,
  retag,
  scalar,
  stateOf,
  TaggedReplica,
} from '../../../support/reader.js';

async function setUp(rows = 3000) {
  const cacheDir = await mkdtemp(join(tmpdir(), 'litetap-test-'));
  onTestFinished(() => rm(cacheDir, { recursive: true, force: true }));
  const replica = await TaggedReplica.create(rows);
  const folder = join(cacheDir, 'litetap-cache-1');
  const segments = async () => (await readdir(folder)).map((name) => join(folder, name));
  /** Reads everything with a new reader, and gives the state and the reads that took. */
  const visit = async (options = {}) => {
    replica.store.takeCost();
    const db = await openReader(replica.store, { cacheDir, ...options });
    const state = await stateOf(db);
    await db.close();
    return { state, reads: replica.store.takeCost().reads };
  };
  return { cacheDir, replica, segments, visit };
}

test('a restart is warm, also after two readers filled the folder at once', async () => {
  const { replica, visit } = await setUp();
  await Promise.all([visit(), visit()]);
  expect(await visit()).toEqual({ state: replica.at(1), reads: 0 });
});

test('torn, flipped and swapped segments are fetched again', async () => {
  const { replica, segments, visit } = await setUp(5000);
  await visit();
  const [first, second, third] = (await segments()).sort();
  const flipped = await readFile(first);
  await writeFile(second, flipped);
  for (let at = 20; at < flipped.length; at += 50_000) flipped[at] ^= 1;
  await writeFile(first, flipped);
  await truncate(third, 20_000);
  const mended = await visit();
  expect([mended.state, mended.reads > 0]).toEqual([replica.at(1), true]);
  expect((await visit()).reads).toBe(0);
});

test('another history under the same keys finds nothing cached', async () => {
  const { replica, visit } = await setUp();
  await visit();
  replica.store.clear();
  const next = await TaggedReplica.create(3000, { store: replica.store, tag: 'v9' });
  expect((await visit()).state).toEqual(next.at(1));
});

test('the folder keeps to its size, and leaves other files alone', async () => {
  const { cacheDir, replica, segments, visit } = await setUp(12_000);
  await writeFile(join(cacheDir, 'mine.txt'), 'keep');
  expect((await visit({ cacheDirSize: 5e6 })).state).toEqual(replica.at(1));
  const sizes = await Promise.all((await segments()).map(async (path) => (await stat(path)).blocks * 512));
  expect(sizes.reduce((a, b) => a + b)).toBeLessThanOrEqual(5e6);
  expect(await readFile(join(cacheDir, 'mine.txt'), 'utf8')).toBe('keep');
});

test("hydration, by litestream-vfs's variables, fills the folder and keeps up", async () => {
  const { cacheDir, replica } = await setUp();
  vi.stubEnv('LITESTREAM_HYDRATION_ENABLED', 'true');
  vi.stubEnv('LITESTREAM_HYDRATION_PATH', join(cacheDir, 'copy.db'));
  const db = await openReader(replica.store).finally(() => vi.unstubAllEnvs());
  await replica.commit(retag('v2', 1000));
  await db.refresh();
  await vi.waitUntil(async () => (await scalar(db, 'pragma litestream_hydration_progress')) === 100, 30_000);
  expect(await scalar(db, 'pragma litestream_hydration_file')).toContain('copy.db.litetap');
  replica.store.takeCost();
  expect(await stateOf(db)).toEqual(replica.at(2));
  expect(replica.store.takeCost().reads).toBe(0);
});

test('hydrating without a folder uses a temporary one, until closing', async () => {
  const db = await openReader((await setUp(10)).replica.store, { hydrate: true });
  const folder = String(await scalar(db, 'pragma litestream_hydration_file'));
  expect((await stat(folder)).isDirectory()).toBe(true);
  await db.close();
  await expect(stat(folder)).rejects.toMatchObject({ code: 'ENOENT' });
});

test('a folder that cannot be made is an error at opening', async () => {
  const { cacheDir, visit } = await setUp(10);
  await writeFile(join(cacheDir, 'file'), '');
  expect((await failure(visit({ cacheDir: join(cacheDir, 'file') }))).code).toBe('LOCAL_IO');
});

test.each([{ maxLag: -1 }, { at: 'txid:99' }])(
  'an open that fails on %j leaves no temporary folder',
  async (bad) => {
    const { cacheDir, replica } = await setUp(10);
    vi.stubEnv('TMPDIR', cacheDir);
    await failure(openReader(replica.store, { hydrate: true, ...bad }).finally(() => vi.unstubAllEnvs()));
    expect(await readdir(cacheDir)).toEqual([]);
  },
);

test('progress falls when the folder is deleted, and hydration fills it again', async () => {
  const { cacheDir, replica } = await setUp(100);
  const db = await openReader(replica.store, { cacheDir, hydrate: true });
  await vi.waitUntil(() => db.stats().hydration === 100, 30_000);
  await rm(cacheDir, { recursive: true });
  expect(db.stats().hydration).toBe(0);
  await replica.commit(retag('v2', 10));
  await db.refresh();
  await vi.waitUntil(() => db.stats().hydration === 100, 30_000);
  replica.store.takeCost();
  expect([await stateOf(db), replica.store.takeCost().reads]).toEqual([replica.at(2), 0]);
});

test("a directory's databases are hydrated too", async () => {
  const { cacheDir, replica } = await setUp(10);
  await TaggedReplica.create(3000, { store: replica.store, prefix: 'a.db/', tag: 'v7' });
  const directory = await openDirectory(replica.store, { ...MANUAL, cacheDir, hydrate: true });
  onTestFinished(() => directory.close());
  const db = await directory.open('a.db');
  await vi.waitUntil(() => db.stats().hydration === 100, 30_000);
  replica.store.takeCost();
  expect([await scalar(db, 'select count(*) from t'), replica.store.takeCost().reads]).toEqual([3000, 0]);
});

test('a cache of format 1, as the first release wrote it, answers without a read', async () => {
  const { cacheDir } = await setUp(10);
  await cp(new URL('../../../fixtures/disk-cache-1', import.meta.url), cacheDir, { recursive: true });
  const { path, queries, latest } = fixture('page-512');
  const store = withFixedIdentity(await openStore(path));
  // That release did not look for a second history, so its cache lacks the few headers that this takes.
  const first = await openReader(store, { cacheDir });
  const { requests, lists, bytes } = first.stats();
  expect([requests - lists, bytes], 'the first block of three files').toEqual([3, 3 * 16_384]);
  await first.close();

  const db = await openReader(store, { cacheDir });
  for (const [name, sql] of Object.entries(queries)) expect(await db.all(sql)).toEqual(latest.results[name]);
  expect(db.stats().requests).toBe(db.stats().lists);
});
