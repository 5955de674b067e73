import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Database, LitetapError, open, sql } from '../../src/index.js';
import { fixture } from '../support/fixtures.mjs';
import { failure, MANUAL, openReader, scalar } from '../support/reader.js';

const shop = fixture('shop');
const count = (limit: number) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${limit}) select i from n`;
let db: Database;

beforeAll(async () => {
  db = await open(shop.url, MANUAL);
});
afterAll(() => db.close());

describe('values', () => {
  test.each([
    [null, 'null'],
    [-7, 'integer'],
    [Number.MAX_SAFE_INTEGER, 'integer'],
    [Number.MIN_SAFE_INTEGER, 'integer'],
    [2n ** 53n, 'integer'],
    [2n ** 63n - 1n, 'integer'],
    [-(2n ** 63n), 'integer'],
    [1.5, 'real'],
    [1e300, 'real'],
    [Number.NEGATIVE_INFINITY, 'real'],
    ['', 'text'],
    ['\ufeffnul\0 é 🙂', 'text'],
    [new Uint8Array(0), 'blob'],
    [Uint8Array.of(0, 255), 'blob'],
  ])('%s comes back as it went in', async (value, type) => {
    expect(await db.get('select ?1 as value, typeof(?1) as type', [value])).toEqual({ value, type });
  });

  test('booleans, dates and small bigints take their SQLite forms', async () => {
    const row = await db.get('select ? as a, ? as b, ? as c', [true, new Date(0), 5n]);
    expect(row).toEqual({ a: 1, b: '1970-01-01T00:00:00.000Z', c: 5 });
  });

  test("integers: 'bigint' keeps INTEGER and REAL apart", async () => {
    const row = await db.get('select 1 as a, 1.0 as b, typeof(?) as c', [1], { integers: 'bigint' });
    expect(row).toEqual({ a: 1n, b: 1, c: 'real' });
  });

  test('a column named __proto__ is only a column', async () => {
    const row = await db.get(`select x'00' as __proto__`);
    expect(Object.getPrototypeOf(row)).toBe(Object.prototype);
    expect(Object.keys(row ?? {})).toEqual(['__proto__']);
  });
});

describe('parameters', () => {
  test('are named with or without their prefix', async () => {
    const row = await db.get('select :a as a, @b as b, $c as c', { a: 1, '@b': 2, c: 3 });
    expect(row).toEqual({ a: 1, b: 2, c: 3 });
  });

  test('come from a template, which nests and takes lists', async () => {
    const where = sql`id in (${[1, 2, 3]}) and status <> ${"'; drop table orders; --"}`;
    expect(await db.get(sql`select count(*) as n from orders where ${where}`)).toEqual({ n: 3 });
  });

  test.each([
    ['select ?, ?', [1], /2 parameters, but was given 1/],
    ['select 1', [1], /0 parameters/],
    ['select :id', { di: 1 }, /no value .* :id/],
    ['select :constructor', {}, /no value/],
    ['select ?', [undefined], /parameter 1 is undefined/],
    ['select ?', [Number.NaN], /NaN/],
    ['select ?', [{}], /type object/],
    ['select ?', [2n ** 63n], /64 bits/],
    ['select 1; select 2', [], /more than one statement/],
    ['select 1\0 where 0', [], /NUL/],
  ])('%j with %o is refused', async (text, params, message) => {
    const error = await failure(db.all(text, params as never));
    expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) });
  });
});

test('query() gives columns, position and cost, and arrays keep columns that share a name', async () => {
  expect(await db.query('select 1 as a, 2 as a; -- done', [], { rowMode: 'array' })).toMatchObject({
    columns: ['a', 'a'],
    rows: [[1, 2]],
    txid: shop.latest.txid,
    stats: { requests: 0 },
  });
  expect(await db.query('select id from orders where 0')).toMatchObject({ columns: ['id'], rows: [] });
  expect(await db.all('-- nothing')).toEqual([]);
});

test('get() computes one row, and a large result arrives whole', async () => {
  expect(await db.get(count(1e15))).toEqual({ i: 1 });
  expect(await db.get('select 1 where 0')).toBeUndefined();
  const rows = await db.all<{ i: number }>(count(100_000));
  expect(rows.every((row, index) => row.i === index + 1) && rows.length).toBe(100_000);
});

test('describe() runs nothing', async () => {
  expect(await db.describe('select id from orders where id in (?, :b)')).toEqual({
    columns: ['id'],
    parameters: [null, ':b'],
    readOnly: true,
    isExplain: false,
  });
  await db.describe("pragma litestream_time = 'txid:1'");
  expect(db.status().travelling).toBe(false);
});

describe('iterate()', () => {
  test('streams a result that has no end, and lets other queries run meanwhile', async () => {
    let seen = 0;
    for await (const row of db.iterate(count(1e15))) {
      expect(row.i).toBe(++seen);
      if (seen % 1000 === 0) expect(await scalar(db, 'select 1')).toBe(1);
      if (seen === 5000) break;
    }
    expect(seen).toBe(5000);
  });

  test('gives the rows before an error, and then the error', async () => {
    const seen: unknown[] = [];
    const rows = db.iterate(
      `select iif(i < 3, i, abs(-9223372036854775808 + 0 * i)) as i from (${count(5)})`,
    );
    expect((await rows.info()).columns).toEqual(['i']);
    const error = await failure(async () => {
      for await (const row of rows) seen.push(row.i);
    });
    expect([seen, error.message]).toEqual([[1, 2], 'integer overflow']);
  });

  test('twice over one statement on one connection does not mix', async () => {
    await db.transaction(async (tx) => {
      const [a, b] = [tx.iterate(count(300)), tx.iterate(count(300))];
      for (let i = 1; i <= 300; i++)
        expect([(await a.next()).value, (await b.next()).value]).toEqual([{ i }, { i }]);
    });
  });
});

describe('read-only', () => {
  test.each([
    'delete from orders',
    "update orders set status = 'x'",
    'create table more (x)',
    'drop table orders',
    'pragma user_version = 3',
    'pragma litestream_write_enabled = 1',
    'analyze',
  ])('%s', async (text) => {
    await using connection = await db.connection();
    for (const target of [db, connection]) {
      expect(await failure(target.all(text))).toMatchObject({
        code: 'READ_ONLY',
        message: 'litestream is a read only vfs',
      });
    }
  });

  test.each([
    "attach ':memory:' as other",
    "vacuum into 'copy.db'",
    'pragma locking_mode = exclusive',
    'pragma hard_heap_limit = 1',
  ])('%s is refused', async (text) => {
    await using connection = await db.connection();
    expect((await failure(connection.all(text))).code).toBe('UNSUPPORTED');
  });
});

describe('state on a connection', () => {
  test.each([
    'begin',
    'savepoint a',
    'create temp table x (y)',
    'create table temp.x (y)',
    'pragma case_sensitive_like = on',
  ])('%s is refused on the pool, with advice', async (text) => {
    expect(await failure(db.all(text))).toMatchObject({
      code: 'NEEDS_CONNECTION',
      message: expect.stringContaining('db.connection()'),
    });
    expect(await scalar(db, "select 'a' like 'A'")).toBe(1);
  });

  test('does not outlive a transaction or a dedicated connection', async () => {
    await db.transaction(async (tx) => {
      await tx.all('create temp table mine as select id from orders');
      await tx.all('pragma case_sensitive_like = on');
      expect(await scalar(tx, 'select count(*) from mine')).toBe(
        await scalar(db, 'select count(*) from orders'),
      );
    });
    const connection = await db.connection();
    await connection.all('begin');
    expect(connection.inTransaction).toBe(true);
    await connection.close();
    await db.transaction(async (tx) => {
      expect((await failure(tx.all('select * from mine'))).message).toBe('no such table: mine');
      expect(await scalar(tx, "select 'a' like 'A'")).toBe(1);
      expect((await failure(tx.all('commit'))).message).toMatch(/no transaction is active/);
    });
  });

  test('a sort larger than memory spills to a temp file', async () => {
    const small = await openReader(shop.url, { limits: { workerMemory: 24 * 2 ** 20 }, cacheSize: 2 ** 20 });
    const sorted = `select i, printf('%0500d', i) as pad from (${count(80_000)}) order by -i`;
    let expected = 80_000;
    for await (const { i } of small.iterate(sorted)) if (i === expected) expected--;
    expect(expected).toBe(0);
  });
});

test('a SQL error carries what SQLite said as its cause', async () => {
  expect(await failure(db.all('select nope from orders'))).toMatchObject({
    code: 'SQL_ERROR',
    message: 'no such column: nope',
    cause: { code: 1 },
    retryable: false,
  });
});

test('parameters are copied at the call, by every method', async () => {
  const reader = await openReader(fixture('shop').url);
  await using connection = await reader.connection();
  const text = 'select hex(?) as bytes';
  const first = async (rows) => (await rows.next().finally(() => rows.return())).value;
  const buffer = Buffer.alloc(1);
  const calls = [
    () => reader.get(text, [buffer]),
    () => reader.get('select hex(:a) as bytes', { a: buffer }),
    () => reader.get(sql`select hex(${buffer}) as bytes`),
    () => reader.all(text, [buffer]).then((rows) => rows[0]),
    () => connection.query(text, [buffer]).then(({ rows }) => rows[0]),
    () => Promise.resolve(reader.iterate(text, [buffer])).then(first),
    () => first(reader.live(text, [buffer])).then(({ rows }) => rows[0]),
  ];
  const answers = calls.map((call, index) => {
    buffer[0] = index;
    return call();
  });
  buffer[0] = 255;
  expect(await Promise.all(answers)).toEqual(calls.map((_, index) => ({ bytes: `0${index}` })));
});

test("a result's batches are weighed as they come, and a refusal ends the statement", async () => {
  const reader = await openReader(fixture('shop').url);
  const rows = 'with recursive n(i) as (select 1 union all select i + 1 from n) select zeroblob(1000) from n';
  let weight = 0;
  const onBytes = (bytes) => {
    weight += bytes;
    if (weight > 3e6) throw new LitetapError('BUSY', 'full');
  };
  await reader.all(`${rows} limit 100`, [], { onBytes });
  expect(Math.round(weight / 1e4)).toBe(10);
  expect((await failure(reader.all(rows, [], { onBytes }))).code).toBe('BUSY');
  expect(weight).toBeLessThan(5e6);
  expect((await failure(reader.get(rows, [], { onBytes }))).code).toBe('BUSY');
});
