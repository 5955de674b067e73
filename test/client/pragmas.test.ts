import { expect, test, vi } from 'vitest';
import { failure, openReader, scalar, stateOf, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';

async function threeTransactions(options = {}) {
  const replica = await TaggedReplica.create(100);
  await replica.advanceTo(3);
  return { replica, db: await openReader(replica.store, options) };
}

test('pragmas and functions report the snapshot, afresh each time', async () => {
  const { replica, db } = await threeTransactions();
  for (const txid of [3, 4]) {
    await replica.advanceTo(txid);
    await db.refresh();
    const time = new Date(replica.timeOf(txid)).toISOString();
    expect(await db.get('PRAGMA Litestream_Txid')).toEqual({ litestream_txid: hexTxid(txid) });
    expect(await db.get('pragma litestream_time')).toEqual({ litestream_time: time });
    expect(
      await db.get(
        'select litestream_txid() as txid, litestream_time() as time, typeof(litestream_lag()) as lag',
      ),
    ).toEqual({
      txid: hexTxid(txid),
      time,
      lag: 'integer',
    });
  }
  expect(await db.get('pragma litestream_pending')).toEqual({ litestream_pending: 0 });
  expect(Number.isInteger(await scalar(db, 'pragma litestream_lag'))).toBe(true);
  expect(JSON.parse(String(await scalar(db, 'pragma litestream_stats')))).toMatchObject({
    state: 'following',
    dataTime: new Date(replica.timeOf(4)).toISOString(),
    cacheSize: 10 * 2 ** 20,
    requests: replica.store.requests.length,
  });
});

test.each([
  "pragma litestream_time = '2025-01-01 00:00:01.5'",
  "select litestream_set_time('2025-01-01 00:00:01.5')",
])('%s moves every connection of its handle, and no other handle', async (trip) => {
  const { replica, db } = await threeTransactions();
  const [connection, other] = [await db.connection(), await db.at('latest')];
  await stateOf(connection);
  await db.all(trip);
  for (const reader of [db, connection]) expect(await stateOf(reader)).toEqual(replica.at(2));
  expect(await stateOf(other)).toEqual(replica.at(3));
  expect(await scalar(db, 'pragma litestream_time')).toBe('2025-01-01T00:00:01.500Z');
  expect(db.status()).toMatchObject({ travelling: true, dataTime: '2025-01-01T00:00:01.000Z' });
  await connection.all('pragma litestream_time = latest');
  expect(await stateOf(db)).toEqual(replica.at(3));
});

test('a trip that fails leaves the view as it was', async () => {
  const { replica, db } = await threeTransactions();
  await db.all("pragma litestream_time = 'txid:2'");
  expect((await failure(db.all("pragma litestream_time = '10 minutes'"))).code).toBe('INVALID_TIME');
  expect((await failure(db.all("select litestream_set_time('2001-01-01')"))).code).toBe('POINT_UNAVAILABLE');
  expect((await failure(db.all('select litestream_set_time(null)'))).code).toBe('INVALID_TIME');
  expect((await failure(db.all("pragma litestream_tme = 'txid:1'"))).message).toMatch(/no such pragma/);
  expect(await stateOf(db)).toEqual(replica.at(2));
});

test('a trip inside a transaction, or beside a read, is refused', async () => {
  const { db } = await threeTransactions();
  const trip = "pragma litestream_time = 'txid:1'";
  const connection = await db.connection();
  await connection.all('begin');
  for (const attempt of [
    () => connection.all(trip),
    () => db.transaction((tx) => tx.all(trip)),
    () => db.all("select litestream_set_time('txid:1') from t"),
  ]) {
    expect((await failure(attempt)).code).toBe('IN_TRANSACTION');
  }
  expect(db.status().travelling).toBe(false);
});

test("the database's own views cannot travel", async () => {
  const { replica, db } = await threeTransactions();
  await replica.commit("create view trap as select litestream_set_time('txid:1')");
  await db.refresh();
  expect((await failure(db.all('select * from trap'))).message).toMatch(/unsafe use/);
});

test('page_size and schema_version stay true when another database takes over', async () => {
  const { replica, db } = await threeTransactions();
  await stateOf(db);
  replica.store.clear();
  const next = await TaggedReplica.create(10, {
    store: replica.store,
    pageSize: 1024,
    startTime: Date.UTC(2026, 0),
  });
  await db.refresh();
  expect(await db.get('pragma page_size')).toEqual({ page_size: 1024 });
  expect(await db.all('pragma schema_version')).toEqual(await next.query('pragma schema_version'));
  expect(await stateOf(db)).toEqual(next.at(1));
});

test('the poll interval can be set from SQL, unless it is fixed', async () => {
  const { db } = await threeTransactions();
  await db.all("pragma litestream_poll_interval = '5s'");
  expect(db.pollInterval).toBe(5000);
  const fixed = await threeTransactions({ fixedPollInterval: true });
  expect((await failure(fixed.db.all('pragma litestream_poll_interval = 1'))).code).toBe('UNSUPPORTED');
});

test('past maxLag queries fail, but the lag and the past can still be read', async () => {
  const { replica, db } = await threeTransactions({ maxLag: 0 });
  const past = await db.at('txid:2');
  replica.store.intercept = ({ operation }) => (operation === 'list' ? 'STORE_DENIED' : undefined);
  await db.refresh();
  await vi.waitUntil(() => db.status().lag > 0);
  expect(await failure(stateOf(db))).toMatchObject({ code: 'STALE', cause: { code: 'STORE_DENIED' } });
  expect(String(await scalar(db, 'pragma litestream_stats'))).toContain('"state":"unreachable"');
  expect(await stateOf(past)).toEqual(replica.at(2));
});

test.each([
  '/* health */ pragma litestream_txid',
  'pragma main."litestream_txid";',
  'select litestream_txid() as txid, litestream_lag() -- health',
  'values ((litestream_txid()))',
])('past maxLag, %j still answers', async (sql) => {
  const { replica, db } = await threeTransactions({ maxLag: 0 });
  replica.store.intercept = () => 'STORE_DENIED';
  await db.refresh();
  await vi.waitUntil(() => db.status().lag > 0);
  expect(await scalar(db, sql)).toBe(hexTxid(3));
  expect((await failure(db.get('select litestream_txid() from t'))).code).toBe('STALE');
});
