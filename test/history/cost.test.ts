import { afterAll, beforeAll, expect, test } from 'vitest';
import { diff } from '../../src/index.js';
import { all, series, txid } from '../service/support.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

// About 40 MB that do not compress: small rows with an index, a WITHOUT ROWID table, and rows that overflow.
const replica = new ReplicaBuilder();
const TEN_ROWS = 'id % 2000 = 7';

beforeAll(async () => {
  await replica.commit(`create table t (id integer primary key, n, pad); create index t_n on t (n);
    create table w (id primary key, n, pad) without rowid; create table big (id integer primary key, body);
    ${series(20_000)} insert into t select i, i, randomblob(900) from n;
    ${series(20_000)} insert into w select i, i, randomblob(300) from n;
    ${series(1000)} insert into big select i, randomblob(12000) from n`);
  await replica.commit(`update t set n = -n where ${TEN_ROWS}`);
  await replica.commit(`delete from w where ${TEN_ROWS}`);
  // The size and the start stay, so SQLite writes the last overflow page, and not the leaf.
  await replica.commit(
    `update big set body = cast(substr(body, 1, 11996) || 'edit' as blob) where id % 100 = 7`,
  );
});
afterAll(() => replica.close());

async function expectCheap(from: number, to: number, count: number) {
  replica.store.takeCost();
  expect(await all(diff(replica.store, { from: txid(from), to: txid(to) }))).toHaveLength(count);
  const { bytes, reads } = replica.store.takeCost();
  expect(bytes).toBeLessThan(replica.image().length / 10);
  expect(reads).toBeLessThan(400);
}

test('ten rows of a rowid table cost a small part of the database', () => expectCheap(1, 2, 10));
test('so do ten rows of a WITHOUT ROWID table', () => expectCheap(2, 3, 10));
test('so do ten values that were overwritten in their overflow pages', () => expectCheap(3, 4, 10));

test('so do changes that a snapshot has taken in, which gives every page a new version', async () => {
  replica.snapshot();
  await expectCheap(1, 4, 30);
});
