import { expect, onTestFinished, test } from 'vitest';
import { open } from '../../src/index.js';
import { runCli } from '../cli/support.js';
import { positionAt, replicaOf, series, txid, urlOf } from '../service/support.js';

const CHANGED =
  'select id, o.price as was, n.price from old.items o join items n using (id) where o.price <> n.price';
const SUM = 'select sum(price) as total from old.items where id <= 3';

async function shop(options = {}) {
  const replica = await replicaOf([
    `create table items (id integer primary key, price, note); create table gone (x); insert into gone values ('here');
     ${series(3000)} insert into items select i, i, hex(randomblob(100)) from n`,
    'update items set price = 20 where id = 2',
    'update items set price = 0 where id = 2999; drop table gone; alter table items add column added',
  ]);
  const db = await open(replica.store, { pollInterval: 3_600_000, ...options });
  onTestFinished(() => db.close());
  return { replica, db };
}

test('joins the past with the present, and says what each name meant', async () => {
  const { replica, db } = await shop();
  expect(await db.query(CHANGED, [], { attach: { old: txid(1) } })).toMatchObject({
    ...positionAt(replica, 3),
    attached: { old: positionAt(replica, 1) },
    rows: [
      { id: 2, was: 2, price: 20 },
      { id: 2999, was: 2999, price: 0 },
    ],
  });
  const rows = db.iterate(CHANGED, [], { attach: { old: new Date(replica.timeOf(2)) } });
  expect((await rows.info()).attached).toEqual({ old: positionAt(replica, 2) });
  expect((await rows.next()).value).toEqual({ id: 2999, was: 2999, price: 0 });
  await rows.return();
  expect(await db.query('select 1')).not.toHaveProperty('attached');
});

test('one name follows its point from call to call, and is gone without it', async () => {
  const { db } = await shop({ workers: 1 });
  for (const [point, total, columns] of [
    [1, 6, 3],
    [3, 24, 4],
    [2, 24, 3],
    [1, 6, 3],
  ]) {
    const options = { attach: { old: txid(point) } };
    expect(await db.get(SUM, [], options)).toEqual({ total });
    expect((await db.query('select * from old.items limit 1', [], options)).columns).toHaveLength(columns);
    expect((await db.describe('select * from old.items', options)).columns).toHaveLength(columns);
    await expect(db.get(SUM)).rejects.toThrow('no such table: old.items');
  }
});

test('takes ten points, handles, the present and odd names', async () => {
  const { db } = await shop();
  const past = await db.at(txid(1));
  const names = ['__proto__', `it's "odd"`, 'é', ...'abcdefg'];
  const attach = Object.fromEntries(names.map((name, index) => [name, [past, txid(2), 'latest'][index % 3]]));
  const sql = names.map(
    (name) => `select sum(price) from "${name.replaceAll('"', '""')}".items where id in (2, 2999)`,
  );
  const result = await past.query(sql.join(' union all '), [], { attach, rowMode: 'array' });
  expect(result.rows.flat()).toEqual(names.map((_, index) => [3001, 3019, 20][index % 3]));
  expect(Object.keys(result.attached)).toEqual(names);
  expect(await db.get('select x from old.gone', [], { attach: { old: past } })).toEqual({ x: 'here' });
});

test('fetches a page that did not change once', async () => {
  const bytesOf = async (sql) => {
    const { db } = await shop();
    return (await db.query(sql, [], { attach: { old: txid(1) } })).stats.bytes;
  };
  const one = await bytesOf('select sum(price) from items');
  expect(one).toBeGreaterThan(200_000);
  expect(await bytesOf(CHANGED)).toBeLessThan(1.1 * one);
});

