import { type Generated, Kysely, ParseJSONResultsPlugin, sql } from 'kysely';
import { jsonArrayFrom } from 'kysely/helpers/sqlite';
import { expect, test } from 'vitest';
import { LitetapDialect } from '../../src/adapters/kysely.js';
import { type Database, open } from '../../src/index.js';
import { readerOf, rewrite } from '../sql/support.js';
import { fixture } from '../support/fixtures.mjs';
import { failure, openReader } from '../support/reader.js';
import { openShop } from './shop.js';

interface Shop {
  customers: { id: Generated<number>; name: string; avatar: Uint8Array | null };
  orders: { id: Generated<number>; customer_id: number; name: string | null };
}

const connect = (database: Database | (() => Promise<Database>)) =>
  new Kysely<Shop>({ dialect: new LitetapDialect({ database }) });

const countOrders = async (db: Kysely<Shop>) =>
  (await db.selectFrom('orders').select(db.fn.countAll().as('n')).executeTakeFirstOrThrow()).n;

test('runs built queries and raw SQL, now and in the past', async () => {
  const { database, addOrder } = await openShop();
  const db = connect(database).withPlugin(new ParseJSONResultsPlugin());
  const ada = await db
    .selectFrom('customers')
    .select((eb) => [
      'name',
      jsonArrayFrom(eb.selectFrom('orders').select('id').whereRef('customer_id', '=', 'customers.id')).as(
        'orders',
      ),
    ])
    .where('avatar', '=', Uint8Array.of(0, 255))
    .execute();
  expect(ada).toEqual([{ name: 'Ada', orders: [{ id: 10 }, { id: 11 }] }]);
  expect((await sql`select ${2n ** 62n} as big`.execute(db)).rows).toEqual([{ big: 2n ** 62n }]);
  await addOrder();
  expect([await countOrders(db), await countOrders(connect(await database.at('txid:1')))]).toEqual([3, 2]);
});

test('keeps a transaction on the snapshot at its start, while other queries move on', async () => {
  const { database, addOrder } = await openShop();
  const db = connect(database);
  await db
    .transaction()
    .setIsolationLevel('serializable')
    .execute(async (trx) => {
      await addOrder();
      expect([await countOrders(trx), await countOrders(db)]).toEqual([2, 3]);
      await addOrder();
      const streamed = [];
      for await (const { id } of trx.selectFrom('orders').select('id').stream()) streamed.push(id);
      expect(streamed).toEqual([10, 11]);
    });
  expect(await countOrders(db)).toBe(4);
});

test('keeps the snapshot across savepoints', async () => {
  const { database, addOrder } = await openShop();
  const trx = await connect(database).startTransaction().execute();
  const saved = await trx.savepoint('a "b"').execute();
  await addOrder();
  await saved.rollbackToSavepoint('a "b"').execute();
  await saved.releaseSavepoint('a "b"').execute();
  expect(await countOrders(trx)).toBe(2);
  await trx.commit().execute();
});

test('gives connections back after a failed transaction and a stream that is left', async () => {
  const { database } = await openShop();
  const db = connect(database);
  const endless = sql`(with recursive n(i) as (select 1 union all select i + 1 from n) select i from n)`.as(
    'n',
  );
  for (let round = 0; round < 4; round++) {
    await expect(db.transaction().execute(() => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
    for await (const { i } of db.selectFrom(endless).select(sql<number>`i`.as('i')).stream())
      if (i === 500) break;
  }
  const held = [await db.startTransaction().execute(), await db.startTransaction().execute()];
  expect((await failure(db.transaction().execute(countOrders))).code).toBe('BUSY');
  for (const trx of held) await trx.rollback().execute();
  expect(await db.transaction().execute(countOrders)).toBe(2);
});

test('refuses writes', async () => {
  const db = connect((await openShop()).database);
  for (const write of [
    () => db.insertInto('orders').values({ customer_id: 1 }).returningAll().execute(),
    () => db.updateTable('orders').set({ name: 'x' }).execute(),
    () => db.transaction().execute((trx) => trx.deleteFrom('orders').execute()),
    () => db.schema.createTable('more').addColumn('a', 'text').execute(),
    () => db.transaction().setAccessMode('read write').execute(countOrders),
  ]) {
    expect(await failure(write)).toMatchObject({
      code: 'READ_ONLY',
      message: expect.stringContaining('read only'),
    });
  }
});

test('lists a table that SQLite cannot open, with no columns', async () => {
  const db = await readerOf(`create virtual table v using fts5(x); ${rewrite('fts5', 'zipfile')}`);
  expect(await connect(db).introspection.getTables()).toContainEqual({
    name: 'v',
    isView: false,
    columns: [],
  });
});

test('lists tables and columns', async () => {
  const tables = await connect(await openReader(fixture('features').url)).introspection.getTables();
  const named = (name: string) => tables.find((table) => table.name === name);
  expect(tables.filter(({ name }) => /^(_litestream|sqlite)_/.test(name))).toEqual([]);
  expect(
    named('places')
      .columns.map(({ name }) => name)
      .join(),
  ).toBe('id,min_x,max_x,min_y,max_y');
  expect(named('labelled')?.isView).toBe(true);
  expect(named('articles')?.columns.map(({ name }) => name)).toEqual(['title', 'body']);
  expect(named('events')?.columns).toMatchObject([
    { name: 'id', dataType: 'INTEGER', isAutoIncrementing: true },
    { name: 'body', dataType: 'TEXT', isAutoIncrementing: false, isNullable: true, hasDefaultValue: false },
    { name: 'kind' },
  ]);
  expect(named('settings')?.columns[0]).toMatchObject({ isAutoIncrementing: false, isNullable: false });
});

test('closes the handle that it opened, and no other', async () => {
  const { database, replica } = await openShop();
  const own = await open(replica.store);
  for (const db of [connect(database), connect(async () => own)]) {
    expect(await countOrders(db)).toBe(2);
    await db.destroy();
  }
  expect(await database.get('select 1 as one')).toEqual({ one: 1 });
  expect((await failure(own.get('select 1'))).code).toBe('CLOSED');
  expect((await failure(() => connect(Promise.resolve(database) as never))).message).toContain('await open');
});
