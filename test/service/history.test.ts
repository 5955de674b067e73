import { describe, expect, onTestFinished, test } from 'vitest';
import { findPoint, history, open, queryHistory } from '../../src/index.js';
import { fixture } from '../support/fixtures.mjs';
import { failure } from '../support/reader.js';
import { all, beforeReading, flipBit, positionAt, recorder, replicaOf, series, txid } from './support.js';

/** Order 42 is made at TXID 3, paid at 5 and deleted at 8. The table is made at 2. */
const ORDERS = [
  'create table noise (x)',
  'create table orders (id integer primary key, status)',
  "insert into orders values (42, 'new')",
  'insert into noise values (1)',
  "update orders set status = 'paid'",
  'insert into noise values (2)',
  'insert into noise values (3)',
  'delete from orders',
  'insert into noise values (4)',
];
const STATUS = 'select status from orders where id = 42';
const VANISHED = 'not exists (select 1 from orders where id = 42)';

const numbers = (points: { txid: string }[]) => points.map((point) => Number.parseInt(point.txid, 16));

describe('history', () => {
  test('lists each point with its time, the pages changed and the size', async () => {
    const replica = await replicaOf(ORDERS);
    expect(await all(history(replica.store))).toEqual(
      ORDERS.map((_, i) => ({
        ...positionAt(replica, i + 1),
        pagesChanged: replica.changes(i + 1).pages.size,
        size: replica.image(i + 1).length,
        level: 0,
      })),
    );
  });

  test('agrees with what the real Litestream wrote', async () => {
    const { url, states } = fixture('shop');
    expect(await all(history(url))).toMatchObject(states.map(({ txid, time }) => ({ txid, time })));
  });

  test('`since` and `until` take times and TXIDs, and include both ends', async () => {
    const replica = await replicaOf(ORDERS);
    const at = (number: number) => new Date(replica.timeOf(number));
    expect(numbers(await all(history(replica.store, { since: at(3), until: txid(5) })))).toEqual([3, 4, 5]);
    expect(numbers(await all(history(replica.store, { since: txid(8), until: at(9) })))).toEqual([8, 9]);
    expect(await all(history(replica.store, { until: '2020-01-01' }))).toEqual([]);
  });

  test('goes on through coarser files when retention removes level 0 meanwhile', async () => {
    const replica = await replicaOf(ORDERS);
    beforeReading(replica.store, replica.key(0, 2), () => {
      replica.compact(1, 4);
      replica.compact(1, 7);
      replica.remove(0, 1, 7);
    });
    expect(numbers(await all(history(replica.store, recorder())))).toEqual([4, 7, 8, 9]);
  });

  test('warns of a gap and of a damaged file, and lists what can be reached', async () => {
    const replica = await replicaOf(ORDERS);
    replica.remove(0, 7);
    flipBit(replica.store, replica.key(0, 4), 0);
    const { logger, warnings } = recorder();
    expect(numbers(await all(history(replica.store, { logger })))).toEqual([1, 2, 3]);
    expect(warnings.join()).toContain('no file holds TXID 0000000000000007');
    expect(warnings.join()).toContain(replica.key(0, 4));
  });
});

