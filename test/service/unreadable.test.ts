// What litetap cannot read is called by its name.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { diff, info, restore, verify } from '../../src/index.js';
import { runCli, scratchFolder } from '../cli/support.js';
import { iso, oldFixture, Writer } from '../formats/v03/support.js';
import { failure, openReader, settle } from '../support/reader.js';
import { all, replicaOf, txid, urlOf } from './support.js';

test('a newer format is unsupported, and not damage', async () => {
  const replica = await replicaOf(['create table t (x)']);
  const { store } = replica;
  const follower = await openReader(store);
  const key = replica.key(0, await replica.commit('insert into t values (1)'));
  store.put(key, store.get(key).fill('LTX4', 0, 4));
  const refusal = {
    code: 'UNSUPPORTED',
    message: expect.stringMatching(`^${key}: .*LTX4.*newer Litestream`),
  };
  const path = join(await scratchFolder(), 'app.db');
  for (const work of [
    openReader,
    info,
    verify,
    () => verify(store, { quick: true }),
    () => restore(store, path),
  ])
    expect(await failure(work(store))).toMatchObject(refusal);
  expect(await settle(follower)).toMatchObject({ state: 'stalled', lastError: refusal });
});

test("pages that are not SQLite's may be SQLCipher's", async () => {
  const replica = await replicaOf([]);
  replica.commitPages({ commit: 2, pages: new Map([1, 2].map((page) => [page, randomBytes(4096)])) });
  const message = expect.stringContaining('SQLCipher');
  const query = openReader(replica.store).then((db) => db.all('select * from sqlite_schema'));
  expect(await failure(query)).toMatchObject({ code: 'DATABASE_CORRUPT', message });
  expect((await verify(replica.store)).faults).toMatchObject([{ message }]);
  const old = new Writer();
  old.snapshotOf(1, randomBytes(4096));
  expect((await verify(old.store, { quick: true })).faults).toMatchObject([{ message }]);
});

test('info on a 0.3 replica whose newest generation has no snapshot', async () => {
  const writer = new Writer();
  writer.snapshot(1000, [1]);
  new Writer(writer.store, 'bbbbbbbbbbbbbbbb').segment(Date.now() + 60_000, [[2, 2, 2]]);
  const { stdout } = await runCli(['info', await urlOf(writer.store)]);
  expect(stdout).toMatch(/^newest +none can be read\nearliest +\S+Z$/m);
  expect(stdout).toContain('generations/bbbbbbbbbbbbbbbb/snapshots/');
});

test('diff from a time before the upgrade says that it is 0.3’s', async () => {
  const { store, latest } = oldFixture('plain');
  const replica = await replicaOf(['create table t (x)'], { store, startTime: latest.time + 3_600_000 });
  await replica.commit('insert into t values (1)');
  expect(await failure(all(diff(store, { from: iso(latest.time) })))).toMatchObject({
    code: 'UNSUPPORTED',
    message: expect.stringMatching(`${iso(latest.time)}.*Litestream 0.3`),
  });
  expect(await all(diff(store, { from: txid(1) }))).toHaveLength(1);
});
