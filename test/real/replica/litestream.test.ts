// The real Litestream writes to a real S3 server; `litestream restore` and native SQLite say what is right.
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { sleep } from '../../../src/base/async.js';
import type { Database } from '../../../src/client/api.js';
import { verify } from '../../../src/index.js';
import { pollRoutinely } from '../../replica/support.js';
import { FAST_COMPACTION, Litestream, queryNative, until } from '../../support/litestream.mjs';
import { failure, openReader, scalar } from '../../support/reader.js';
import { startS3 } from '../../support/servers/s3.mjs';

let s3: Awaited<ReturnType<typeof startS3>>;
let replicas = 0;

beforeAll(async () => {
  s3 = await startS3();
  await s3.createBucket('backups');
  for (const [name, value] of Object.entries(s3.env)) vi.stubEnv(name, value);
});
afterAll(() => s3?.stop());

async function newPrimary(options: Parameters<typeof Litestream.create>[0] = {}) {
  const primary = await Litestream.create({ replica: s3.url('backups', `app-${++replicas}`), ...options });
  onTestFinished(() => primary.close());
  return primary;
}

const SCHEMA = `create table items (id integer primary key, step integer, price real, data blob);
  create index items_step on items (step)`;

/** Inserts, updates and deletes all over the file, with now and then a vacuum or a schema change. */
function busyStep(step: number): string {
  const chores = ['delete from items where id % 3 = 0; vacuum', `alter table items add column c${step}`];
  return `begin immediate;
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 30)
    insert into items (step, price, data) select ${step}, i / 8.0, randomblob(iif(i = 1, 6000, 100)) from n;
    update items set step = ${step} where id % 17 = ${step % 17};
    delete from items where id % 101 = ${step % 101};
    commit; ${step % 8 === 0 ? chores[(step / 8) % 2] : ''}`;
}

const QUERIES = [
  'select * from items order by id',
  'select step, count(*) as n from items indexed by items_step group by step',
];

async function expectSameRows(db: Database, path: string) {
  // Blobs as hex, which compares much faster than byte by byte.
  const text = (rows: unknown[]) =>
    rows.map((row) =>
      JSON.stringify(row, (_, v) => (v instanceof Uint8Array ? Buffer.from(v).toString('hex') : v)),
    );
  for (const sql of QUERIES) expect(text(await db.all(sql))).toEqual(text(await queryNative(path, sql)));
}

test('equals `litestream restore` at many TXIDs and times, while compaction runs', async () => {
  const config = { ...FAST_COMPACTION, snapshot: { interval: '4s', retention: '1h' }, 'l0-retention': '1h' };
  const primary = await newPrimary({ config, version: '0.5.18' });
  await primary.exec(SCHEMA);
  await primary.start();
  const points: { txid: string; time: number }[] = [];
  for (let step = 1; step <= 30; step++) {
    points.push({ txid: await primary.commit(busyStep(step)), time: Date.now() + 100 });
    await sleep(200);
  }
  await until('files at every level', async () => {
    const levels = new Set((await primary.files()).map((file: { level: number }) => file.level));
    return [0, 1, 2, 9].every((level) => levels.has(level));
  });

  const db = await openReader(primary.url);
  for (const { txid, time } of points) {
    const byTxid = await db.at(`txid:${txid}`);
    expect(byTxid.status().txid).toBe(txid);
    await expectSameRows(byTxid, await primary.restore({ txid }));
    // Litestream leaves out a file of exactly the time asked for, and we take it.
    await expectSameRows(await db.at(new Date(time)), await primary.restore({ time: time + 1 }));
  }
  expect(await scalar(db, 'pragma integrity_check')).toBe('ok');
  expect((await verify(primary.url, { all: true })).faults, 'no files contradict each other').toEqual([]);
});

