import { expect, test, vi } from 'vitest';
import { type LiveQuery, type OpenOptions, type Result, sql } from '../../src/index.js';
import { failure, openReader, retag, settle, TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';

const PATIENT = { timeout: 20_000 };
const DONE = { done: true, value: undefined };

async function setUp(options?: OpenOptions) {
  const replica = await TaggedReplica.create();
  const ran: string[] = [];
  const db = await openReader(replica.store, { workers: 1, trace: ({ txid }) => ran.push(txid), ...options });
  return { replica, db, ran };
}

async function take<T>(live: LiveQuery<T>): Promise<Result<T>> {
  const { done, value } = await live.next();
  if (done) throw new Error('the live query has ended');
  return value;
}

test('gives the result now, and again when it changes', async () => {
  const { replica, db } = await setUp({ pollInterval: 5 });
  const seen = [];
  for await (const { txid, rows, columns, stats } of db.live(TAGS)) {
    expect(columns).toEqual(['tag', 'n', 'ids']);
    expect(stats.pages).toBeGreaterThan(0);
    if (seen.push({ txid, rows }) === 3) break;
    await replica.advanceTo(replica.txid + 1);
  }
  expect(seen).toEqual([1, 2, 3].map((txid) => replica.at(txid)));
});

test('says nothing of a transaction that leaves the result alone, even if the consumer edits its rows', async () => {
  const { replica, db, ran } = await setUp();
  const live = db.live<{ tag: string; pad: Uint8Array }>(sql`select tag, pad from t where id = ${400}`);
  for (const row of (await take(live)).rows) [row.tag] = ['edited', row.pad.fill(0)];
  const next = take(live);
  await replica.commit(retag('other', 1, 10));
  await db.refresh();
  await vi.waitFor(() => expect(ran).toContain(hexTxid(2)), PATIENT);
  await replica.commit(retag('mine', 400));
  await db.refresh();
  expect(await next).toMatchObject({ txid: hexTxid(3), rows: [{ tag: 'mine' }] });
});

test('sees a change in a blob, in a column hidden by its namesake, and in the columns', async () => {
  const { replica, db } = await setUp();
  await replica.commit("create table u (a); insert into u values (x'01')");
  await db.refresh();
  const live = db.live('select *, 0 as a from u');
  await take(live);
  for (const change of ["update u set a = x'02'", 'alter table u rename a to b']) {
    const txid = await replica.commit(change);
    await db.refresh();
    expect((await take(live)).txid).toBe(hexTxid(txid));
  }
});

test('gives a slow consumer the newest, and computes nothing in between', async () => {
  const { replica, db, ran } = await setUp();
  const live = db.live(TAGS);
  await take(live);
  for (const txid of [2, 3, 4]) {
    await replica.advanceTo(txid);
    await db.refresh();
  }
  expect(await take(live)).toMatchObject(replica.at(4));
  expect(ran).toEqual([1, 4].map(hexTxid));
});

test('answers overlapping next() calls in turn', async () => {
  const { replica, db, ran } = await setUp();
  const live = db.live(TAGS);
  const [first, second] = [take(live), take(live)];
  expect(await first).toMatchObject(replica.at(1));
  await replica.advanceTo(2);
  await db.refresh();
  expect(await second).toMatchObject(replica.at(2));
  expect(ran).toHaveLength(2);
});

test('follows a trip in time, and a restart at the same TXID', async () => {
  const { replica, db } = await setUp();
  await replica.advanceTo(2);
  await db.refresh();
  const live = db.live(TAGS);
  expect(await take(live)).toMatchObject(replica.at(2));
  await db.all("pragma litestream_time = 'txid:1'");
  expect(await take(live)).toMatchObject(replica.at(1));
  await db.all("pragma litestream_time = 'latest'");
  expect(await take(live)).toMatchObject(replica.at(2));

  replica.store.clear();
  const fresh = await TaggedReplica.create(50, { store: replica.store, startTime: Date.UTC(2025, 5) });
  await fresh.advanceTo(2);
  await settle(db);
  expect(await take(live)).toMatchObject(fresh.at(2));
});

test.each(['return', 'dispose', 'abort', 'close', 'close of the root'])('ends on %s', async (how) => {
  const { db: root } = await setUp();
  const db = await root.at('latest');
  const controller = new AbortController();
  const live = db.live(TAGS, [], { signal: controller.signal });
  await take(live);
  const waiting = live.next();
  if (how === 'return') await live.return();
  else if (how === 'dispose') await live[Symbol.asyncDispose]();
  else if (how === 'abort') controller.abort();
  else await (how === 'close' ? db : root).close();
  expect([await waiting, await live.next()]).toEqual([DONE, DONE]);
});

test('stops a refresh that is under way when it ends', async () => {
  const { db } = await setUp();
  const live = db.live(
    'with recursive n(i) as (select 1 union all select i + 1 from n) select max(i) from n',
  );
  const waiting = live.next();
  await db.refresh();
  await live.return();
  expect(await waiting).toEqual(DONE);
  expect(await db.get('select 1 as one')).toEqual({ one: 1 });
});

test('keeps polling awake', async () => {
  const { replica, db } = await setUp({ pollInterval: 5, restAfter: 0 });
  const live = db.live(TAGS);
  await take(live);
  const next = take(live);
  const before = replica.store.requests.length;
  await vi.waitFor(() => expect(replica.store.requests.length).toBeGreaterThan(before + 20), PATIENT);
  await replica.advanceTo(2);
  expect(await next).toMatchObject(replica.at(2));
});

test('fails on bad SQL, on a dropped table and on a trip in time', async () => {
  const { replica, db } = await setUp();
  expect((await failure(db.live('select nope').next())).code).toBe('SQL_ERROR');
  for (const trip of ["pragma litestream_time = 'latest'", "/* c */ select 1, litestream_set_time('latest')"])
    expect((await failure(() => db.live(trip))).code).toBe('INVALID_ARGUMENT');
  await replica.commit('create table u (a)');
  await db.refresh();
  const live = db.live('select * from u');
  await take(live);
  await replica.commit('drop table u');
  await db.refresh();
  expect((await failure(live.next())).message).toContain('no such table');
  expect(await live.next()).toEqual(DONE);
});

test('rides out a store failure that passes', async () => {
  const { replica, db, ran } = await setUp();
  await replica.commit('create table u (a)');
  await db.refresh();
  // The first result reads none of t, so the second has to go to the store.
  const live = db.live('select (select sum(length(tag)) from t) as n from u');
  await take(live);
  await replica.commit('insert into u values (1)');
  await replica.commit(`insert into t (tag, pad) select tag, randomblob(20000) from t`);
  await db.refresh();
  replica.store.intercept = ({ operation }) => (operation === 'read' ? 'reset' : undefined);
  const next = take(live);
  await vi.waitFor(() => expect(ran.length).toBeGreaterThan(2), PATIENT);
  replica.store.intercept = undefined;
  expect((await next).rows).toEqual([{ n: 1600 }]);
});

test.each([
  ['an outage', 'reset', 'STORE_UNAVAILABLE'],
  ['a store that never answers', 'stall', undefined],
  ['a gap', undefined, 'REPLICA_GAP'],
] as const)('fails with STALE once %s outlasts maxLag', async (_, fault, cause) => {
  const { replica, db } = await setUp({ pollInterval: 5 });
  const live = db.live(TAGS, [], { maxLag: 500 });
  await take(live);
  replica.store.intercept = () => fault;
  await replica.advanceTo(2, { publish: false });
  await replica.advanceTo(3);
  const error = await failure(live.next());
  expect([error.code, (error.cause as { code: string } | undefined)?.code]).toEqual(['STALE', cause]);
});

test('is never stale in the past', async () => {
  const { replica, db } = await setUp();
  const past = await db.at('txid:1');
  expect(await take(past.live(TAGS, [], { maxLag: 0 }))).toMatchObject(replica.at(1));
});
