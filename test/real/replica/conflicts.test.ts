// Files that do not fit together, as the real Litestream writes them and as it restores them.
import { copyFile, mkdir, rm, utimes } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { ignore } from '../../../src/base/async.js';
import { parseHeader } from '../../../src/formats/ltx/header.js';
import { verify } from '../../../src/index.js';
import { outputPath, pollRoutinely } from '../../replica/support.js';
import { Litestream, queryNative, restore, until } from '../../support/litestream.mjs';
import { MemoryStore } from '../../support/memory-store.js';
import { failure, insertRows, openReader, retag, scalar, TAGS, TaggedReplica } from '../../support/reader.js';
import { ReplicaBuilder } from '../../support/replica-builder.js';

const QUIET = { logger: { debug: ignore, info: ignore, warn: ignore, error: ignore } };
const NO_COMPACTION = { levels: [{ interval: '12h' }], 'l0-retention': '12h' };
const BANK = `create table n (n); insert into n values (0); ${insertRows(1, 800, 'pad')};
  create table a (x); insert into a values (100); ${insertRows(801, 1000, 'pad')};
  create table b (x, note); insert into b values (0, ''); ${insertRows(1001, 1200, 'pad')}`;
const TRANSFER = 'begin; update a set x = x - 30; update b set x = x + 30; commit';
const BALANCES = 'select a.x as a, b.x as b from a, b';

async function newPrimary(options: Parameters<typeof Litestream.create>[0]) {
  const primary = await Litestream.create(options);
  onTestFinished(() => primary.close());
  return primary;
}

/** A replica in a folder, where Litestream takes a file's time from its modification time. */
async function folderOf(store: MemoryStore): Promise<string> {
  const folder = join(dirname(await outputPath()), 'replica');
  await store.writeTo(folder);
  for (const key of store.keys()) {
    const time = new Date(parseHeader(store.get(key)).time);
    await utimes(join(folder, key), time, time);
  }
  return pathToFileURL(folder).href;
}

test('a primary that is restored after level 0 has expired starts a second history', async () => {
  const old = await newPrimary({ config: { levels: [{ interval: '1s' }] } });
  await old.exec(BANK);
  await old.start();
  let txid = await old.sync();
  while (Number(`0x${txid}`) < 7) txid = await old.commit('update n set n = n + 1');
  const level0 = join(fileURLToPath(old.url), 'ltx/0');
  await until('compaction', async () => {
    const store = await MemoryStore.fromFolder(fileURLToPath(old.url));
    return store.keys().some((key) => key.startsWith('ltx/1/') && key.endsWith(`${txid}.ltx`));
  });
  await old.stop();
  await rm(level0, { recursive: true });
  await mkdir(level0);
  const follower = await openReader(old.url, QUIET);
  expect(await follower.all(BALANCES)).toEqual([{ a: 100, b: 0 }]);

  const next = await newPrimary({ replica: old.url, config: NO_COMPACTION });
  await copyFile(await old.restore(), next.path);
  await next.start();
  await next.sync();
  txid = await next.commit(TRANSFER);
  while (Number(`0x${txid}`) < 12) txid = await next.commit('update n set n = n + 1');
  txid = await next.commit(`update b set note = 'again'`);
  await next.stop();
  expect(await queryNative(await next.restore(), BALANCES), 'Litestream mixes them').toEqual([
    { a: 100, b: 30 },
  ]);

  await pollRoutinely(follower);
  for (const db of [follower, await openReader(old.url, QUIET)])
    expect(await db.query(BALANCES)).toMatchObject({ txid, rows: [{ a: 70, b: 30 }] });
  expect(follower.status().restarts).toBe(1);
  const { status, faults } = await verify(old.url, QUIET);
  expect([status, faults[0]?.message]).toEqual(['damaged', expect.stringContaining('two histories')]);

  await rm(join(level0, '0000000000000001-0000000000000001.ltx'));
  expect((await failure(openReader(old.url, QUIET))).message).toContain('two histories');
});

