// A database that needs a collation which only its application has.
import { expect, test } from 'vitest';
import { diff, verify } from '../../src/index.js';
import { all, replicaOf, series, txid } from './support.js';

async function storeWithOwnCollation() {
  // The primary's connection keeps the definition that it first read.
  const replica = await replicaOf([
    `create table names (name text collate nocase primary key, n) without rowid;
     create table tags (tag text collate nocase unique); insert into tags values ('a'), ('B');
     ${series(500)} insert into names select iif(i % 2, 'a', 'B') || i, i from n;
     pragma writable_schema = on; update sqlite_schema set sql = replace(sql, 'nocase', 'klingon')`,
    "update names set n = 0 where name = 'a7'; delete from names where name = 'B8'; insert into tags values ('c')",
  ]);
  return replica.store;
}

test('verify checks what it can, and names the rest', async () => {
  const { status, unchecked } = await verify(await storeWithOwnCollation());
  expect([status, unchecked.join()]).toEqual(['sound', expect.stringContaining('klingon')]);
});

test('diff still matches up the rows', async () => {
  expect(await all(diff(await storeWithOwnCollation(), { from: txid(1) }))).toMatchObject([
    { type: 'delete', key: { name: 'B8' } },
    { type: 'update', key: { name: 'a7' }, changed: ['n'] },
    { type: 'insert', table: 'tags' },
  ]);
});
