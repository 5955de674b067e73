// How `against` steps through the backup's points. test/real/verify has the comparison with a live primary.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { type Progress, verify, verifyAll } from '../../src/index.js';
import { scratchFolder } from '../cli/support.js';
import { all, commitEdited, flipBit, positionAt, replicaOf, txid } from '../service/support.js';
import { failure, insertRows, retag } from '../support/reader.js';

/** The live database is at TXID 3 of 4, and the replica has only the first. */
async function laggingReplica() {
  const replica = await replicaOf([insertRows(1, 40, 'v1')]);
  for (const sql of [insertRows(41, 80, 'v2'), retag('v3', 1, 9), retag('v4', 1, 9)])
    await replica.commit(sql, { publish: false });
  const against = join(await scratchFolder(), 'app.db');
  await writeFile(against, replica.image(3));
  const catchUp = ({ step }: Progress) => {
    if (step === 'comparing' && replica.files.length === 1) for (const n of [2, 3, 4]) replica.publish(0, n);
  };
  return { replica, store: replica.store, against, catchUp };
}

test('a backup that is behind differs, and the table is named', async () => {
  const { replica, store, against } = await laggingReplica();
  expect(await verify(store, { against })).toMatchObject({
    status: 'differs',
    faults: [{ kind: 'differs' }],
    lastGood: positionAt(replica, 1),
    against: { file: against, equal: false, tables: ['t'], point: positionAt(replica, 1) },
  });
});

test('it passes at the first point that is equal, though the backup has gone past it', async () => {
  const { replica, store, against, catchUp } = await laggingReplica();
  expect(await verify(store, { against, wait: 60_000, onProgress: catchUp })).toMatchObject({
    status: 'sound',
    against: { equal: true, tables: [], point: positionAt(replica, 3) },
  });
  expect((await verify(store, { against, at: txid(2) })).status).toBe('differs');
});

test('a damaged file that arrives meanwhile is reported', async () => {
  const { replica, store, against } = await laggingReplica();
  const onProgress = ({ step }: Progress) => {
    if (step === 'comparing' && replica.files.length === 1) flipBit(store, replica.publish(0, 2), 2000);
  };
  const { status, faults } = await verify(store, { against, onProgress });
  expect([status, faults[0]?.file]).toEqual(['damaged', replica.key(0, 2)]);
});

test('a broken database is not compared, and a path that is no file is refused at once', async () => {
  const replica = await replicaOf([insertRows(1, 40, 'v1')]);
  const against = join(await scratchFolder(), 'app.db');
  expect((await failure(verify(replica.store, { against }))).code).toBe('INVALID_ARGUMENT');
  expect(replica.store.requests).toEqual([]);
  await writeFile(against, replica.image());
  commitEdited(replica, 5, (page) => page.fill(0));
  const report = await verify(replica.store, { against });
  expect([report.status, report.against, report.unchecked.at(-1)]).toEqual([
    'damaged',
    undefined,
    expect.stringContaining('the comparison'),
  ]);
});

test('in a directory, each database is compared with the file of its name', async () => {
  const a = await replicaOf(['create table t (x)'], { prefix: 'a.db/' });
  await replicaOf(['create table other (x)'], { store: a.store, prefix: 'eu/b.db/' });
  const against = await scratchFolder();
  await mkdir(join(against, 'eu'));
  for (const name of ['a.db', 'eu/b.db']) await writeFile(join(against, name), a.image());
  expect(await all(verifyAll(a.store, { against }))).toMatchObject([
    { value: { status: 'sound' } },
    { value: { status: 'differs' } },
  ]);
});

test('in a directory, a live database that has no backup is a fault', async () => {
  const a = await replicaOf(['create table t (x)'], { prefix: 'a.db/' });
  const against = await scratchFolder();
  await mkdir(join(against, 'eu'));
  for (const name of ['a.db', 'eu/new.sqlite']) await writeFile(join(against, name), a.image());
  await writeFile(join(against, 'notes.db'), 'not a database');
  expect(await all(verifyAll(a.store, { against }))).toMatchObject([
    { database: 'a.db', value: { status: 'sound' } },
    {
      database: 'eu/new.sqlite',
      value: { status: 'differs', faults: [{ message: expect.stringContaining('no backup') }] },
    },
  ]);
});
