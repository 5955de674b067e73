import { chmod, lstat, readdir, readFile, stat, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { planRestore, restore } from '../../src/index.js';
import { scratchFolder } from '../cli/support.js';
import {
  beforeReading,
  commitEdited,
  flipBit,
  positionAt,
  recorder,
  replicaOf,
  sha256,
  sha256Of,
  txid,
} from '../service/support.js';
import { FIXTURES, fixture } from '../support/fixtures.mjs';
import { MemoryStore } from '../support/memory-store.js';
import { failure, insertRows, retag } from '../support/reader.js';

async function setUp(rows = 100) {
  const replica = await replicaOf([insertRows(1, rows, 'v1'), retag('v2', 1, 20), retag('v3', 10, 30)]);
  const folder = await scratchFolder();
  return { replica, store: replica.store, folder, path: join(folder, 'app.db') };
}

test.for(FIXTURES)('gives the bytes that `litestream restore` gave, at each TXID of %s', async (name) => {
  const { url, states } = fixture(name);
  const folder = await scratchFolder();
  for (const state of states) {
    await restore(url, join(folder, state.txid), { at: `txid:${state.txid}` });
    expect(await sha256Of(join(folder, state.txid))).toBe(state.sha256);
  }
});

test('reads a large file in parallel ranges, each byte once, and reports its progress', async () => {
  const { replica, store, path } = await setUp(6000);
  let last: unknown;
  const result = await restore(store, path, {
    at: new Date(replica.timeOf(2)),
    onProgress: (progress) => {
      last = progress;
    },
  });
  expect(result).toEqual({ restored: true, path, size: replica.image(2).length, ...positionAt(replica, 2) });
  expect(await sha256Of(path)).toBe(sha256(replica.image(2)));
  const total = replica.encode(1).length + replica.encode(2).length;
  expect(last).toEqual({ step: 'restoring', unit: 'bytes', done: total, total });
  expect(Math.max(...store.requests.map((request) => request.bytes))).toBeLessThan(1.1 * 2 ** 20);
  expect(store.takeCost().bytes).toBeLessThan(1.1 * total);
});

test('never overwrites unless forced, and then keeps the mode', async () => {
  const { replica, store, folder, path } = await setUp();
  await writeFile(path, 'mine');
  await writeFile(`${path}-wal`, 'mine too');
  await chmod(path, 0o640);
  expect((await failure(restore(store, path))).message).toContain('exists already');
  expect(await restore(store, path, { ifNotExists: true })).toEqual({ restored: false, path });
  expect(store.requests).toEqual([]);
  expect([await readFile(path, 'utf8'), await readFile(`${path}-wal`, 'utf8')]).toEqual(['mine', 'mine too']);

  await restore(store, path, { force: true });
  expect(await sha256Of(path)).toBe(sha256(replica.image()));
  expect((await stat(path)).mode & 0o777).toBe(0o640);
  expect(await readdir(folder)).toEqual(['app.db']);
});

test('does not overwrite a file that appears while it works', async () => {
  const { store, folder, path } = await setUp();
  store.intercept = async () => void (await writeFile(path, 'mine'));
  expect((await failure(restore(store, path))).message).toContain('exists already');
  expect(await readFile(path, 'utf8')).toBe('mine');
  expect(await readdir(folder)).toEqual(['app.db']);
});

test('leaves no stale -wal, -shm or -journal, also behind a link', async () => {
  const { replica, store, folder, path } = await setUp();
  for (const suffix of ['-wal', '-shm', '-journal']) await writeFile(path + suffix, 'stale');
  await restore(store, path, { at: txid(1) });
  expect(await readdir(folder)).toEqual(['app.db']);

  await writeFile(`${path}-wal`, 'stale');
  await symlink(path, join(folder, 'link.db'));
  await restore(store, join(folder, 'link.db'), { force: true });
  expect(await readdir(folder)).toEqual(['app.db', 'link.db']);
  expect((await lstat(join(folder, 'link.db'))).isSymbolicLink()).toBe(true);
  expect(await sha256Of(path)).toBe(sha256(replica.image()));
});

test('a flipped bit fails it, and leaves what was there untouched', async () => {
  const { replica, store, folder, path } = await setUp();
  flipBit(store, replica.key(0, 2), 2000);
  for (const name of [path, `${path}-wal`]) await writeFile(name, 'mine');
  const error = await failure(restore(store, path, { force: true }));
  expect([error.code, error.message]).toEqual([
    'REPLICA_CORRUPT',
    expect.stringContaining(replica.key(0, 2)),
  ]);
  expect(await readFile(path, 'utf8')).toBe('mine');
  expect(await readdir(folder)).toEqual(['app.db', 'app.db-wal']);
});

test('goes round a damaged file where others lead to the same state, and says so', async () => {
  const { replica, store, path } = await setUp();
  flipBit(store, replica.snapshot(), 20_000);
  const { logger, warnings } = recorder();
  await restore(store, path, { logger });
  expect(await sha256Of(path)).toBe(sha256(replica.image()));
  expect(warnings).toEqual([expect.stringContaining('restoring from other files')]);
});

test('a gap fails it, rather than giving an older state', async () => {
  const { replica, store, folder, path } = await setUp();
  replica.remove(0, 2);
  expect((await failure(restore(store, path))).code).toBe('REPLICA_GAP');
  expect(await readdir(folder)).toEqual([]);
});

test('survives retention, and connections that are cut', async () => {
  const { replica, store, path } = await setUp();
  beforeReading(store, replica.key(0, 2), () => {
    replica.compact(1);
    replica.remove(0);
    let reads = 0;
    store.intercept = ({ operation }) => (operation === 'read' && reads++ % 2 === 0 ? 'cut' : undefined);
  });
  await restore(store, path, { retry: { backoff: 1 } });
  expect(await sha256Of(path)).toBe(sha256(replica.image()));
});

test('nothing has the name while it works, and cancelling leaves nothing', async () => {
  const { store, folder, path } = await setUp(6000);
  const stop = new AbortController();
  let midway: string[] = [];
  store.intercept = async ({ offset = 0, length = 0 }) => {
    if (offset < 3 * 2 ** 20 || length < 2 ** 20 || stop.signal.aborted) return undefined;
    midway = await readdir(folder);
    stop.abort();
    return 'stall';
  };
  expect((await failure(restore(store, path, { signal: stop.signal }))).code).toBe('ABORTED');
  expect(midway).toEqual([expect.stringMatching(/^\.app\.db\..*\.tmp$/)]);
  expect(await readdir(folder)).toEqual([]);
});

test('makes missing folders, and refuses an output that cannot be a file', async () => {
  const { store, folder, path } = await setUp();
  expect((await restore(store, join(folder, 'a/b/app.db'))).restored).toBe(true);
  expect((await failure(restore(store, folder, { force: true }))).message).toContain('not a regular file');
  expect((await failure(restore(store, join(folder, 'a/b/app.db/x')))).code).toBe('LOCAL_IO');
  expect((await failure(restore(store, path, { force: true, ifNotExists: true }))).code).toBe(
    'INVALID_ARGUMENT',
  );
});

test('`ifReplicaExists` forgives an empty replica, and nothing else', async () => {
  const { replica, store, folder, path } = await setUp();
  expect(await restore(new MemoryStore(), path, { ifReplicaExists: true })).toEqual({
    restored: false,
    path,
    noReplica: expect.stringContaining('no Litestream backup'),
  });
  replica.remove(0, 1);
  expect((await failure(restore(store, path, { ifReplicaExists: true }))).code).toBe('REPLICA_GAP');
  expect(await readdir(folder)).toEqual([]);
});

test('`planRestore` names the point and its files', async () => {
  const { replica, store } = await setUp();
  const files = [replica.snapshot(2), replica.key(0, 3)].map((file) => ({
    file,
    size: store.get(file).length,
  }));
  expect(await planRestore(store)).toMatchObject({ ...positionAt(replica, 3), files });
});

test('`integrityCheck` keeps a damaged database from getting its name', async () => {
  const { replica, store, folder, path } = await setUp();
  commitEdited(replica, 5, (page) => page.fill(0));
  expect((await failure(restore(store, path, { integrityCheck: true }))).code).toBe('DATABASE_CORRUPT');
  expect(await readdir(folder)).toEqual([]);
  expect((await restore(store, path, { integrityCheck: true, at: txid(3) })).restored).toBe(true);
});
