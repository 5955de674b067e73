// A replica that started again, beside the files of its first history.
import { expect, onTestFinished, test } from 'vitest';
import { open } from '../../src/index.js';
import { start } from '../server/client.js';
import { recorder, replicaOf } from '../service/support.js';
import { failure } from '../support/reader.js';

const BEFORE = '2025-01-02T00:00:00Z';

async function restarted() {
  const old = await replicaOf([
    'create table t (id integer primary key)',
    ...[1, 2].map((id) => `insert into t values (${id})`),
  ]);
  old.snapshot();
  old.remove(0);
  const statements = [
    'create table t (id integer primary key); insert into t values (1)',
    'insert into t values (9)',
  ];
  await replicaOf(statements, { store: old.store, startTime: Date.UTC(2025, 5) });
  return old.store;
}

test('/diff compares a point of the earlier history, and does not blame Litestream 0.3', async () => {
  const server = await start(await restarted());
  const { body } = await server.get(`/diff?from=${BEFORE}`);
  expect(body).toMatchObject({ tables: [{ table: 't', inserts: 1, updates: 0, deletes: 1 }] });
  expect((await server.get(`/diff?from=${BEFORE}&to=txid:1`)).body).not.toHaveProperty('merged');
});

test('the history tables say that they have only the newer history, and are refused in the earlier', async () => {
  const db = await open(await restarted(), { workers: 1, logger: recorder().logger });
  onTestFinished(() => db.close());
  const sql = 'select id, _change from litestream_history_t';
  expect(await db.query(sql)).toMatchObject({
    rows: [
      { id: 1, _change: 'present' },
      { id: 9, _change: 'insert' },
    ],
    warnings: [expect.stringContaining('restarted')],
  });
  expect((await failure((await db.at(BEFORE)).all(sql))).code).toBe('POINT_UNAVAILABLE');
});
