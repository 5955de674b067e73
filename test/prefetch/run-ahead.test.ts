// What cold statements cost on a schema that no pattern fits, and what a pass must never do.
import { beforeAll, describe, expect, test, vi } from 'vitest';
import type { Database, OpenOptions } from '../../src/index.js';
import { pinNearLink } from '../support/line.js';
import { MemoryStore } from '../support/memory-store.js';
import { ownSqlite } from '../support/own-sqlite.js';
import { failure, openReader, scalar } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const count = (to: number) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${to})`;
const key = (number: string) => `printf('%08x-key', (${number}) * 2654435761 % 4294967291)`;
const NEWEST = `select t.id, u.name from tickets t join users u on u.id = t.owner order by t.made desc limit 50`;

const replica = new ReplicaBuilder({ pageSize: 1024 });
beforeAll(async () => {
  await replica.commit(`
    create table users (id text primary key, name text, pad blob);
    create table tickets (id text primary key, owner text, made integer, pad blob);
    create table roles (user text, team integer, role text, pad blob, primary key (user, team)) without rowid;
    create table events (id integer primary key, pad blob);
    create virtual table search using fts5 (title, body);
    ${count(12_000)} insert into users select ${key('i')}, 'user ' || i, randomblob(400) from n;
    ${count(20_000)} insert into tickets
      select ${key('i + 1e6')}, ${key('1 + i * 7919 % 12000')}, i * 104729 % 20011, randomblob(300) from n;
    ${count(24_000)} insert into roles select ${key('1 + i / 2')}, i % 2, 'role ' || i, randomblob(120) from n;
    ${count(20_011)} insert into events select (i - 9000) * 400000000000001, randomblob(200) from n;
    ${count(20_000)} insert into search (rowid, title, body) select i, 'w' || (i % 199), hex(randomblob(30)) from n;
    create table late (pad);
    create index tickets_made on tickets (made);
    create index tickets_owner on tickets (owner)`);
  await replica.commit(`update users set name = 'renamed' where rowid % 600 = 0`);
  return () => replica.close();
});

/** A store of its own, which counts the longest chain of reads that each began after the one before had ended. */
function countingStore() {
  const store = new MemoryStore();
  for (const name of replica.store.keys()) store.put(name, replica.store.get(name));
  let trips = 0;
  store.intercept = async () => {
    const trip = trips + 1;
    await new Promise((resolve) => setTimeout(resolve, 2));
    trips = Math.max(trips, trip);
    return undefined;
  };
  const takeCost = () => {
    const cost = { ...store.takeCost(), trips };
    trips = 0;
    return cost;
  };
  return { store, takeCost };
}

async function openCold(options?: OpenOptions) {
  const { store, takeCost } = countingStore();
  const db = await openReader(store, { workers: 1, ...options });
  await db.all('select * from sqlite_schema');
  takeCost();
  return { db, store, takeCost };
}

/** Holds every read until `release`. */
function holdReads(store: MemoryStore) {
  let release = () => {};
  const released = new Promise<undefined>((resolve) => {
    release = () => resolve(undefined);
  });
  store.takeCost();
  store.intercept = () => released;
  return { release, until: (reads: number) => vi.waitUntil(() => store.requests.length >= reads, 60_000) };
}

const replicaBytes = () => replica.store.get(replica.key(0, 1)).length;

describe('a look-up takes at most 30 round trips and a part of the replica', () => {
  test.each([
    ['text keys', NEWEST],
    [
      'a composite key into a WITHOUT ROWID table',
      `select t.id, r.role from tickets t join roles r on r.user = t.owner and r.team = t.made % 2
       where t.made < 60 order by t.made`,
    ],
    [
      'a correlated subquery',
      `select name, (select sum(length(pad)) from tickets where owner = u.id) as size from users u
       where id < '01' order by id`,
    ],
    [
      'rowids that span 64 bits',
      `select t.id, hex(e.pad) as pad from tickets t join events e on e.id = (t.rowid - 9000) * 400000000000001
       where t.made < 60 order by t.made`,
    ],
    ['FTS5', `select rowid, title from search where search match 'w77' order by rank, rowid limit 20`],
  ])('%s', async (_, sql) => {
    const { db, takeCost } = await openCold();
    expect(await db.all(sql)).toEqual(await replica.query(sql));
    const { trips, bytes } = takeCost();
    expect(trips).toBeLessThanOrEqual(30);
    expect(bytes).toBeLessThan(replicaBytes() / 3);

    const again = await db.query(sql);
    expect(again.stats.requests).toBe(0);
  });

  test("on the user's own wa-sqlite", async () => {
    const { store, takeCost } = countingStore();
    const db = await (await ownSqlite(store)).connect();
    await db.all('select * from sqlite_schema');
    takeCost();
    expect(await db.all(NEWEST)).toEqual(await replica.query(NEWEST));
    const { trips, bytes } = takeCost();
    expect(trips).toBeLessThanOrEqual(30);
    expect(bytes).toBeLessThan(replicaBytes() / 3);
  });

  test('into a temp table, and from one that has changed', async () => {
    const { db, takeCost } = await openCold();
    await using connection = await db.connection();
    await connection.all(`create temp table own as select id, owner from tickets where made < ?`, [60]);
    expect(takeCost().trips).toBeLessThanOrEqual(30);
    const names = (table: string) =>
      `select u.name from ${table} t cross join users u on u.id = t.owner order by 1`;
    for (const made of [60, 120]) {
      expect(await connection.all(names('own'))).toEqual(
        await replica.query(names(`(select owner from tickets where made < ${made})`)),
      );
      await connection.all(
        `insert into own (id, owner) select id, owner from tickets where made - ? between 0 and 59 and made < 180`,
        [made],
      );
      expect(takeCost().trips).toBeLessThanOrEqual(30);
    }
  });

  test('through a temp view, and beside an open iterator', async () => {
    const { db, takeCost } = await openCold();
    await using connection = await db.connection();
    await connection.all(`create temp view newest as ${NEWEST}`);
    const rows = connection.iterate(`${count(1000)} select i from n, sqlite_schema`);
    await rows.next();
    expect(await connection.all('select * from newest')).toEqual(await replica.query(NEWEST));
    expect(takeCost().trips).toBeLessThanOrEqual(30);
    expect((await rows.next()).done).toBe(false);
  });
});

test.each([
  ['with passes', 'tickets'],
  ['from a temp table', 'own'],
])('a join of everything %s takes at most 60 round trips, and reads nothing twice', async (_, outer) => {
  pinNearLink();
  const { db, takeCost } = await openCold({ cacheSize: 256 * 1024 });
  await using connection = await db.connection();
  await connection.all(
    `create temp table own as ${count(20_000)} select ${key('1 + i * 7919 % 12000')} as owner from n`,
  );
  const sql = (table: string) => `select sum(length(u.name) + length(r.role)) as size
    from ${table} t cross join users u on u.id = t.owner cross join roles r on r.user = u.id`;
  expect(await connection.all(sql(outer))).toEqual(await replica.query(sql('tickets')));
  const { trips, bytes } = takeCost();
  expect(trips).toBeLessThanOrEqual(60);
  expect(bytes).toBeLessThanOrEqual(1.1 * replicaBytes());
});

test('large statements that move between workers, and outgrow the cache, give right answers', async () => {
  const { db, takeCost } = await openCold({ workers: 3, cacheSize: 256 * 1024 });
  const statements = [200, 1000, 3000, 20_011, 50, 8000].map(
    (made) => `select count(*) as found, sum(unicode(hex(u.pad)) + unicode(hex(r.pad))) as digest
      from tickets t cross join users u on u.id = t.owner cross join roles r on r.user = u.id where t.made < ${made}`,
  );
  const answers = await Promise.all(statements.map((sql) => db.all(sql)));
  expect(answers).toEqual(await Promise.all(statements.map((sql) => replica.query(sql))));
  expect(takeCost().bytes).toBeLessThanOrEqual(1.1 * replicaBytes());
});

describe('a pass', () => {
  test("calls no user's function, and the statement calls it once for each row", async () => {
    const seen: unknown[] = [];
    const { db, takeCost } = await openCold({
      setup: (connection) => connection.function('note', (value: string) => seen.push(value)),
    });
    const rows = await db.all(NEWEST.replace('u.name', 'u.name, note(u.name) as calls'));
    expect(rows.map((row) => row.calls)).toEqual(Array.from({ length: 50 }, (_, index) => index + 1));
    expect(seen).toEqual((await replica.query(NEWEST)).map((row) => row.name));
    expect(takeCost().trips).toBeLessThanOrEqual(30);
  });

  test('does not travel in time', async () => {
    const { db } = await openCold();
    // A stand-in's name is NULL.
    const sql = `select count(case when u.name is null then litestream_set_time('txid:1') end) as trips
      from tickets t join users u on u.id = t.owner where t.made < 200`;
    expect(await db.get(sql)).toEqual({ trips: 0 });
    expect(db.status().travelling).toBe(false);
  });

  test.each([
    [
      'loop',
      `with recursive r(i) as (select 1 union all select i from r where name is null) select count(*) from r`,
    ],
    [
      'grow',
      `with recursive r(s) as (select 'x' union all select s || s from r where name is null) select count(*) from r`,
    ],
    ['fail', `select case when name is null then json('{') else 1 end`],
  ])('that stand-ins make %s ends, and the statement does not', async (_, subquery) => {
    const { db } = await openCold({ limits: { workerMemory: 128 * 2 ** 20 } });
    const sql = `select sum((${subquery})) from users where rowid in (1000, 3000, 5000, 7000)`;
    expect(await scalar(db, sql)).toBe(4);
  });

  test('does not make random() favour what is cached', async () => {
    const { db } = await openCold();
    await db.all('select pad from users where rowid <= 6000');
    const pick = 'select rowid from users where rowid = (select 1 + abs(random()) % 12000)';
    let uncached = 0;
    for (let draw = 0; draw < 60; draw++) if (Number(await scalar(db, pick)) > 6000) uncached++;
    // Fair draws fall short of this once in 10^8 runs.
    expect(uncached).toBeGreaterThan(8);
  });

  test('that asks for a page which cannot be read fails nothing', async () => {
    const { db, store } = await openCold();
    const sql = `select coalesce(name, (select max(pad) from late)) as name from users where rowid = 5000`;
    let denied = 0;
    // The pass asks for the root of `late`, which the statement never needs.
    const [{ rootpage } = {}] = await replica.query(`select rootpage from sqlite_schema where name = 'late'`);
    const file = replica.store.get(replica.key(0, 1));
    store.intercept = ({ key, offset = 0 }) => {
      if (key !== replica.key(0, 1) || file.readUInt32BE(offset) !== rootpage) return undefined;
      denied++;
      return 'STORE_DENIED';
    };
    expect([await db.all(sql), denied]).toEqual([await replica.query(sql), 1]);
  });
});

describe('waiting for the store holds no worker', () => {
  const byRowid = (db: Database, rowid: number) => db.get('select name from users where rowid = ?', [rowid]);

  test('32 cold point queries have their requests out at once', async () => {
    const { db, store } = await openCold();
    const rowids = Array.from({ length: 32 }, (_, index) => 101 + index * 370);
    // Each then lacks only its leaf.
    for (const rowid of rowids) await byRowid(db, rowid + 20);
    const reads = holdReads(store);
    const rows = Promise.all(rowids.map((rowid) => byRowid(db, rowid)));
    await reads.until(30);
    reads.release();
    expect(await rows).toEqual(rowids.map((rowid) => ({ name: `user ${rowid}` })));
  });

  test('a cached query is answered while six cold ones wait, even those that cannot pause', async () => {
    const { db, store } = await openCold();
    await byRowid(db, 7);
    const reads = holdReads(store);
    const cold = ['tickets', 'roles', 'events'].flatMap((table) =>
      ['', 'where random() is not null'].map(
        (filter) => `select sum(length(pad)) as size from ${table} ${filter}`,
      ),
    );
    const sizes = Promise.all(cold.map((sql) => db.all(sql)));
    await reads.until(1);
    for (let times = 0; times < 3; times++) expect(await byRowid(db, 7)).toEqual({ name: 'user 7' });
    reads.release();
    expect(await sizes).toEqual(await Promise.all(cold.map((sql) => replica.query(sql))));
  });

  test('a statement that is long, fails or is cancelled leaves one that is waiting alone', async () => {
    const { db, store } = await openCold();
    const reads = holdReads(store);
    const sql = 'select sum(length(pad)) as size from events where random() is not null';
    const waiting = db.all(sql);
    await reads.until(1);
    const long = scalar(db, `${count(1_000_000)} select count(*) from n`);
    expect((await failure(db.all(`select json('{')`))).code).toBe('SQL_ERROR');
    const stop = new AbortController();
    const cancelled = failure(db.all('select * from roles', [], { signal: stop.signal }));
    await db.all('select 1');
    stop.abort();
    expect((await cancelled).code).toBe('ABORTED');
    reads.release();
    expect([await waiting, await long]).toEqual([await replica.query(sql), 1_000_000]);
  });

  test('a paused statement keeps its snapshot while its connection serves another', async () => {
    const { db, store } = await openCold();
    const past = await db.at('txid:1');
    const sql = `select count(*) as renamed from users where rowid in (600, 1200, 6000, 9000) and name = 'renamed'`;
    const reads = holdReads(store);
    const answers = Promise.all([past.get(sql), db.get(sql), past.get(sql)]);
    await reads.until(1);
    reads.release();
    expect(await answers).toEqual([{ renamed: 0 }, { renamed: 4 }, { renamed: 0 }]);
  });
});

describe('warm()', () => {
  test('fetches what a statement needs, for every connection, and gives the cost', async () => {
    const { db, takeCost } = await openCold({ limits: { resultBytes: 10_000 } });
    const sql = 'select id, pad from tickets where made < ?';
    const stats = await db.warm(sql, [400]);
    expect(stats.requests).toBeGreaterThan(0);
    expect(stats.requests).toBe(takeCost().reads);
    await using first = await db.connection();
    await using second = await db.connection();
    for (const connection of [first, second])
      expect((await connection.query(`select max(pad) from (${sql})`, [400])).stats.requests).toBe(0);
  });

  test('fails as the statement would, and does not travel', async () => {
    const { db } = await openCold();
    expect((await failure(db.warm('select * from nowhere'))).code).toBe('SQL_ERROR');
    expect((await failure(db.warm('delete from users'))).code).toBe('READ_ONLY');
    expect((await failure(db.warm(`select litestream_set_time('txid:1')`))).code).toBe('INVALID_ARGUMENT');
    expect(db.status().travelling).toBe(false);
  });
});
