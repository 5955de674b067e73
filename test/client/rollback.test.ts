// A transaction that SQLite ends by itself must not end without a word.
import { expect, test } from 'vitest';
import { failure, openReader, retag, scalar, stateOf, TaggedReplica } from '../support/reader.js';

const ENDLESS = 'with recursive n(i) as (select 1 union all select i + 1 from n) select i from n';

async function begin(opening = 'begin') {
  const replica = await TaggedReplica.create(20);
  const limits = { tempBytes: 2 ** 20, workerMemory: 32 * 2 ** 20 };
  const db = await openReader(replica.store, { limits, cacheSize: 2 ** 20 });
  const connection = await db.connection();
  await connection.all('create temp table own (x unique, pad)');
  await connection.all(
    `create temp trigger refuse before insert on own when new.x = 'no' begin select raise(rollback, 'no'); end`,
  );
  await connection.all(opening);
  await connection.all('insert into own (x) values (0)');
  expect(await stateOf(connection)).toEqual(replica.at(1));
  await replica.commit(retag('v2'));
  await db.refresh();
  return { replica, connection };
}

test.each([
  ['a timeout', `insert into own (x) select count(*) from (${ENDLESS})`, { timeout: 30 }],
  ['a full temp file', `insert or fail into own select i, zeroblob(4000) from (${ENDLESS})`, {}],
  ['no memory for a read', 'select hex(zeroblob(100000000)) from t', {}],
  ['a conflict clause', 'insert or rollback into own (x) values (0)', {}],
  ['a trigger', `insert into own (x) values ('no')`, {}],
])('after %s, a transaction refuses statements until it is ended', async (_, write, options) => {
  const { replica, connection } = await begin();
  const cause = await failure(connection.all(write, [], options));
  expect(await failure(stateOf(connection))).toMatchObject({ code: 'IN_TRANSACTION', cause });
  expect((await failure(connection.iterate('select 1').next())).code).toBe('IN_TRANSACTION');
  expect(connection.inTransaction).toBe(true);
  await connection.all('rollback');
  expect(connection.inTransaction).toBe(false);
  expect(await stateOf(connection)).toEqual(replica.at(2));
  expect(await scalar(connection, 'select count(*) from own')).toBe(0);
});

test('a savepoint cannot bring it back, COMMIT fails and ends it, and BEGIN starts another', async () => {
  const { replica, connection } = await begin('savepoint one');
  await failure(connection.all(`insert into own (x) values ('no')`));
  for (const sql of ['rollback to one', 'release one', 'commit'])
    expect((await failure(connection.all(sql))).code).toBe('IN_TRANSACTION');
  expect(connection.inTransaction).toBe(false);

  await connection.all('begin');
  await failure(connection.all(`insert into own (x) values ('no')`));
  await connection.all('begin');
  expect([await stateOf(connection), connection.inTransaction]).toEqual([replica.at(2), true]);
});

test('a failure that SQLite survives leaves the transaction as it was', async () => {
  const { replica, connection } = await begin();
  await failure(connection.all(`select count(*) from (${ENDLESS})`, [], { timeout: 30 }));
  await failure(connection.all('insert into own (x) values (0)'));
  expect(await stateOf(connection)).toEqual(replica.at(1));
  expect(await scalar(connection, 'select count(*) from own')).toBe(1);
});
