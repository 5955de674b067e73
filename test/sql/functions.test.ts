import { expect, test } from 'vitest';
import { failure, scalar } from '../support/reader.js';
import { readerOf } from './support.js';

const PRICES =
  'create table t (x numeric); insert into t values (1.00), (2.5), (2.75), (9.5), (10.00), (null)';

test('medians, quartiles and the mode take integers and reals together', async () => {
  const db = await readerOf(PRICES);
  const row = await db.get('select median(x), lower_quartile(x), upper_quartile(x), mode(x) from t', [], {
    rowMode: 'array',
  });
  expect(row).toEqual([2.75, 2.5, 9.5, null]);
  const of = (call: string, list: string) => scalar(db, `select ${call}(value) from json_each('[${list}]')`);
  expect(await of('mode', '1, 2.5, 2.5, 2')).toBe(2.5);
  expect(await of('mode', '9007199254740993, 9007199254740992, 9007199254740993')).toBe(9007199254740993n);
  expect(await of('lower_quartile', '1, 2, 3, 4')).toBe(1.5);
  expect(await of('upper_quartile', '"1", "2", "2"')).toBe(2);
  expect(await of('median', '"1", "2.5", "10"')).toBe(2.5);
  expect(await of('upper_quartile', '')).toBe(null);
  expect((await failure(of('mode', '"a"'))).message).toBe('input to mode() is not numeric');
});

test('setup defines aggregates and window functions', async () => {
  const setup = (connection) => {
    connection.aggregate('listed', {
      start: () => [],
      step: (all, x) => void all.push(x),
      result: (all) => all.join(),
    });
    connection.aggregate('added', { start: 0, step: (sum, x) => sum + x, inverse: (sum, x) => sum - x });
    connection.aggregate('fails', {
      step(_total, _x) {
        throw new Error('no good');
      },
    });
  };
  const db = await readerOf(PRICES, { setup });
  const column = async (sql: string) => (await db.all(sql, [], { rowMode: 'array' })).flat();
  expect(await column('select listed(x) from t where x group by x > 5')).toEqual(['1,2.5,2.75', '9.5,10']);
  expect(await column("select listed(x) || added(x) from t where x = 'none'")).toEqual(['0']);
  expect(await column('select added(x) over (rows 1 preceding) from t')).toEqual([
    1, 3.5, 5.25, 12.25, 19.5, 10,
  ]);
  expect((await failure(column('select listed(x) over () from t'))).message).toMatch(/as a window function/);
  expect((await failure(column('select fails(x), listed(x) from t'))).message).toBe('no good');
  expect(await column('select added(2)')).toEqual([2]);
});

test('journal_mode is wal, and may be set to that', async () => {
  const db = await readerOf(PRICES);
  for (const sql of ['pragma journal_mode', 'pragma journal_mode=WAL', "pragma main.journal_mode = 'wal'"])
    expect(await db.all(sql)).toEqual([{ journal_mode: 'wal' }]);
  expect((await failure(db.all('pragma journal_mode = delete'))).code).toBe('READ_ONLY');
});

test('a result warns of text that is not valid UTF-8', async () => {
  const db = await readerOf(PRICES);
  const bad = "select cast(x'61ff' as text)";
  expect((await db.query(bad)).warnings).toEqual([expect.stringMatching(/not valid UTF-8/)]);
  expect((await db.iterate(bad).info()).warnings).toHaveLength(1);
  expect(await db.query('select char(65533)')).not.toHaveProperty('warnings');
});

test('no pattern keeps REGEXP past the timeout', async () => {
  const db = await readerOf(PRICES);
  expect(await scalar(db, "select printf('%.5000c!', 'a') regexp '^(a+)+$'")).toBe(0);
  expect(await scalar(db, "select printf('%.20000cé', 'a') regexp '(?i)A{900}É$'")).toBe(1);
  expect((await failure(db.all("select 'a' regexp '(a)\\1'"))).message).toMatch(/syntax of RE2/);
  // A worker that had to be ended would take the temp table with it.
  await using connection = await db.connection();
  await connection.all('create temp table kept as select 1');
  const slow = "select hex(randomblob(4000000)) regexp '[0-7].{999}\\bx?\\B'";
  expect((await failure(connection.all(slow, [], { timeout: 200 }))).code).toBe('TIMEOUT');
  expect(await scalar(connection, 'select * from kept')).toBe(1);
});

test("a user's REGEXP replaces ours", async () => {
  const setup = (connection) => connection.function('regexp', (..._args) => 'mine', { varargs: true });
  expect(await scalar(await readerOf(PRICES, { setup }), "select 'a' regexp 'b'")).toBe('mine');
});
