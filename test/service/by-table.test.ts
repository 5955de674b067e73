import { expect, test } from 'vitest';
import { info } from '../../src/index.js';
import { replicaOf, series, txid } from './support.js';

const byName = async (...args: Parameters<typeof info>) => {
  const { tables = [], size, bytes } = await info(args[0], { ...args[1], byTable: true });
  return { size, bytes, tables, of: Object.fromEntries(tables.map((row) => [row.name, row])) };
};

test('blames the table that is rewritten, accounts for every byte, and leaves the large one unread', async () => {
  const replica = await replicaOf([
    `create table cold (x); ${series(6000)} insert into cold select randomblob(900) from n;
     create table hot (id text primary key, x); ${series(200)} insert into hot select i, randomblob(300) from n;
     create table pairs (a, b, primary key (a, b)) without rowid; create virtual table words using fts5 (x)`,
    ...new Array(20).fill('update hot set x = randomblob(300)'),
    `insert into words values ('one')`,
  ]);
  replica.compact(1);
  const { size, bytes, tables, of } = await byName(replica.store);
  expect(tables.slice(0, 2)).toMatchObject([{ name: '(whole copies)' }, { name: 'hot', estimated: false }]);
  expect(of.hot?.bytes).toBeGreaterThan(20 * 200 * 300);
  expect(of.cold).toMatchObject({ bytes: 0, size: (1500 + 4) * 4096 });
  expect(of.sqlite_autoindex_hot_1).toMatchObject({ type: 'index', table: 'hot' });
  expect([of.pairs?.type, of.words_data?.table]).toEqual(['table', 'words']);
  expect(tables.reduce((sum, row) => sum + row.size, 0)).toBe(size);
  expect(tables.reduce((sum, row) => sum + row.bytes, 0)).toBeCloseTo(bytes, -2);
  expect(replica.store.takeCost().bytes).toBeLessThan((size as number) / 2);

  replica.remove(1);
  for (const since of [txid(21), new Date(replica.timeOf(21))])
    expect((await byName(replica.store, { since })).tables[0]?.table).toMatch(/words|sqlite_schema/);
});

test('estimates overflow pages, also where tables interleave, and remembers a table that was dropped', async () => {
  const replica = await replicaOf([
    `create table a (x); create table b (x); create table gone (x);
     create trigger both after insert on a begin insert into b values (randomblob(30000)); end;
     ${series(100)} insert into a select randomblob(10000) from n`,
    `${series(300)} insert into gone select randomblob(1000) from n`,
    'drop table gone',
    ...[1, 2, 3].map((n) => `update a set x = randomblob(10000 + ${n})`),
  ]);
  const { of } = await byName(replica.store);
  expect([of.a?.estimated, of.b?.estimated, of.b?.bytes, of.gone?.size]).toEqual([true, true, 0, 0]);
  expect((of.a?.size as number) / 1e6).toBeCloseTo(1.1, 0);
  expect((of.b?.size as number) / 1e6).toBeCloseTo(3.1, 0);
  expect((of.a?.bytes as number) / 1e6).toBeCloseTo(3.1, 0);
  expect(of.gone?.bytes).toBeGreaterThan(300_000);
});
