// Looking rows up, leaping over compacted files and skipping runs of a query must give what going through all gives.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { open, queryHistory } from '../../src/index.js';
import { all, recorder, series } from '../service/support.js';
import { seed } from '../support/mutations.js';
import { hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

const numRuns = Number(process.env.LITETAP_RUNS ?? 2);
const TABLES = {
  a: '(k integer primary key, v)',
  b: '(k primary key, v)',
  c: '(k, v, primary key (k desc)) without rowid',
};
const WATCHED = 150;

const table = fc.constantFrom(...Object.keys(TABLES));
const key = fc.oneof(fc.constant(WATCHED), fc.integer({ min: 1, max: 400 }));
const size = fc.constantFrom(1, 40, 3000);
const statement = fc.oneof(
  { weight: 4, arbitrary: fc.constant('insert into noise values (zeroblob(700))') },
  fc
    .tuple(table, key, size)
    .map(([t, k, n]) => `insert or replace into ${t} (k, v) values (${k}, printf('%.*c', ${n}, 'x'))`),
  fc
    .tuple(table, fc.nat(9))
    .map(([t, digit]) => `update ${t} set v = substr(v, 1, 2999) || ${digit} where length(v) = 3000`),
  fc
    .tuple(table, key, fc.nat(60))
    .map(([t, k, more]) => `delete from ${t} where k between ${k} and ${k + more}`),
  fc.constantFrom('vacuum', 'delete from noise', 'delete from a', 'create index if not exists i on b (v)'),
);
const life = fc.record({
  statements: fc.array(statement, { minLength: 36, maxLength: 36 }),
  autoVacuum: fc.boolean(),
  snapshotAt: fc.integer({ min: 2, max: 60 }),
});

test('a row and a query have the history that reading every point gives', {
  timeout: numRuns * 60_000,
}, async () => {
  const property = fc.asyncProperty(life, async ({ statements, autoVacuum, snapshotAt }) => {
    const replica = new ReplicaBuilder({ pageSize: 512 });
    const fill = ([name, definition]: string[]) =>
      `create table ${name} ${definition}; ${series(300)} insert into ${name} select i, printf('%.*c', iif(i % 50, 20, 3000), 'x') from n;`;
    await replica.commit(
      `${autoVacuum ? 'pragma auto_vacuum = full; vacuum;' : ''} create table noise (x); ${Object.entries(TABLES).map(fill).join('')}`,
    );
    const states = Object.keys(TABLES).map((): { txid: string; v: unknown }[] => []);
    for (const sql of ['', ...statements]) {
      if (sql) await replica.commit(sql);
      for (const [index, name] of Object.keys(TABLES).entries()) {
        const [{ v = null } = {}] = await replica.query(`select v from ${name} where k = ${WATCHED}`);
        if (v !== states[index].at(-1)?.v) states[index].push({ txid: hexTxid(replica.txid), v });
      }
    }
    await replica.close();
    for (let last = 4; last <= replica.txid; last += 3) replica.publish(1, last - 2, last);
    for (let last = 13; last <= replica.txid; last += 12) replica.publish(2, last - 11, last);
    if (snapshotAt <= replica.txid) replica.snapshot(snapshotAt);

    const db = await open(replica.store, { workers: 1, logger: recorder().logger });
    try {
      for (const [index, name] of Object.keys(TABLES).entries()) {
        const versions = `select _txid as txid, iif(_change = 'delete', null, v) as v from litestream_history_${name}`;
        expect(await db.all(`${versions} where k = ${WATCHED}`)).toEqual(states[index]);
        expect(await db.all(`${versions} where +k = ${WATCHED}`)).toEqual(states[index]);
      }
    } finally {
      await db.close();
    }
    const results = await all(queryHistory(replica.store, `select v from b where k = ${WATCHED}`));
    expect(results.map((result) => ({ txid: result.txid, v: result.rows[0]?.v ?? null }))).toEqual(states[1]);
  });
  await fc.assert(property, { seed, numRuns, endOnFailure: true });
});
