// What guesses may cost, on wide rows, where most of the bytes beside a page are of no use.
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { behindLine } from '../support/line.js';
import { failure, openReader } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const TITLES = 'select sum(length(title)) as size from documents';
const ANCESTORS = `with recursive up (id, parent) as (
  select id, parent from documents where id = 2000
  union all select d.id, d.parent from up join documents d on d.id = up.parent) select id from up`;

const replica = new ReplicaBuilder();
beforeAll(async () => {
  await replica.commit(`create table documents (id integer primary key, parent, title, body);
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 2000)
    insert into documents select i, i - 37, 'title ' || i, randomblob(9000 + i * 7919 % 6000) from n`);
  return () => replica.close();
});

describe.each([
  ['a fast link', () => replica.store, (needs) => 4 * needs + 8e6],
  [
    'a slow line',
    () => behindLine(replica.store, { latency: 10, bytesPerMs: 5000 }),
    (needs) => 1.5 * needs + 2e6,
  ],
])('on %s, a statement fetches within its needs', (_, store, most) => {
  test.each([
    ANCESTORS,
    `${TITLES} where id < 900`,
    `${TITLES} where id in (select id * 13 from documents limit 150)`,
  ])('%s', async (sql) => {
    const db = await openReader(store());
    const { rows, stats } = await db.query(sql);
    expect(rows).toEqual(await replica.query(sql));
    expect(stats.bytes).toBeLessThanOrEqual(most(stats.bytesUsed));
  });
});

test('stats give the bytes that were fetched and used, and the link', async () => {
  const db = await openReader(replica.store);
  const { stats } = await db.query('select title from documents where id = 1234');
  expect(stats.bytesUsed).toBeGreaterThan(0);
  expect(stats.bytesUsed).toBe(stats.bytes);
  const scan = (await db.query(`${TITLES} where id < 600`)).stats;
  expect(scan.bytesUsed / (scan.pages * 4096)).toBeCloseTo(0.8, 0);
  expect(scan.bytesUsed).toBeLessThan(scan.bytes);
  expect(db.stats()).toMatchObject({
    bytesUsed: stats.bytesUsed + scan.bytesUsed,
    linkLatencyMs: expect.any(Number),
    linkBytesPerSecond: expect.any(Number),
  });
});

describe('limits.fetchBytes', () => {
  test.each([TITLES, 'select sum(unicode(substr(hex(body), -1))) from documents'])(
    'stops %s',
    async (sql) => {
      const db = await openReader(replica.store, { limits: { fetchBytes: 1e6 } });
      replica.store.takeCost();
      expect(await failure(db.all(sql))).toMatchObject({
        code: 'LIMIT_EXCEEDED',
        message: expect.stringContaining('fetchBytes'),
      });
      expect(replica.store.takeCost().bytes).toBeLessThanOrEqual(1e6);
      expect(await db.get('select title from documents where id = 1999')).toEqual({ title: 'title 1999' });
    },
  );

  test.each([ANCESTORS, `${TITLES} where id < 100`])('is not used up by guesses: %s', async (sql) => {
    const { bytesUsed } = (await (await openReader(replica.store)).query(sql)).stats;
    const db = await openReader(replica.store, { limits: { fetchBytes: 2.2 * bytesUsed } });
    expect(await db.all(sql)).toEqual(await replica.query(sql));
  });
});

test('when a statement ends, its guesses are cancelled', async () => {
  const held: AbortSignal[] = [];
  let isHolding = false;
  const store = {
    url: replica.store.url,
    list: (...args) => replica.store.list(...args),
    async *read(object, options) {
      if (isHolding) await new Promise(() => held.push(options.signal));
      yield* replica.store.read(object, options);
    },
  };
  const db = await openReader(store, { retry: { stallTimeout: 3_600_000 } });
  const stop = new AbortController();
  const rows = db.iterate('select title from documents', [], { signal: stop.signal });
  for (let row = 0; row < 40; row++) await rows.next();
  isHolding = true;
  const rest = failure(async () => {
    for await (const _ of rows);
  });
  await vi.waitUntil(() => held.length > 0, 30_000);
  stop.abort();
  await rest;
  await vi.waitUntil(() => held.every(({ aborted }) => aborted), 30_000);
  expect((await rest).code).toBe('ABORTED');
});
