import { describe, expect, test } from 'vitest';
import { FIXTURES, fixture } from '../../support/fixtures.mjs';
import { FAST_COMPACTION, until } from '../../support/litestream.mjs';
import { assumeRole, upload } from './bucket.js';
import { PATIENT, s3, shop, startPrimary, useBuckets, visit, visitWith } from './harness.js';

const ENDLESS = 'with recursive n(i) as (select 1 union all select i + 1 from n) select max(i) from n';

useBuckets();

describe('on a committed replica', () => {
  test.each(FIXTURES)('%s gives what native SQLite does, at every TXID', async (name) => {
    const { queries, states } = fixture(name);
    const page = await visitWith(await upload(s3, 'public', `app/all/${name}`, name));
    for (const { txid, results } of states) {
      const found = await page.evaluate(
        async (given) => {
          const past = await db.at(`txid:${given.txid}`);
          const rows = Object.entries(given.queries).map(async ([key, sql]) => [key, await past.all(sql)]);
          return Object.fromEntries(await Promise.all(rows));
        },
        { txid, queries },
      );
      expect(found).toEqual(results);
    }
  });

  test('has our SQL functions, and says that our modules do not work', async () => {
    const page = await visitWith(await upload(s3, 'public', 'app/modules', 'features'));
    const found = await page.evaluate(async () => ({
      values: await db.get("select median(2.5) a, 'abc' regexp 'b.$' b, vec_length('[1,2]') c"),
      errors: await Promise.all(
        ['places', 'old_articles', 'dbstat'].map((table) => failure(db.all(`select * from ${table}`))),
      ),
      kinds: await db.all("select name from pragma_table_list where type = 'virtual' order by 1"),
    }));
    expect(found.values).toEqual({ a: 2.5, b: 1, c: 2 });
    for (const error of found.errors) expect(JSON.stringify(error)).toMatch(/UNSUPPORTED/);
    expect(found.kinds).toHaveLength(3);
  });

  test('binds values, refuses what Node refuses, and needs no isolation', async () => {
    const page = await visitWith(shop);
    const found = await page.evaluate(async () => ({
      isolated: crossOriginIsolated || 'SharedArrayBuffer' in globalThis,
      values: await db.get(
        litetap.sql`select ${2n ** 62n} as a, ${Uint8Array.of(0, 1)} as b, ${'\ufeffé\0z'} as c`,
      ),
      named: await db.all('select :a, :a + 0.5', { a: 1 }, { rowMode: 'array' }),
      description: (await db.describe('select id from orders where id = :id')).parameters,
      errors: await Promise.all(
        ['select nope', 'delete from orders', "attach 'x' as x", 'begin'].map((sql) => failure(db.all(sql))),
      ),
      tooMany: await failure(db.all('select * from orders', [], { maxRows: 5 })),
      option: await failure(litetap.open(db.url, { cacheDir: 'cache' } as never)),
      scheme: await failure(litetap.open('file:///backups/app')),
    }));
    expect(found).toMatchObject({
      isolated: false,
      values: { a: 2n ** 62n, b: Uint8Array.of(0, 1), c: '\ufeffé\0z' },
      named: [[1, 1.5]],
      description: [':id'],
    });
    expect(
      [...found.errors, found.tooMany, found.option, found.scheme].map((text) => text.split(':')[0]),
    ).toEqual([
      ...['SQL_ERROR', 'READ_ONLY', 'UNSUPPORTED', 'NEEDS_CONNECTION'],
      ...['LIMIT_EXCEEDED', 'UNSUPPORTED', 'INVALID_URL'],
    ]);
  });

  test('has the history tables', async () => {
    const page = await visitWith(shop);
    const found = await page.evaluate(async () => ({
      points: await db.all('select txid, time from litestream_points'),
      order: await db.all('select _change, _txid, status from litestream_history_orders where id = 10'),
      first: await db.get("select _change from litestream_history_orders where _change <> 'present'"),
    }));
    const { states } = fixture('shop');
    expect(found.points).toEqual(states.map(({ txid, time }) => ({ txid, time })));
    expect(found.order).toEqual([
      { _change: 'present', _txid: states[0].txid, status: 'cancelled' },
      { _change: 'delete', _txid: states[5].txid, status: 'cancelled' },
    ]);
    expect(found.first).toBeDefined();
  });

  test('travels in time by pragma, by function and by date', async () => {
    const [first, second] = fixture('shop').states;
    const page = await visitWith(shop);
    const found = await page.evaluate(async (time) => {
      const txid = async () => (await db.query('select count(*) from orders')).txid;
      await db.all("pragma litestream_time = 'txid:1'");
      const seen = [await txid(), (await db.get('pragma litestream_txid'))?.litestream_txid];
      await db.all('select litestream_set_time(?)', ['1 second ago']);
      return [...seen, await txid(), (await db.at(new Date(time))).status().txid];
    }, second.time);
    expect(found).toEqual([first.txid, first.txid, fixture('shop').latest.txid, second.txid]);
  });

  test('stops a statement that computes for ever, and keeps the other connections', async () => {
    const page = await visitWith(shop);
    const found = await page.evaluate(async (endless) => {
      const [first, second] = [await db.connection(), await db.connection()];
      for (const connection of [first, second])
        await connection.all('create temp table kept as select 1 as one');
      return [
        await failure(first.all(endless, [], { timeout: 200 })),
        await failure(second.all(endless, [], { signal: AbortSignal.timeout(200) })),
        await first.get('select * from kept'),
        await Promise.all([failure(db.all(endless)), db.close()]).then(([error]) => error),
      ];
    }, ENDLESS);
    const code = (name: string) => expect.stringMatching(`^${name}`);
    expect(found).toEqual([code('TIMEOUT'), code('TIMEOUT'), { one: 1 }, code('CLOSED')]);
    await expect.poll(() => page.workers().length, PATIENT).toBe(0);
  });
});