test('a point keeps its meaning in a transaction', async () => {
  const { replica, db } = await shop();
  const options = { attach: { old: 'latest' } };
  const write = () =>
    replica.commit('update items set price = price + 1 where id = 1').then(() => db.refresh());
  await db.transaction(async (tx) => {
    expect(await tx.get(SUM, [], options)).toEqual({ total: 24 });
    await write();
    expect(await tx.get(SUM, [], options)).toEqual({ total: 24 });
  });

  const connection = await db.connection();
  await connection.all('begin');
  expect(await connection.get(SUM, [], options)).toEqual({ total: 25 });
  await write();
  expect(await connection.get(SUM, [], options)).toEqual({ total: 25 });
  await expect(connection.get(SUM, [], { attach: { old: txid(1) } })).rejects.toMatchObject({
    code: 'IN_TRANSACTION',
  });
  await connection.all('commit');
  expect(await connection.get(SUM, [], options)).toEqual({ total: 26 });
});

test('a live query keeps the past still while the present moves', async () => {
  const { replica, db } = await shop();
  const live = db.live(CHANGED, [], { attach: { old: txid(2) } });
  expect((await live.next()).value.rows).toHaveLength(1);
  await replica.commit('update items set price = -1 where id = 1');
  await db.refresh();
  expect((await live.next()).value).toMatchObject({
    rows: { length: 2 },
    attached: { old: positionAt(replica, 2) },
  });
  await live.return();
  await expect(db.live(SUM, [], { attach: { old: 'latest' } }).next()).rejects.toThrow(
    'cannot attach the present',
  );
});

test('refuses bad names, points and handles, writes, and the SQL for it', async () => {
  const [{ db }, other] = [await shop(), await shop()];
  const many = Object.fromEntries([...'abcdefghijk'].map((name) => [name, 'latest']));
  const old = { old: txid(1) };
  for (const [attach, code, sql = 'select 1'] of [
    ...[
      { MAIN: 'latest' },
      { temp: 'latest' },
      { '': 'latest' },
      { 'a\0': 'latest' },
      { a: 'latest', A: 'latest' },
    ]
      .concat([{ a: 7 }, { a: undefined }, { a: other.db }, 'old', ['latest'], new Map(), null])
      .map((bad) => [bad, 'INVALID_ARGUMENT']),
    [many, 'LIMIT_EXCEEDED'],
    [{ old: 'teatime' }, 'INVALID_TIME'],
    [{ old: txid(9) }, 'POINT_UNAVAILABLE'],
    [old, 'READ_ONLY', 'delete from old.items'],
    [old, 'UNSUPPORTED', `attach ':memory:' as other`],
    [old, 'UNSUPPORTED', 'detach old'],
    [old, 'UNSUPPORTED', `pragma old.litestream_time = 'latest'`],
  ]) {
    await expect(db.all(sql, [], { attach }), `${JSON.stringify(attach)} ${sql}`).rejects.toMatchObject({
      code,
    });
  }
  expect(await db.get(SUM, [], { attach: old })).toEqual({ total: 6 });
});

test('query and shell take --attach', async () => {
  const { replica } = await shop();
  const flags = [
    await urlOf(replica.store),
    '--attach',
    `old=${txid(2)}`,
    '--attach',
    `first=${txid(1)}`,
    '--format',
    'csv',
  ];
  const { stdout, stderr } = await runCli(['query', ...flags, '--stats', CHANGED]);
  expect(stdout).toBe('id,was,price\n2999,2999,0\n');
  expect(stderr).toContain(`; old is TXID ${positionAt(replica, 2).txid}, of `);
  const stdin = `begin; ${SUM};\n.tables\nselect x from first.gone; commit;\n.at ${txid(1)}\n${CHANGED};`;
  expect(await runCli(['shell', ...flags], { stdin })).toEqual({
    code: 0,
    stdout: 'total\n24\nitems\nx\nhere\nid,was,price\n2,20,2\n',
    stderr: '',
  });
  expect((await runCli(['query', ...flags, '--attach', 'old', 'select 1'])).code).toBe(2);
});

test('describe() follows a change of the schema', async () => {
  const { replica, db } = await shop({ workers: 1 });
  const count = async () => (await db.describe('select * from items')).columns.length;
  expect([await count(), await count()]).toEqual([4, 4]);
  await replica.commit('alter table items drop column added');
  await db.refresh();
  expect(await count()).toBe(3);
});
