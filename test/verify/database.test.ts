import { expect, test } from 'vitest';
import { verify, verifyAll } from '../../src/index.js';
import { addTenant } from '../directory/support.js';
import { all, commitEdited, flipBit, positionAt, replicaOf, series } from '../service/support.js';
import { fixture } from '../support/fixtures.mjs';
import { MemoryStore } from '../support/memory-store.js';
import { failure, insertRows, retag } from '../support/reader.js';

/** Page 2 is the table's root, and 3 to 12 are its leaves. */
const BREAKAGES: Record<string, [page: number, edit: (page: Buffer) => void]> = {
  'a leaf of zeros': [5, (page) => page.fill(0)],
  'a child beyond the end': [2, (page) => page.writeUInt32BE(9999, 8)],
  'cells out of order': [5, (page) => page.subarray(8, 12).swap32().swap16()],
  'a header that is not SQLite’s': [1, (page) => page.fill(0, 0, 16)],
  'a schema that does not parse': [1, (page) => page.write('CREATE TABBY', page.indexOf('CREATE TABLE'))],
};

test.for(Object.entries(BREAKAGES))(
  'a broken B-tree fails it, with the last good point: %s',
  async ([, [page, edit]]) => {
    const replica = await replicaOf([insertRows(1, 40, 'v1'), retag('v2', 40)]);
    commitEdited(replica, page, edit);
    commitEdited(replica, 8, () => {});
    const report = await verify(replica.store);
    expect(report).toMatchObject({
      status: 'damaged',
      point: positionAt(replica, 4),
      lastGood: positionAt(replica, 2),
    });
    expect(new Set(report.faults.map(({ kind }) => kind))).toEqual(new Set(['database']));
  },
);

test('names the file that holds a bad page', async () => {
  const replica = await replicaOf([insertRows(1, 40, 'v1')]);
  commitEdited(replica, 5, (page) => page.fill(0));
  expect((await verify(replica.store)).faults[0]?.file).toBe(replica.key(0, 2));
});

test.for([
  ['does not parse', "sql = 'create tabby' where name = 'a'"],
  ['gives two tables one root', "rootpage = 3 where name = 'a'"],
  [
    'leaves pages that nothing uses',
    "type = 'view', rootpage = 0, sql = 'create view a as select 1' where name = 'a'",
  ],
])('blames the transaction after which the schema %s, and no other', async ([, change]) => {
  const replica = await replicaOf([
    'create table a (x); create table b (x); create table c (x); insert into a values (1); insert into b values (2)',
    `pragma writable_schema = on; update sqlite_schema set ${change}`,
  ]);
  commitEdited(replica, 3, () => {});
  const { faults, lastGood } = await verify(replica.store);
  expect(new Set(faults.map(({ file }) => file))).toEqual(new Set([replica.key(0, 2)]));
  expect(lastGood).toEqual(positionAt(replica, 1));
});

test('an index that disagrees with its table fails it', async () => {
  const replica = await replicaOf([
    "create table t (x); create index i on t (x); insert into t values ('right')",
  ]);
  commitEdited(replica, 3, (page) => page.write('wrong', page.indexOf('right')));
  expect((await verify(replica.store)).faults).toMatchObject([{ message: 'row 1 missing from index i' }]);
});

test('reads an indexed database about twice, however small the cache', async () => {
  const replica = await replicaOf([
    `create table t (x); create index i on t (x); ${series(50_000)} insert into t select randomblob(200) from n`,
  ]);
  expect((await verify(replica.store, { cacheSize: 2 ** 20 })).status).toBe('sound');
  expect(replica.store.takeCost().bytes).toBeLessThan(2 * replica.encode(1).length);
});

test('says which virtual tables it cannot look into', async () => {
  const { unchecked } = await verify(fixture('features').url);
  expect(unchecked).toEqual([expect.stringContaining('FTS4')]);
});

test("reports each of the user's checks that fails, and refuses one that is not SQL", async () => {
  const { store } = await replicaOf([insertRows(1, 40, 'v1')]);
  const failing = [
    'select count(*) > 40 from t',
    'select 1 from t where id = 0',
    'null',
    'select 1 from gone',
  ];
  const { status, faults } = await verify(store, { checks: ['(select count(*) from t) = 40', ...failing] });
  expect(status).toBe('damaged');
  expect(faults).toMatchObject(
    failing.map((sql) => ({ kind: 'check', message: expect.stringContaining(sql) })),
  );
  expect((await failure(verify(store, { checks: ['select from'] }))).code).toBe('SQL_ERROR');
});

test('`maxAge` makes an old replica stale', async () => {
  const hour = 3_600_000;
  const { store } = await replicaOf(['create table t (x)'], { startTime: Date.now() - 2 * hour });
  expect(await verify(store, { maxAge: hour, quick: true })).toMatchObject({
    status: 'stale',
    faults: [{ kind: 'stale' }],
  });
  expect((await verify(store, { maxAge: 3 * hour, quick: true })).status).toBe('sound');
});

test("`verifyAll` checks each database, and one's failure loses no other", async () => {
  const store = new MemoryStore();
  const names = ['a.db', 'b.db', 'eu/c.db', 'eu/d.db'];
  for (const name of names) await addTenant(store, name);
  flipBit(store, store.keys()[1] as string, -1);
  store.intercept = ({ operation, key }) =>
    operation === 'read' && key.startsWith('eu/c') ? 'STORE_DENIED' : undefined;
  expect(await all(verifyAll(store, { concurrency: 2, checks: ['select count(*) from who'] }))).toMatchObject(
    [
      { database: 'a.db', ok: true, value: { status: 'sound' } },
      { database: 'b.db', ok: true, value: { status: 'damaged' } },
      { database: 'eu/c.db', ok: false, error: { code: 'STORE_DENIED' } },
      { database: 'eu/d.db', ok: true, value: { status: 'sound' } },
    ],
  );
  expect((await failure(all(verifyAll(new MemoryStore())))).code).toBe('REPLICA_EMPTY');
});