describe('while Litestream writes', () => {
  test('fetches little for a look-up, and scans, sorts and streams more than its cache holds', async () => {
    const { primary, url } = await startPrimary('public', 'app/large', 40_000);
    const sorted =
      'select sum(id * n) as total from (select id, row_number() over (order by note) as n from orders)';
    const page = await visitWith(url, { cacheSize: 2 ** 20 });
    const found = await page.evaluate(async (sql) => {
      const { stats } = await db.query('select * from orders where id = 31234');
      let [count, cents] = [0, 0];
      for await (const row of db.iterate<{ cents: number }>('select cents from orders')) {
        cents += row.cents;
        if (++count % 10_000 === 0) await db.get('select * from orders where id = ?', [count / 2]);
      }
      const { pageCount, pageSize } = db.status();
      return {
        share: stats.bytes / (pageCount * pageSize),
        streamed: [{ count, cents }],
        sorted: await db.all(sql),
      };
    }, sorted);
    expect(found.share).toBeLessThan(0.05);
    expect(found.streamed).toEqual(
      await primary.query('select count(*) as count, sum(cents) as cents from orders'),
    );
    expect(found.sorted).toEqual(await primary.query(sorted));
  });

  test('stops a statement that waits for the bucket, and reports an outage', async () => {
    const { url } = await startPrimary('public', 'app/outage', 40_000);
    const page = await visitWith(url, { retry: { backoff: 1 } });
    await page.evaluate(() => db.get('select * from orders'));
    const held = page.waitForRequest(/\.ltx$/);
    await page.route(/\.ltx$/, () => undefined);
    const scan = page.evaluate(() => failure(db.get('select max(note) from orders', [], { timeout: 2000 })));
    await held;
    expect(await scan).toMatch(/^TIMEOUT/);
    await page.unrouteAll({ behavior: 'ignoreErrors' });
    await page.context().setOffline(true);
    expect(await page.evaluate(async () => (await db.refresh()).state)).toBe('unreachable');
    await page.context().setOffline(false);
    expect(await page.evaluate(async () => (await db.refresh()).state)).toBe('following');
  });

  test('follows live, and keeps a transaction on its snapshot', async () => {
    const { primary, url } = await startPrimary('public', 'app/live', 100);
    const page = await visitWith(url, { pollInterval: 50 });
    await page.exposeFunction('commit', (sql: string) => primary.commit(sql));
    const found = await page.evaluate(async () => {
      const COUNT = 'select count(*) as n from orders';
      const add = () => commit('insert into orders (cents) values (1)');
      const [live, events]: [unknown[], string[]] = [[], []];
      db.on('change', ({ txid }) => events.push(txid));
      for await (const { rows } of db.live(COUNT)) {
        if (live.push(rows[0]?.n) === 3) break;
        await add();
      }
      const both = await db.transaction(async (tx) => {
        await db.waitFor(await add());
        return [await tx.get(COUNT), await db.get(COUNT)];
      });
      return { live, both, isAnnounced: events.at(-1) === db.status().txid };
    });
    expect(found).toEqual({ live: [100, 101, 102], both: [{ n: 102 }, { n: 103 }], isAnnounced: true });
  });

  test('finds its pages again after compaction has deleted their files', async () => {
    const { primary, url } = await startPrimary('public', 'app/compacted', 40_000, FAST_COMPACTION);
    const page = await visitWith(url, { pollInterval: 3_600_000 });
    const txid = await page.evaluate(() => db.status().txid);
    const refusals: number[] = [];
    page.on('response', (response) => void (response.ok() || refusals.push(response.status())));
    await until(
      'every file that the page knows to be deleted',
      async () => {
        await primary.commit('create table if not exists t (x); insert into t values (1)');
        return (await primary.files()).every((file) => file.max_txid > txid);
      },
      150_000,
    );
    const sum = 'select sum(cents) as cents, max(note) as note from orders';
    expect(await page.evaluate((sql) => db.all(sql), sum)).toEqual(await primary.query(sum));
    // A reader that may list only a prefix is told that a deleted file is forbidden.
    expect(refusals).toContain(403);
  });

  test('reads a private bucket with temporary keys, and renews them', async () => {
    const { primary, url } = await startPrimary('private', 'app', 100);
    const page = await visit('/bare/');
    let calls = 0;
    await page.exposeFunction('commit', (sql: string) => primary.commit(sql));
    // The first keys count as expired at once.
    await page.exposeFunction('keys', async () => ({
      ...(await assumeRole(s3)),
      ...(calls++ === 0 && { expiration: new Date().toISOString() }),
    }));
    const found = await page.evaluate(async (replica) => {
      const own = await litetap.open(replica, { store: { credentials: keys } });
      await own.waitFor(await commit('delete from orders where id > 7'));
      return [await own.get('select count(*) as n from orders'), await failure(litetap.open(replica))];
    }, url);
    expect(found).toEqual([{ n: 7 }, expect.stringMatching(/^STORE_DENIED.*not public/)]);
    expect(calls).toBe(2);
  });
});