test('a snapshot by Litestream 0.5.7 that is ahead of its TXID does not mix with the pages read before', async () => {
  const config = { ...NO_COMPACTION, snapshot: { interval: '1s', retention: '12h' } };
  const primary = await newPrimary({ version: '0.5.7', syncInterval: '700ms', config });
  await primary.exec(BANK);
  await primary.start();
  const { written, snapshot, txid } = await until('a snapshot that is ahead', async () => {
    await primary.exec(`pragma busy_timeout = 5000; ${TRANSFER}`);
    const written = await MemoryStore.fromFolder(fileURLToPath(primary.url));
    const files = written.keys().filter((key) => key.endsWith('.ltx'));
    const headers = files.map((key) => ({ key, ...parseHeader(written.get(key)) }));
    for (const { key, maxTxid, wal } of headers.filter(({ key }) => key.startsWith('ltx/9/'))) {
      const last = headers.find((file) => file.key.startsWith('ltx/0/') && file.maxTxid === maxTxid);
      if (maxTxid > 1n && wal && last?.wal && wal.end > last.wal.end)
        return { written, snapshot: key, txid: Number(maxTxid) };
    }
  });
  await primary.kill();

  // The same files again, in the order that hurts.
  const store = new MemoryStore();
  const level0 = written
    .keys()
    .filter((key) => key.startsWith('ltx/0/') && key.endsWith('.ltx'))
    .slice(0, txid);
  for (const key of level0) store.put(key, written.get(key));
  const db = await openReader(store, { cacheSize: 0 });
  const before = await scalar(db, 'select x from a');
  await db.transaction(async (tx) => {
    store.put(snapshot, written.get(snapshot));
    expect((await verify(store)).faults).toEqual([expect.objectContaining({ file: snapshot })]);
    for (const key of level0.slice(0, -1)) store.delete(key);
    await db.refresh();
    expect((await failure(tx.all('select count(*), max(pad) from t'))).code).toBe('SNAPSHOT_EXPIRED');
  });
  const { a, b } = (await db.get<{ a: number; b: number }>(BALANCES)) ?? { a: 0, b: 0 };
  expect(a + b).toBe(100);
  expect(a).toBeLessThan(Number(before));
});

test('two primaries that take turns at one path are not mixed', async () => {
  const config = { ...NO_COMPACTION, levels: [] };
  const one = await newPrimary({ config });
  const other = await newPrimary({ replica: one.url, config });
  await one.exec(BANK);
  // Litestream takes a snapshot a moment after it starts, unless there is one. It must not fall among the commits.
  // A first start can miss its chance, by looking before anything is replicated.
  await (await one.start()).sync();
  await one.kill();
  await (await one.start()).sync();
  await until('the first snapshot', async () => (await one.files()).some(({ level }) => level === 9));
  await copyFile(await one.restore(), other.path);
  await other.start();
  await other.commit(TRANSFER);
  await other.commit('update n set n = n + 1');
  // The first overwrites those files, and the second goes on from its own.
  let txid = await one.commit('update n set n = n + 1');
  while (txid < (await other.sync())) txid = await one.commit('update n set n = n + 1');
  const follower = await openReader(one.url, QUIET);
  await other.commit(`update b set note = 'again'`);
  await Promise.all([one.kill(), other.kill()]);
  expect(await queryNative(await one.restore(), BALANCES), 'Litestream mixes them').toEqual([
    { a: 100, b: 30 },
  ]);

  expect(await pollRoutinely(follower)).toMatchObject({ state: 'stalled', txid });
  expect(await follower.all(BALANCES)).toEqual([{ a: 100, b: 0 }]);
  expect((await failure(openReader(one.url, QUIET))).message).toContain('two primaries');
  expect((await verify(one.url, QUIET)).status).toBe('damaged');
});

test('where the files of two primaries tie, the choice is that of Litestream', async () => {
  const [one, fork] = [await TaggedReplica.create(), await TaggedReplica.create()];
  for (const replica of [one, fork]) await replica.advanceTo(3);
  await one.commit(retag('one', 1, 1));
  await fork.commit(retag('two', 1, 1));
  const other = new ReplicaBuilder({ store: one.store });
  for (const txid of [1, 2, 3, 4])
    other.commitPages((txid < 4 ? one : fork).changes(txid), { publish: false });
  one.snapshot(1);
  one.remove(0);
  one.publish(1, 2, 3);
  one.publish(1, 4, 4);
  other.publish(1, 3, 4);

  const url = await folderOf(one.store);
  const restored = await queryNative(await restore(url, await outputPath()), TAGS);
  expect(await (await openReader(url, QUIET)).all(TAGS)).toEqual(restored);
  expect(restored).toContainEqual({ tag: 'two', n: 1, ids: 1 });
});

test('past a transaction that is dated ahead, each time leads where it does for Litestream', async () => {
  const replica = await TaggedReplica.create();
  const start = replica.timeOf(1);
  for (let txid = 2; txid <= 6; txid++)
    await replica.commit(retag(`v${txid}`, txid, txid), { time: start + (txid === 3 ? 864e6 : txid * 1000) });
  replica.snapshot(5);
  const url = await folderOf(replica.store);
  const db = await openReader(url);
  for (const time of [2500, 4500, 5500, 3_606_000].map((ms) => start + ms)) {
    const restored = await queryNative(await restore(url, await outputPath(), { time }), TAGS);
    expect(await (await db.at(new Date(time))).all(TAGS)).toEqual(restored);
  }
});
