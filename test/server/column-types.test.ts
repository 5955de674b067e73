import { createClient } from '@libsql/client/http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Handle } from '../../src/client/handle.js';
import { TaggedReplica } from '../support/reader.js';
import { start } from './client.js';

async function setUp() {
  const replica = await TaggedReplica.create(1);
  await replica.commit(`
    create table e (id integer primary key, at datetime, price decimal(10,2), data blob, loose);
    insert into e values (1, '2025-03-09', 1.5, x'01', 'text');
    create table f (at timestamp);
    create view v as select at as made from e`);
  const server = await start(replica.store);
  return { replica, server, client: createClient({ url: server.url }) };
}

test('columns have their declared types, and computed ones have none', async () => {
  const { client, server } = await setUp();
  const cases: [sql: string, types: string[]][] = [
    ['select * from e', ['INTEGER', 'datetime', 'decimal(10,2)', 'BLOB', '']],
    [
      'select at, at, max(at), cast(at as text), 1, rowid from e;',
      ['datetime', 'datetime', '', '', '', 'INTEGER'],
    ],
    ['/* a */ select made from v where made <= ? or ?2 limit ? -- b', ['datetime']],
    [
      "with c as (select at from f) select at, (select at from e), ';?' from c order by 1",
      ['timestamp', 'datetime', ''],
    ],
    ["select at from 'e'", ['datetime']],
    ["select at from 'f'", ['timestamp']],
    ['select 1', ['']],
    ['pragma page_count', ['']],
  ];
  for (const [sql, types] of cases) {
    const args = sql.includes('limit ?') ? [1, 2, 3] : [];
    expect([sql, (await client.execute(sql, args)).columnTypes]).toEqual([sql, types]);
  }
  const { results } = (
    await server.post('/v3/pipeline', { requests: [{ type: 'describe', sql: 'select at from f' }] })
  ).body;
  expect(results[0].response.result.cols).toEqual([{ name: 'at', decltype: 'timestamp' }]);
  expect(await server.metric('query_duration_seconds_count')).toBe(cases.length);
});

test('they follow the schema: over a migration, in a transaction, in the past and under a temp table', async () => {
  const { replica, server, client } = await setUp();
  const sql = 'select at from f';
  const tx = await client.transaction('read');
  await tx.execute('select 1');
  await replica.commit('drop table f; create table f (at date)');
  await server.query('select 1', { minTxid: '3' });
  expect((await client.execute(sql)).columnTypes).toEqual(['date']);
  expect((await tx.execute(sql)).columnTypes).toEqual(['timestamp']);
  expect((await createClient({ url: `${server.url}/at/txid:2/` }).execute(sql)).columnTypes).toEqual([
    'timestamp',
  ]);
  await tx.execute('create temp table f (at boolean)');
  expect((await tx.execute(sql)).columnTypes).toEqual(['boolean']);
  expect((await tx.execute('select name from temp.sqlite_schema')).rows).toHaveLength(1);
  await tx.execute('drop table temp.f');
  expect((await tx.execute(sql)).columnTypes).toEqual(['timestamp']);
});

test('SQLite is asked once for each shape of statement, whatever its values and however the rows change', async () => {
  const { replica, server, client } = await setUp();
  const probes = vi.spyOn(Handle.prototype, 'connection');
  onTestFinished(() => probes.mockRestore());
  for (const n of [3, 4, 5]) {
    const { columnTypes } = await client.execute(
      `select at from e where id = ${n} or loose = 'x${n}' or loose in (${Array(n).fill(`'${n}', ${n}`)})`,
    );
    expect(columnTypes).toEqual(['datetime']);
    await replica.commit('insert into e (data) values (zeroblob(9000))');
    await server.query('select 1', { minTxid: String(n) });
  }
  expect(probes).toHaveBeenCalledTimes(1);
});
