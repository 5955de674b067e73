import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { fixture } from '../support/fixtures.mjs';
import { failure, openReader, retag, scalar, stateOf, TaggedReplica } from '../support/reader.js';

const shop = fixture('shop');
const setup = new URL('./set-up-module.mjs', import.meta.url);
const ENDLESS = 'with recursive n(i) as (select 1 union all select i + 1 from n) select i from n';
const FOR_EVER = `select count(*) from (${ENDLESS})`;
const BY_LENGTH = "select column1 from (values ('ccc'), ('a'), ('bb')) order by 1 collate by_length desc";

describe('cancelling', () => {
  test('stops a query that is computing, and keeps its worker', async () => {
    const db = await openReader(shop.url, { workers: 1 });
    await using connection = await db.connection();
    await connection.all('create temp table proof (x)');
    expect((await failure(db.all(FOR_EVER, [], { timeout: 50 }))).code).toBe('TIMEOUT');
    const stop = new AbortController();
    setTimeout(() => stop.abort(), 50);
    expect((await failure(db.all(FOR_EVER, [], { signal: stop.signal }))).code).toBe('ABORTED');
    expect(await connection.all('select * from proof')).toEqual([]);
  });

  test('stops a query that is waiting for the store, or for a worker', async () => {
    const replica = await TaggedReplica.create(3000);
    const db = await openReader(replica.store, { workers: 1, retry: { stallTimeout: 3_600_000 } });
    replica.store.intercept = () => 'stall';
    const stop = new AbortController();
    const waiting = failure(db.all('select * from t where id = 1500', [], { signal: stop.signal }));
    const before = replica.store.requests.length;
    await vi.waitUntil(() => replica.store.requests.length > before, 30_000);
    expect(await scalar(db, 'select 1')).toBe(1);
    const computing = failure(db.all(FOR_EVER, [], { signal: stop.signal }));
    expect((await failure(db.all('select 1', [], { timeout: 20 }))).code).toBe('TIMEOUT');
    stop.abort();
    expect([(await waiting).code, (await computing).code]).toEqual(['ABORTED', 'ABORTED']);
    expect(await scalar(db, 'select 1')).toBe(1);
  });

  test('ends an iterator between its batches', async () => {
    const db = await openReader(shop.url);
    const stop = new AbortController();
    const rows = db.iterate(ENDLESS, [], { signal: stop.signal });
    await rows.next();
    stop.abort();
    expect((await failure(rows.next())).code).toBe('ABORTED');
  });
});

test('a slow query does not hold up another: the pool grows', async () => {
  const db = await openReader(shop.url, { workers: 2 });
  expect([await scalar(db, 'select 1'), db.stats().workers]).toEqual([1, 1]);
  const slow = failure(db.all(FOR_EVER));
  expect([await scalar(db, 'select 2'), db.stats().workers]).toEqual([2, 2]);
  await db.close();
  expect((await slow).code).toBe('CLOSED');
});

describe('a worker is replaced when it', () => {
  test.each([
    ['exits', 'select quit()', 0, 'WORKER_FAILED'],
    ['runs out of heap', 'select hoard()', 0, 'WORKER_FAILED'],
    ['will not stop', 'select spin()', 500, 'TIMEOUT'],
  ])('%s', async (_, text, timeout, code) => {
    const db = await openReader(shop.url, { setup, workers: 1, limits: { workerMemory: 64 * 2 ** 20 } });
    await db.all('select 1');
    const [failed, queued] = await Promise.all([
      failure(db.all(text, [], { timeout })),
      scalar(db, 'select twice(2)'),
    ]);
    expect([failed.code, queued]).toEqual([code, 4]);
  });
});

test('abandoned iterators and transactions keep nobody waiting', async () => {
  const db = await openReader(shop.url, { workers: 1 });
  const held = Array.from({ length: 20 }, () => db.iterate(ENDLESS));
  for (const rows of held) await rows.next();
  await new Promise<void>((entered) => {
    void db.transaction(async (tx) => {
      await tx.all('select count(*) from orders');
      entered();
      await new Promise(() => undefined);
    });
  });
  expect(await scalar(db, 'select 1')).toBe(1);
  expect((await held[0]?.next())?.value).toEqual({ i: 2 });
});

