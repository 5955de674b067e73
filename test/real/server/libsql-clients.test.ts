// The server as libSQL's own clients see it. .ci/install/server-clients.sh installs them.
import { execFile, spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { createClient } from '@libsql/client';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { type RunningServer, serve } from '../../../src/server/serve.js';
import { Client } from '../../server/client.js';
import { ReplicaBuilder } from '../../support/replica-builder.js';

const TOOLS = resolve('.tools/server-clients');
const NAME = 'select name from events';
const TRIP = "pragma litestream_time = 'txid:1'";
const BLOBS = "select x'', x'01', x'0102', x'010203'";
const WOULD_NOT_LAST = expect.stringMatching(/would not last.*\/at\//);

const replica = new ReplicaBuilder();
let server: RunningServer;
/** Its streams expire at once. */
let hasty: RunningServer;

beforeAll(async () => {
  await replica.commit(`
    create table events (id integer primary key, name text, at datetime, done boolean, data blob, loose);
    insert into events values (1, 'old', '2025-03-09 14:05:00', 1, x'0102', 'text')`);
  await replica.commit("update events set name = 'new'");
  server = await serve(replica.store, { port: 0, token: '', drainTimeout: 0 });
  hasty = await serve(replica.store, { port: 0, token: '', drainTimeout: 0, streamTimeout: 1 });
});
afterAll(() => Promise.all([server.close(), hasty.close(), replica.close()]));

async function go(url: string, ...statements: string[]): Promise<unknown[]> {
  return JSON.parse((await promisify(execFile)('.tools/bin/libsql-go', [url, ...statements])).stdout);
}

function python(kind: string, url: string): (...statements: string[]) => Promise<unknown> {
  const script = resolve(import.meta.dirname, 'clients/libsql_clients.py');
  const child = spawn(`${TOOLS}/python/bin/python`, [script, kind, url], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill());
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async (...statements) => {
    child.stdin.write(`${JSON.stringify(statements)}\n`);
    return JSON.parse((await lines.next()).value);
  };
}

describe('Go', () => {
  test('blobs of any length, times, and an infinity', async () => {
    expect(await go(server.url, BLOBS, 'select at, name from events', 'select 1e999', 'select 1.5')).toEqual([
      ['[]uint8 []', '[]uint8 [1]', '[]uint8 [1 2]', '[]uint8 [1 2 3]'],
      ['time.Time 2025-03-09 14:05:00 +0000 UTC', 'string new'],
      expect.stringContaining('holds an infinity'),
      ['float64 1.5'],
    ]);
  });

  test('the past, by the URL and not by a pragma that its pool would forget', async () => {
    expect(await go(server.url, TRIP, NAME)).toEqual([WOULD_NOT_LAST, ['string new']]);
    expect(await go(`${server.url}/at/txid:1`, NAME, NAME)).toEqual([['string old'], ['string old']]);
    expect(await go(`${server.url}/at/soon`, NAME)).toEqual([expect.stringContaining('cannot read "soon"')]);
  });
});

describe('Python’s libsql', () => {
  test('values, an infinity, and the past', async () => {
    const run = python('libsql', server.url);
    expect(await run(BLOBS)).toEqual(["(b'', b'\\x01', b'\\x01\\x02', b'\\x01\\x02\\x03')"]);
    expect(await run('select 1e999')).toEqual(expect.stringContaining('holds an infinity'));
    // The client itself refuses a pragma that it does not know.
    await run("select litestream_set_time('txid:1')");
    expect(await run(NAME)).toEqual(["('old',)"]);
    for (const end of ['', '/'])
      expect(await python('libsql', `${server.url}/at/txid:1${end}`)(NAME)).toEqual(["('old',)"]);
  });

  test('an idle connection lives on, unless it had state', async () => {
    const run = python('libsql', hasty.url);
    for (let i = 0; i < 3; i++) expect(await run(NAME)).toEqual(["('new',)"]);
    await run('begin');
    await new Client(hasty.url).untilMetric('open_transactions', 0);
    expect(await run(NAME)).toEqual(expect.stringContaining('STREAM_EXPIRED'));
  });

  test('SQLAlchemy reflects a table and reads it', async () => {
    expect(await python('sqlalchemy', hasty.url)('events')).toEqual([
      "(1, 'new', datetime.datetime(2025, 3, 9, 14, 5), True, b'\\x01\\x02', 'text')",
    ]);
  });
});

test('Python’s libsql-client', async () => {
  const run = python('libsql-client', server.url);
  expect(await run(BLOBS)).toEqual(["(b'', b'\\x01', b'\\x01\\x02', b'\\x01\\x02\\x03')"]);
  expect(await run('select 1', 'select -1e999, name from events')).toEqual(["(-inf, 'new')"]);
  expect(await run('select nonsense')).toMatch(/SQLITE_ERROR: .*no such column/);
  expect(await run(TRIP)).toEqual(WOULD_NOT_LAST);
  expect(await python('libsql-client', `${server.url}/at/txid:1/`)(NAME)).toEqual(["('old',)"]);
  expect(await python('libsql-client', `${server.url}/at/txid:1`)(NAME)).toMatch(/with the last slash/);
});

test('Prisma’s adapter gets the types of dates, booleans and bytes, in a transaction too', async () => {
  const require = createRequire(`${TOOLS}/prisma/`);
  const { PrismaLibSql } = require('@prisma/adapter-libsql/web');
  const { ColumnTypeEnum: type } = require('@prisma/driver-adapter-utils');
  const adapter = await new PrismaLibSql({ url: server.url }).connect();
  const query = {
    sql: 'SELECT `main`.`events`.`at`, `done`, `data`, `loose` FROM `main`.`events` WHERE `id` = ? LIMIT ? OFFSET ?',
    args: [1, 1, 0],
    argTypes: Array(3).fill({ scalarType: 'int', arity: 'scalar' }),
  };
  const columnTypes = [type.DateTime, type.Boolean, type.Bytes, type.Text];
  expect(await adapter.queryRaw(query)).toMatchObject({ columnTypes });
  const tx = await adapter.startTransaction();
  expect(await tx.queryRaw(query)).toMatchObject({ columnTypes });
  await tx.commit();
});

test('a WebSocket client is refused', async () => {
  const url = server.url.replace('http:', 'ws:');
  await expect(createClient({ url }).execute('select 1')).rejects.toThrow(/400/);
  expect(await go(url, 'select 1')).toEqual([expect.stringContaining('400')]);
});
