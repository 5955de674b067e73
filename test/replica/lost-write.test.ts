// Litestream skips a write as it restarts, and its next snapshot holds it. test/real/replica has the real one.
import { expect, test } from 'vitest';
import { followRestore, verify } from '../../src/index.js';
import { sha256, sha256Of } from '../service/support.js';
import { failure, openReader, retag, stateOf, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { outputPath } from './support.js';

/** TXID 3 is skipped, if any is. */
async function replicaAt4(skipped = true, rows = 400) {
  const replica = await TaggedReplica.create(rows, { walSalt: 7 });
  await replica.commit(retag('v2', 1, 1));
  await replica.commit(retag('v3', 200, 300), { skipped });
  await replica.commit(retag('v4', 1, 1));
  return replica;
}

test('a follower moves to the snapshot, and keeps its time', async () => {
  const replica = await replicaAt4();
  const db = await openReader(replica.store);
  const { dataTime } = db.status();
  expect(await stateOf(db)).not.toEqual(replica.at(4));
  replica.snapshot(4, { time: replica.timeOf(4) + 500 });
  expect(await db.refresh()).toMatchObject({ state: 'following', dataTime, restarts: 0 });
  expect(await stateOf(db)).toEqual(replica.at(4));
});

test('a transaction that has read the old pages expires, rather than mix them with the new', async () => {
  const replica = await replicaAt4(true, 1200);
  const db = await openReader(replica.store);
  await db.transaction(async (tx) => {
    await tx.all('select tag from t where id = 200');
    replica.snapshot();
    replica.remove(0, 1, 3);
    await db.refresh();
    expect((await failure(tx.all('select tag from t where id = 290'))).code).toBe('SNAPSHOT_EXPIRED');
  });
});

test('where nothing was skipped, an older transaction reads on through the snapshot', async () => {
  const replica = await TaggedReplica.create(400, { walSalt: 7 });
  const db = await openReader(replica.store);
  await db.transaction(async (tx) => {
    await replica.commit(retag('v2', 1, 1));
    await replica.commit(retag('v3', 1, 1));
    replica.publish(1, 2, 3);
    replica.remove(0, 2, 3);
    await db.refresh();
    replica.snapshot();
    replica.remove(0);
    await db.refresh();
    expect(await tx.get('select tag from t where id = 290')).toEqual({ tag: 'v1' });
  });
});

test('a snapshot costs a follower nothing while the WAL shows no break', async () => {
  const replica = await replicaAt4(false);
  const db = await openReader(replica.store);
  await stateOf(db);
  replica.snapshot();
  replica.store.takeCost();
  await db.refresh();
  expect([await stateOf(db), replica.store.takeCost().reads]).toEqual([replica.at(4), 0]);
});

test.each([
  ['level 0', () => {}, 'TXIDs 0000000000000003 to 0000000000000004'],
  ['a compacted file', (replica) => replica.publish(1, 2, 4), 'TXIDs 0000000000000002 to 0000000000000004'],
  ['a file that runs past it', (replica) => replica.publish(1, 2, 5), 'TXIDs 0000000000000002 to'],
] as [string, (replica: TaggedReplica) => unknown, string][])(
  'verify --all compares the snapshot with %s, and names the span',
  async (_, compact, span) => {
    for (const skipped of [true, false]) {
      const replica = await replicaAt4(skipped);
      const file = replica.snapshot();
      await replica.commit(retag('v5', 1, 1));
      if (compact(replica)) replica.remove(0, 2, 4);
      expect((await verify(replica.store)).status).toBe('sound');
      expect(await verify(replica.store, { all: true })).toMatchObject({
        faults: skipped ? [{ file, message: expect.stringContaining(span) }] : [],
        lastGood: { txid: hexTxid(5) },
      });
    }
  },
);

test.each([true, false])(
  'a followed file gets the write (it was stopped meanwhile: %s)',
  async (isStopped) => {
    const [replica, path] = [await replicaAt4(), await outputPath()];
    let states = followRestore(replica.store, path, { interval: 1 });
    await states.next();
    replica.snapshot();
    if (isStopped) {
      await states.return();
      states = followRestore(replica.store, path, { interval: 1 });
    }
    await states.next();
    await states.return();
    expect(await sha256Of(path)).toBe(sha256(replica.image().fill(1, 18, 20)));
  },
);