describe('limits', () => {
  test('on a result, memory and temp space each fail one query', async () => {
    const limits = { resultBytes: 100_000, workerMemory: 32 * 2 ** 20, tempBytes: 2 ** 20 };
    const db = await openReader(shop.url, { limits, cacheSize: 2 ** 20 });
    for (const [work, name] of [
      [() => db.all(ENDLESS), 'resultBytes'],
      [() => db.all(ENDLESS, [], { maxRows: 5 }), 'maxRows'],
      [() => db.all('select length(randomblob(100000000))'), 'workerMemory'],
      [() => db.all(`select i from (${ENDLESS}) order by -i`), 'tempBytes'],
    ] as const) {
      expect(await failure(work)).toMatchObject({
        code: 'LIMIT_EXCEEDED',
        message: expect.stringContaining(name),
      });
      expect(await scalar(db, 'select count(*) > 0 from orders')).toBe(1);
    }
  });

  test.each([
    ['an expression', `select ${'1 + '.repeat(200_000)}1`],
    ['subqueries', `select * from ${'(select * from '.repeat(20_000)}orders${')'.repeat(20_000)}`],
    [
      'a chain of CTEs',
      `with a0 as (select 1)${Array.from({ length: 15_000 }, (_, i) => `, a${i + 1} as (select * from a${i})`).join('')} select * from a15000`,
    ],
  ])('on nesting fail %s cleanly', async (_, text) => {
    const db = await openReader(shop.url, { workers: 1 });
    expect((await failure(db.all(text))).message).toMatch(/nested too deeply|recursion limit/i);
    expect(await scalar(db, 'pragma quick_check')).toBe('ok');
  });

  test('on the queue refuse at once', async () => {
    const db = await openReader(shop.url, { workers: 1, limits: { queuedQueries: 2 } });
    await db.all('select 1');
    const outcomes = await Promise.allSettled(Array.from({ length: 5 }, () => db.all('select 1')));
    expect(outcomes.map((outcome) => (outcome.status === 'rejected' ? outcome.reason.code : 'ok'))).toEqual([
      'ok',
      'ok',
      'ok',
      'BUSY',
      'BUSY',
    ]);
  });

  test('on connections refuse, until one has been idle for long enough to take back', async () => {
    const db = await openReader(shop.url, { limits: { connections: 1 } });
    const rows = db.iterate(ENDLESS);
    await rows.next();
    expect((await failure(db.connection())).code).toBe('BUSY');
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 11_000);
    await db.connection().finally(() => clock.mockRestore());
    expect((await failure(rows.next())).message).toMatch(/left idle/);
  });

  test.each([
    { cacheSize: -1 },
    { pollInterval: 0 },
    { workers: Number.NaN },
    { maxLag: '5s' },
    { setup: 'x.js' },
  ])('a bad option is named: %o', async (options) => {
    const error = await failure(openReader(shop.url, options as never));
    expect(error).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringContaining(Object.keys(options).join()),
    });
  });
});

describe('the setup hook', () => {
  test('as a function can use closures, and runs for every connection', async () => {
    const rates = new Map([['EUR', 2]]);
    let connections = 0;
    const db = await openReader(shop.url, {
      setup(connection) {
        connections++;
        connection.exec('pragma case_sensitive_like = on');
        connection.function('rate', (code: string) => rates.get(code));
        connection.function('fail', () => JSON.parse('{'));
        connection.collation('by_length', (a, b) => a.length - b.length);
      },
    });
    for (const reader of [await db.connection(), await db.connection()]) {
      const row = await reader.get("select rate('EUR') as a, rate('?') as b, 'a' like 'A' as c");
      expect(row).toEqual({ a: 2, b: null, c: 0 });
    }
    expect(connections).toBe(2);
    expect(await scalar(db, BY_LENGTH)).toBe('ccc');
    expect(await failure(db.all('select fail()'))).toMatchObject({
      code: 'SQL_ERROR',
      cause: expect.any(SyntaxError),
    });
  });

  test('as a module runs in the worker', async () => {
    const db = await openReader(shop.url, { setup });
    expect([await scalar(db, 'select twice(21)'), await scalar(db, BY_LENGTH)]).toEqual([42, 'ccc']);
  });

  test('fails the query when it fails, or when its collation does', async () => {
    let text = 'nonsense';
    const db = await openReader(shop.url, {
      setup(connection) {
        connection.exec(text);
        connection.collation('by_length', () => JSON.parse('{'));
      },
    });
    expect((await failure(db.all('select 1'))).message).toMatch(/syntax error/);
    text = 'select 1';
    expect((await failure(db.all(BY_LENGTH))).cause).toBeInstanceOf(SyntaxError);
  });
});

test('the trace hook gets each statement with its cost', async () => {
  const replica = await TaggedReplica.create(3000);
  const trace = vi.fn();
  const db = await openReader(replica.store, { trace });
  replica.store.takeCost();
  await db.all('select id from t where id = 1500');
  const { reads, bytes } = replica.store.takeCost();
  await failure(db.all('nonsense'));
  expect(trace.mock.calls.flat()).toMatchObject([
    {
      sql: 'select id from t where id = 1500',
      txid: replica.at(1).txid,
      rows: 1,
      pages: 4,
      requests: reads,
      bytes,
    },
    { sql: 'nonsense', error: { code: 'SQL_ERROR' } },
  ]);
  expect(reads).toBeGreaterThan(0);
});

