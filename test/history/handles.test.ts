import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Database, open } from '../../src/index.js';
import { changesBetween, scriptBetween, summaryBetween } from '../../src/service/diff/handles.js';
import { all, positionAt, series, txid } from '../service/support.js';
import { failure } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const replica = new ReplicaBuilder();
let db: Database;
let before: Database;

beforeAll(async () => {
  await replica.commit(`create table t (id integer primary key, v); create table still (x);
    ${series(25)} insert into t select i, i from n`);
  await replica.commit('update t set v = -v; delete from t where id > 23; create index t_v on t (v)');
  db = await open(replica.store, { workers: 1 });
  before = await db.at(txid(1));
});
afterAll(() => Promise.all([db.close(), replica.close()]));

test('counts the changes of each table that has any', async () => {
  expect(await summaryBetween(before, db)).toMatchObject({
    from: positionAt(replica, 1),
    to: positionAt(replica, 2),
    schema: [{ type: 'create', name: 't_v' }],
    tables: [{ table: 't', inserts: 0, updates: 23, deletes: 2 }],
  });
});

test("gives a table's changes a page at a time", async () => {
  const page = (offset: number) => changesBetween(before, db, { table: 't', offset, limit: 20 });
  const [first, last] = [await page(0), await page(20)];
  expect([first.columns, first.more, last.more]).toEqual([['id', 'v'], true, false]);
  const ids = [...first.changes, ...last.changes].map(({ key }) => key.id);
  expect(ids).toEqual(Array.from({ length: 25 }, (_, i) => i + 1));
});

test('streams the script, and stops when its signal aborts', async () => {
  await replica.query((await all(scriptBetween(db, before))).join('\n'));
  expect(await replica.query('select sum(v) as sum from t')).toEqual([{ sum: 325 }]);
  const stop = new AbortController();
  const lines = scriptBetween(db, before, { signal: stop.signal });
  await lines.next();
  stop.abort();
  expect((await failure(all(lines))).code).toBe('ABORTED');
});