test('follows by key, with two requests a poll and no listing', async () => {
  const primary = await newPrimary({ config: { levels: [{ interval: '12h' }] } });
  await primary.exec('create table t (x)');
  await primary.start();
  await primary.sync();
  await primary.commit('insert into t values (0)');
  const db = await openReader(primary.url);
  const before = db.stats();
  for (let poll = 1; poll <= 4; poll++) {
    const txid = await primary.commit(`insert into t values (${poll})`);
    expect((await pollRoutinely(db)).txid).toBe(txid);
  }
  await pollRoutinely(db);
  expect(db.stats()).toMatchObject({ lists: before.lists, requests: before.requests + 10, requestErrors: 0 });
  expect(await scalar(db, 'select sum(x) from t')).toBe(10);
});

test('equals `litestream restore` at many times once level 0 has expired', async () => {
  const primary = await newPrimary({
    config: { ...FAST_COMPACTION, snapshot: { interval: '4s', retention: '1h' } },
  });
  await primary.exec(SCHEMA);
  await primary.start();
  const start = Date.now();
  for (let step = 1; step <= 24; step++) await primary.commit(busyStep(step)).then(() => sleep(200));
  const end = Date.now();
  await until('level 0 to expire', async () => {
    return (await primary.files()).filter((file: { level: number }) => file.level === 0).length <= 1;
  });
  await primary.stop();

  const db = await openReader(primary.url);
  const txids = new Set<string>();
  for (let part = 0; part <= 15; part++) {
    const time = Math.round(start + ((end - start) * part) / 15);
    const restored = await primary.restore({ time: time + 1 }).catch(() => undefined);
    if (restored) {
      const then = await db.at(new Date(time));
      txids.add(then.status().txid);
      await expectSameRows(then, restored);
    } else {
      expect(await failure(db.at(new Date(time)))).toMatchObject({ code: 'POINT_UNAVAILABLE' });
    }
  }
  expect(txids.size).toBeGreaterThan(2);
});

test('follows every write through compaction, expiry, an upgrade and a crash', async () => {
  const config = { ...FAST_COMPACTION, snapshot: { interval: '2s', retention: '4s' } };
  const primary = await newPrimary({ config, version: '0.5.15' });
  await primary.exec(SCHEMA);
  await primary.start();
  await primary.sync();
  const db = await openReader(primary.url, { pollInterval: 50, cacheSize: 65536 });
  const idle = await openReader(primary.url);
  for (let step = 1; step <= 36; step++) {
    if (step === 12) await primary.restart({ version: undefined });
    if (step === 24) {
      await primary.kill();
      await primary.exec(busyStep(99));
      await primary.start();
    }
    await db.waitFor(await primary.commit(busyStep(step)));
    await expectSameRows(db, primary.path);
    await sleep(200);
  }
  expect(db.status()).toMatchObject({ state: 'following', restarts: 0 });

  // This one has not polled since the start, and every file that it knew has expired.
  await idle.refresh();
  await expectSameRows(idle, await primary.restore());
});

test('reads both sides of the lock page in a database past 1 GiB', async () => {
  const primary = await newPrimary({ pageSize: 65536, config: { levels: [{ interval: '12h' }] } });
  // Each row fills most of a page, so rows and pages number alike.
  await primary.exec(`pragma journal_mode = off; pragma synchronous = off;
    create table big (id integer primary key, label text, filler blob);
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 16400)
    insert into big select i, 'row ' || i, zeroblob(60000) from n;
    pragma journal_mode = wal`);
  await primary.start();
  await primary.sync();
  await primary.commit(`update big set label = 'new ' || id where id between 16370 and 16390 and id % 2`);

  const db = await openReader(primary.url);
  expect(db.status().pageCount * 65536).toBeGreaterThan(2 ** 30 + 10 * 65536);
  const before = db.stats().bytes;
  expect(await scalar(db, 'select label from big where id = 16400')).toBe('row 16400');
  expect(db.stats().bytes - before).toBeLessThanOrEqual(256 * 1024);
  const across = 'select id, label, filler = zeroblob(60000) as intact from big where id > 16300';
  expect(await db.all(across)).toEqual(await primary.query(across));
});