test('waitFor() polls eagerly, and says how far it got', async () => {
  const replica = await TaggedReplica.create(50);
  const db = await openReader(replica.store);
  const waiting = db.waitFor(2);
  await replica.commit(retag('v2'));
  await waiting;
  expect(await stateOf(db)).toEqual(replica.at(2));
  expect((await failure(db.waitFor('a', { timeout: 10 }))).message).toMatch(/000a did not arrive .* at 0+2$/);
  expect((await failure((await db.at('txid:1')).waitFor(2))).code).toBe('POINT_UNAVAILABLE');
});

describe('closing', () => {
  test('a second handle leaves the first open; closing the first closes all', async () => {
    const db = await openReader(shop.url);
    await (await db.at('txid:2')).close();
    const [past, connection] = [await db.at('txid:2'), await db.connection()];
    const leaked = await db.transaction((tx) => tx);
    expect((await failure(leaked.all('select 1'))).message).toBe('the transaction has ended');
    await db.close();
    for (const use of [
      () => db.all('select 1'),
      () => db.status(),
      () => past.get('select 1'),
      () => connection.all('select 1'),
      () => db.iterate('select 1').next(),
    ]) {
      expect((await failure(use)).code).toBe('CLOSED');
    }
  });

  test('while a setup module is being imported does not abort the process', async () => {
    const script = `import { once } from 'node:events';
      import { open } from 'litetap';
      const channel = new BroadcastChannel('importing');
      const db = await open(process.argv[1], { setup: new URL(process.argv[2]) });
      const outcome = db.all('select 1').catch((error) => error.code);
      await once(channel, 'message');
      channel.close();
      await db.close();
      console.log(await outcome);`;
    const module = new URL('./awaiting-set-up-module.mjs', import.meta.url).href;
    const args = ['--input-type=module', '-e', script, shop.url, module];
    expect(await promisify(execFile)(process.execPath, args)).toEqual({ stdout: 'CLOSED\n', stderr: '' });
  });

  test('ends a worker whose setup module never finishes loading', async () => {
    const channel = new BroadcastChannel('stuck');
    onTestFinished(() => channel.close());
    const stuck = new URL("data:text/javascript,new BroadcastChannel('stuck').postMessage(1); for (;;);");
    const db = await openReader(shop.url, { setup: stuck });
    const outcome = failure(db.all('select 1'));
    await once(channel, 'message');
    await db.close();
    expect((await outcome).code).toBe('CLOSED');
  });

  test.each(['db.on("change", () => {}); await db.close()', '// never closed'])(
    'lets the process exit, in silence: %s',
    async (ending) => {
      const script = `import { open } from 'litetap';
      const db = await open();
      console.log((await db.get('pragma litestream_txid')).litestream_txid);
      ${ending}`;
      const env = { ...process.env, LITESTREAM_REPLICA_URL: shop.url };
      const output = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], {
        env,
      });
      expect(output).toEqual({ stdout: `${shop.latest.txid}\n`, stderr: '' });
    },
  );
});

test("logging goes to the user's logger, as far as LITESTREAM_LOG_LEVEL lets it", async () => {
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  vi.stubEnv('LITESTREAM_LOG_LEVEL', 'WARN');
  await openReader(shop.url, { logger }).finally(() => vi.unstubAllEnvs());
  expect(logger.info).not.toHaveBeenCalled();
  await openReader(shop.url, { logger });
  expect(logger.info).toHaveBeenCalledWith('opened', expect.objectContaining({ txid: shop.latest.txid }));
});

test('LITESTREAM_LOG_FILE takes the log', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-test-'));
  vi.stubEnv('LITESTREAM_LOG_FILE', join(folder, 'vfs.log'));
  await openReader(shop.url).finally(() => vi.unstubAllEnvs());
  expect(JSON.parse(await readFile(join(folder, 'vfs.log'), 'utf8'))).toMatchObject({
    level: 'info',
    message: 'opened',
  });
  await rm(folder, { recursive: true });
});

test("connections that come and go leave their worker's memory sound", async () => {
  const db = await openReader(shop.url, { workers: 1 });
  const tables = await scalar(db, 'select count(*) from sqlite_schema');
  const held = [];
  for (let round = 0; round < 120; round++) {
    const connection = await db.connection();
    await connection.all('create temp table own as select count(*) as n from main.sqlite_schema');
    held.push(connection);
    for (const old of round % 4 === 3 ? held.splice(round % held.length, 3) : []) {
      expect(await scalar(old, 'select n from own')).toBe(tables);
      await old.close();
    }
  }
});
