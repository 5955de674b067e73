// Both transports, with the protocol's official client.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { MOST_CHARACTERS } from '../../src/mcp/text.js';
import { serve } from '../../src/server/serve.js';
import { FOREVER, start } from '../server/client.js';
import { MemoryStore } from '../support/memory-store.js';
import { hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

const folder = mkdtempSync(join(tmpdir(), 'litetap-mcp-'));
afterAll(() => rmSync(folder, { recursive: true }));
const policy = join(folder, 'access.yml');
writeFileSync(policy, 'roles: { support: { token: support, hide: [sessions, users.password] } }');

async function build(options) {
  const replica = new ReplicaBuilder(options);
  await replica.commit(`create table users (id integer primary key, plan text not null, password);
    create table sessions (id); create table orders (id integer primary key, user_id references users, note);
    insert into users values (42, 'free', 'hunter1');
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 3000) insert into orders select 10 * i, 42, '' from n`);
  await replica.commit("update users set plan = 'team'");
  await replica.commit("update users set password = 'hunter2'; delete from orders where id <= 3000");
  return replica;
}

async function connect(transport, options) {
  const client = new Client({ name: 'test', version: '1' }, options);
  await client.connect(transport);
  const text = async (name, input, options) =>
    (await client.callTool({ name, arguments: input }, options)).content[0].text;
  return { client, text, json: async (...call) => JSON.parse(await text(...call)) };
}

const overHttp = (url, token, options) =>
  connect(
    new StreamableHTTPClientTransport(new URL('/mcp', url), {
      requestInit: { headers: { authorization: `Bearer ${token}` } },
    }),
    options,
  );

const replica = await build();
await replica.store.writeTo(join(folder, 'replica'));
const server = await serve(replica.store, {
  port: 0,
  mcp: true,
  policy,
  token: '',
  timeout: 0,
  drainTimeout: 0,
});
afterAll(() => server.close());
const args = [
  'dist/cli/main.js',
  'mcp',
  `file://${join(folder, 'replica')}`,
  '--policy',
  policy,
  '--role',
  'support',
];

describe.for([
  [
    'stdio',
    () =>
      connect(
        new StdioClientTransport({
          command: process.execPath,
          args,
          env: { LITESTREAM_LOG_LEVEL: 'debug' },
          stderr: 'ignore',
        }),
      ),
  ],
  ['HTTP', () => overHttp(server.url, 'support')],
])('on %s', async ([, open]) => {
  const { client, text, json } = await open();
  const faults = [];
  client.onerror = (error) => faults.push(error);
  afterAll(() => client.close());

  test('the tools are read-only, and those that the role may use', async () => {
    const { tools } = await client.listTools();
    expect(tools.map(({ name }) => name)).toEqual(['schema', 'query', 'history', 'status', 'databases']);
    for (const { annotations } of tools) expect(annotations.readOnlyHint).toBe(true);
  });

  test('schema, query and status', async () => {
    expect((await json('schema', {})).tables).toEqual([
      {
        name: 'orders',
        rows: 'about 2700',
        columns: ['id INTEGER', 'user_id', 'note'],
        primaryKey: ['id'],
        foreignKeys: ['user_id -> users'],
      },
      {
        name: 'users',
        rows: 1,
        columns: ['id INTEGER', 'plan TEXT NOT NULL', 'password HIDDEN'],
        primaryKey: ['id'],
      },
    ]);
    const sql = 'select u.*, o.plan from users u join old.users o using (id) where id = ?';
    expect(await json('query', { sql, params: [42], at: 'txid:2', attach: { old: 'txid:1' } })).toMatchObject(
      {
        rows: [[42, 'team', null, 'free']],
        txid: hexTxid(2),
        warnings: [expect.stringContaining('users.password')],
      },
    );
    expect(await json('status', {})).toMatchObject({
      newest: { txid: hexTxid(3) },
      earliest: { txid: hexTxid(1) },
      gaps: [],
    });
    expect(await json('databases', {})).toEqual({ databases: null });
  });

  test('history, of rows and of a figure', async () => {
    const { rows } = await json('history', { table: 'users', where: 'id = 42' });
    expect(rows.map((row) => row.slice(1, 4))).toEqual([
      ['team', null, 'update'],
      ['free', null, 'present'],
    ]);
    expect((await json('history', { table: 'users', since: 'txid:2' })).rows).toHaveLength(1);
    const counts = async (more) =>
      (await json('history', { sql: 'select count(*) from orders', ...more })).rows.flatMap(
        ({ values }) => values,
      );
    expect([await counts(), await counts({ every: '1s' })]).toEqual([
      [3000, 2700],
      [3000, 3000, 2700],
    ]);
  });

  test('results are bounded, and say so', async () => {
    const many = await json('query', { sql: 'select id from orders' });
    expect([many.rows.length, many.cut]).toEqual([200, expect.stringContaining('Only the first 200')]);
    const long = await text('query', { sql: 'select hex(zeroblob(5000)), zeroblob(100) from orders' });
    expect(long.length).toBeLessThan(MOST_CHARACTERS + 200);
    expect(JSON.parse(long).rows[0]).toEqual([
      expect.stringContaining('[cut: 10000 characters'),
      '[cut: a blob of 100 bytes]',
    ]);
  });

  test('an error says what to try', async () => {
    for (const [input, advice] of [
      [{ sql: 'select nonsense' }, /SQL_ERROR: no such column.*\n.*schema tool/],
      [{ sql: 'select * from sessions' }, /FORBIDDEN: the role support may not read the table sessions/],
      [{ sql: 'select 1', at: '1999-01-01' }, /status tool gives the earliest/],
      [{ sql: 'select 1', time: 'yesterday' }, /time/],
    ])
      expect(await client.callTool({ name: 'query', arguments: input })).toMatchObject({
        isError: true,
        content: [{ text: expect.stringMatching(advice) }],
      });
    expect(faults).toEqual([]);
  });
});

test('on stdio, a call that is cancelled frees its worker', async () => {
  const { client, json, text } = await connect(
    new StdioClientTransport({ command: process.execPath, args: [...args, '--timeout', '0'] }),
  );
  onTestFinished(() => client.close());
  // More than there are workers.
  const endless = Array.from({ length: 5 }, () =>
    text('query', { sql: FOREVER }, { signal: AbortSignal.timeout(300) }),
  );
  for (const { status } of await Promise.allSettled(endless)) expect(status).toBe('rejected');
  expect((await json('query', { sql: 'select 1' })).rows).toEqual([[1]]);
});

test.for(['legacy', 'auto'])('over HTTP, a call that is cancelled ends: %s negotiation', async (mode) => {
  const own = await start(replica.store, { mcp: true, timeout: 0 });
  const { client, text } = await overHttp(own.url, '', { versionNegotiation: { mode } });
  onTestFinished(() => client.close());
  const cancelling = new AbortController();
  const endless = text('query', { sql: FOREVER }, { signal: cancelling.signal });
  await text('query', { sql: 'select 1' });
  cancelling.abort();
  await expect(endless).rejects.toThrow();
  await own.untilMetric('query_errors_total{code="ABORTED"}', 1);
  await own.untilMetric('http_requests_in_flight', 0);
});

test('over HTTP it needs a token', async () => {
  await expect(overHttp(server.url, 'wrong')).rejects.toThrow();
});

test('in a directory each tool takes a database, and diff gives a summary and then rows', async () => {
  const store = new MemoryStore();
  for (const name of ['eu/a.db', 'us/b.db']) await build({ store, prefix: `${name}/` });
  expect((await (await start(store)).post('/mcp', {})).status).toBe(404);
  const { client, json, text } = await overHttp((await start(store, { mcp: true })).url, '');
  onTestFinished(() => client.close());
  expect((await json('databases', { match: 'eu/*' })).databases).toEqual(['eu/a.db']);
  expect(await text('query', { database: 'c.db', sql: 'select 1' })).toContain('databases tool');
  const diff = (more) => json('diff', { database: 'eu/a.db', from: 'txid:1', ...more });
  expect((await diff()).changes).toMatchObject([
    { table: 'users', updates: 1 },
    { table: 'orders', deletes: 300 },
  ]);
  expect((await diff({ table: 'users', to: 'txid:2' })).rows).toEqual([
    { type: 'update', key: { id: 42 }, old: { plan: 'free' }, new: { plan: 'team' } },
  ]);
  expect((await diff({ table: 'orders' })).cut).toContain('offset 200');
  expect((await diff({ table: 'orders', offset: 200 })).rows).toHaveLength(100);
});
