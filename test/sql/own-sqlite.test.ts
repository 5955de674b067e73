// The VFS on a user's own wa-sqlite.
import { expect, test } from 'vitest';
import { openStore } from '../../src/index.js';
import { registerVfs } from '../../src/vfs.js';
import { fixture } from '../support/fixtures.mjs';
import { loadBuild, ownSqlite } from '../support/own-sqlite.js';
import { failure, retag, TAGS, TaggedReplica } from '../support/reader.js';

test('reads real replicas by name, and travels on each connection by itself', async () => {
  const [shop, features] = [fixture('shop'), fixture('features')];
  const { vfs, connect } = await ownSqlite({
    'shop.db': await openStore(shop.url),
    'features.db': await openStore(features.url),
  });
  const [first, second, other] = [
    await connect('shop.db'),
    await connect('shop.db'),
    await connect('features.db'),
  ];
  expect(await other.all(features.queries.doubleQuoted)).toEqual(features.latest.results.doubleQuoted);
  await other.close();

  await first.all(`select litestream_set_time('txid:${shop.states[1].txid}')`);
  for (const [name, sql] of Object.entries(shop.queries)) {
    expect(await first.all(sql)).toEqual(shop.states[1].results[name]);
    expect(await second.all(sql)).toEqual(shop.latest.results[name]);
  }
  await first.all('pragma litestream_time = latest');
  expect(await first.one('select litestream_txid()')).toBe(shop.latest.txid);
  expect((await connect('nope.db').catch(vfs.explain)).message).toMatch(
    /no store is registered as "nope.db"/,
  );
});

test('a transaction keeps its snapshot while new pages wait in the pending index', async () => {
  const replica = await TaggedReplica.create();
  const { connect } = await ownSqlite(replica.store, { pollInterval: 5 });
  const [reader, watcher] = [await connect(), await connect()];
  await reader.all('begin; select count(*) from sqlite_schema');
  await replica.commit(retag('v2'));
  while ((await watcher.one('pragma litestream_txid')) !== replica.at(2).txid)
    await new Promise((next) => setTimeout(next, 5));

  expect(await reader.all(TAGS)).toEqual(replica.at(1).rows);
  expect(await reader.one('pragma litestream_txid')).toBe(replica.at(1).txid);
  expect(await reader.one('pragma litestream_pending')).toBe(String(replica.changes(2).pages.size));
  expect((await failure(reader.all("pragma litestream_time = 'txid:2'"))).code).toBe('IN_TRANSACTION');
  await reader.all('commit');
  expect(await reader.all(TAGS)).toEqual(replica.at(2).rows);
  expect(await reader.one('pragma litestream_pending')).toBe('0');
});

test('refuses writes, keeps temp tables, and explains a failed read', async () => {
  const replica = await TaggedReplica.create(3000);
  const db = await (await ownSqlite(replica.store)).connect();
  expect((await failure(db.all('delete from t'))).message).toBe('litestream is a read only vfs');
  replica.store.intercept = () => 'STORE_DENIED';
  expect((await failure(db.all(TAGS))).code).toBe('STORE_DENIED');
  replica.store.intercept = undefined;
  await db.all(
    'pragma cache_size = 10; pragma temp.cache_size = 10; create temp table copy as select * from t order by pad',
  );
  expect(await db.one('select count(*) from copy join t using (id, pad)')).toBe(3000);
});

test('the sync build is refused, with the reason', async () => {
  const module = await loadBuild('wa-sqlite');
  const store = await openStore(fixture('shop').url);
  expect((await failure(() => registerVfs(module, store))).message).toMatch(/Asyncify or JSPI/);
});

test('a read that failed inside a transaction is tried again', async () => {
  const replica = await TaggedReplica.create(3000);
  const db = await (await ownSqlite(replica.store)).connect();
  await db.all('begin; select tag from t where id = 1400');
  replica.store.intercept = () => 'STORE_DENIED';
  expect((await failure(db.one('select tag from t where id = 1500'))).code).toBe('STORE_DENIED');
  replica.store.intercept = undefined;
  expect(await db.one('select tag from t where id = 1500')).toBe('v1');
});

test("litestream-vfs's URI parameters are honoured or refused", async () => {
  const { vfs, connect } = await ownSqlite((await TaggedReplica.create()).store);
  const open = (parameters: string) => connect(`prod.db?${parameters}&last=`);
  const db = await open('vfs=litestream&poll_interval=90s&write_enabled=false');
  expect(await db.one('pragma litestream_poll_interval')).toBe('90000');
  for (const parameter of ['replica_url=s3://key:secret@other/db', 'write_enabled=true', 'cache_size=1']) {
    const { message } = await open(`vfs=litestream&${parameter}`).catch(vfs.explain);
    expect(message).toContain(`${parameter.split('=')[0]} is not supported`);
    expect(message).not.toContain('secret');
  }
});