describe('queryHistory', () => {
  test('gives the result where it first runs, and then where it changes', async () => {
    const replica = await replicaOf([...ORDERS, 'drop table orders']);
    const results = await all(queryHistory(replica.store, STATUS));
    expect(numbers(results)).toEqual([2, 3, 5, 8, 10]);
    expect(results.map(({ rows }) => rows)).toEqual([[], [{ status: 'new' }], [{ status: 'paid' }], [], []]);
    expect(results.at(-1)?.error).toContain('no such table');
  });

  test('starts from the whole state at `since`', async () => {
    const replica = await replicaOf(ORDERS);
    const [first] = await all(queryHistory(replica.store, STATUS, { since: txid(6) }));
    expect(first).toEqual({ ...positionAt(replica, 6), columns: ['status'], rows: [{ status: 'paid' }] });
  });

  test('agrees with the query run at every point, whatever it reads', async () => {
    const replica = await replicaOf([
      `create table t (id integer primary key, n, pad); create index t_n on t (n); create table other (x);
       ${series(300)} insert into t select i, i % 7, zeroblob(iif(i = 5, 9000, 100)) from n`,
      'insert into other values (zeroblob(20000))',
      "update t set pad = cast(substr(pad, 1, 8999) || 'x' as blob) where id = 5",
      'update t set n = 3 where id = 299',
      'create view v as select page_count from pragma_page_count',
      'alter table t add column extra default 1',
      'pragma user_version = 4',
      'delete from t where id > 100',
      'delete from other',
      'vacuum',
      'insert into other values (zeroblob(20000))',
      'drop view v',
      'delete from t',
    ]);
    const db = await open(replica.store, { workers: 1 });
    onTestFinished(() => db.close());
    for (const sql of [
      'select * from t where id = 5',
      'select count(*) from t where n = 3',
      'select count(*) from sqlite_schema',
      'select litestream_txid()',
      'pragma user_version',
      'select * from v',
    ]) {
      const found = await all(queryHistory(replica.store, sql));
      for (let number = 1; number <= replica.txid; number++) {
        const truth = await (await db.at(txid(number))).all(sql).catch(() => []);
        const result = found.findLast((each) => each.txid <= positionAt(replica, number).txid);
        expect([sql, number, result?.rows ?? []]).toEqual([sql, number, truth]);
      }
    }
  });

  test('with `every`, gives a result at each multiple on the clock, and runs only for changes', async () => {
    const replica = await replicaOf(ORDERS, { startTime: Date.UTC(2025, 0, 1, 0, 0, 0, 500) });
    const sql = 'select (select status from orders where id = :id) as status';
    let runs = 0;
    const options = { params: { id: 42 }, every: 2000, trace: () => runs++ };
    const brief = async (query: string, more = {}) =>
      (await all(queryHistory(replica.store, query, { ...options, ...more }))).map(
        ({ time, txid, rows }) =>
          `${time.slice(17, 19)} ${Number(`0x${txid}`)} ${Object.values(rows[0] ?? {})}`,
      );
    expect(await brief(sql, { until: '2025-01-01T00:00:12Z' })).toEqual([
      ...['02 2 ', '04 4 new', '06 6 paid', '08 8 '],
      ...['10 9 ', '12 9 '],
    ]);
    expect(runs).toBe(4);
    const between = { since: '2025-01-01T00:00:04Z', until: '2025-01-01T00:00:06.2Z' };
    expect(await brief('select litestream_time()', between)).toEqual([
      '04 4 2025-01-01T00:00:04.000Z',
      '06 6 2025-01-01T00:00:06.000Z',
    ]);
    expect((await failure(brief(sql, { every: 0 }))).code).toBe('INVALID_ARGUMENT');
  });

  test('refuses a query that can run at no point', async () => {
    const { store } = await replicaOf(ORDERS);
    for (const sql of ['select * from typo', 'selct 1'])
      expect((await failure(all(queryHistory(store, sql)))).code).toBe('SQL_ERROR');
  });
});

describe('findPoint', () => {
  test('finds each of many points, and runs only where a page that it read has changed', async () => {
    const inserts = Array.from({ length: 39 }, (_, i) => {
      const table = [2, 3, 21, 40].includes(i + 2) ? 't' : 'noise';
      return `insert into ${table} values (${i + 2}, zeroblob(${table === 't' ? 0 : 5000}))`;
    });
    const replica = await replicaOf(['create table t (x, y); create table noise (x, y)', ...inserts]);
    for (const number of [2, 3, 21, 40]) {
      const finding = await findPoint(replica.store, `select 1 from t where x = ${number}`);
      const [first, before] = [positionAt(replica, number), positionAt(replica, number - 1)];
      expect(finding).toMatchObject({ outcome: 'found', first, before, points: 40 });
      expect(finding.probes).toBeLessThanOrEqual(5);
    }
  });

  test('finds when a row vanished, though it was also missing before it was made', async () => {
    const replica = await replicaOf(ORDERS);
    expect((await findPoint(replica.store, VANISHED)).first).toEqual(positionAt(replica, 8));
  });

  test('misses no point, however short the spell, and steps to earlier matches', async () => {
    const noise = Array.from({ length: 20 }, (_, i) => `insert into noise values (${i})`);
    const spell = ["insert into orders values (42, 'new')", 'delete from orders'];
    const replica = await replicaOf([...ORDERS.slice(0, 2), ...spell, ...noise, ...spell, ...noise]);
    const last = await findPoint(replica.store, VANISHED);
    expect([last.outcome, last.first]).toEqual(['found', positionAt(replica, 26)]);
    const earlier = await findPoint(replica.store, VANISHED, { before: `txid:${last.before?.txid}` });
    expect(earlier.first).toEqual(positionAt(replica, 4));
    const first = await findPoint(replica.store, VANISHED, { before: txid(3) });
    expect([first.outcome, first.first]).toEqual(['found', positionAt(replica, 2)]);
    const once = await findPoint(replica.store, 'select 1 from orders where id = ?', {
      before: 'latest',
      params: [42],
    });
    expect(once.first).toEqual(positionAt(replica, 25));
    expect((await findPoint(replica.store, '0', { before: 'latest' })).outcome).toBe('never');
  });

  test('says so when the condition always holds, or does not hold now', async () => {
    const replica = await replicaOf(ORDERS);
    expect(await findPoint(replica.store, '1')).toMatchObject({ outcome: 'always', before: null });
    expect(await findPoint(replica.store, STATUS)).toMatchObject({ outcome: 'never', first: null });
  });

  test('refuses an empty condition, a misspelt table and an empty span', async () => {
    const { store } = await replicaOf(ORDERS);
    expect((await failure(findPoint(store, ' '))).code).toBe('INVALID_ARGUMENT');
    expect((await failure(findPoint(store, 'select 1 from typo'))).code).toBe('SQL_ERROR');
    expect((await failure(findPoint(store, '1', { since: txid(99) }))).code).toBe('POINT_UNAVAILABLE');
  });
});
