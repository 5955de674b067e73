import { afterAll, beforeAll, expect, test } from 'vitest';
import type { OpenReplica } from '../../src/client/open-replica.js';
import { openReplica } from '../../src/platform/node/open-replica.js';
import { diffSql, diffSummary } from '../../src/service/diff/diff.js';
import { all, positionAt, series, txid } from '../service/support.js';
import { failure } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const replica = new ReplicaBuilder();
let db: OpenReplica;
const from = txid(1);

beforeAll(async () => {
  await replica.commit(`create table t (id integer primary key, v); create table still (x);
    ${series(25)} insert into t select i, i from n`);
  await replica.commit('update t set v = -v; delete from t where id > 23; create index t_v on t (v)');
  db = await openReplica(replica.store, { workers: 1 });
});
afterAll(() => Promise.all([db.close(), replica.close()]));

test('counts the changes of each table that has any', async () => {
  expect(await diffSummary(db, { from })).toMatchObject({
    from: positionAt(replica, 1),
    to: positionAt(replica, 2),
    schema: [{ type: 'create', name: 't_v' }],
    tables: [{ table: 't', inserts: 0, updates: 23, deletes: 2 }],
  });
});

test('streams the script, and stops when its signal aborts, which leaves the replica open', async () => {
  await replica.query((await all(diffSql(db, { from, reverse: true }))).join('\n'));
  expect(await replica.query('select sum(v) as sum from t')).toEqual([{ sum: 325 }]);
  const stop = new AbortController();
  const lines = diffSql(db, { from, reverse: true, signal: stop.signal });
  await lines.next();
  stop.abort();
  expect((await failure(all(lines))).code).toBe('ABORTED');
  expect((await diffSummary(db, { from })).tables).toHaveLength(1);
});
