import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createClient } from '@libsql/client/http';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { serve } from '../../src/server/serve.js';
import { fixture } from '../support/fixtures.mjs';
import { MemoryStore } from '../support/memory-store.js';
import { ReplicaBuilder } from '../support/replica-builder.js';
import { Client, PATIENT, refusal, start } from './client.js';

const folder = mkdtempSync(join(tmpdir(), 'litetap-roles-'));
afterAll(() => rmSync(folder, { recursive: true }));
let files = 0;

function write(content, path = join(folder, `${++files}.yml`)) {
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  return path;
}

/** Each role's token is its name. */
const policyOf = (roles, path) =>
  write(
    {
      roles: Object.fromEntries(Object.entries(roles).map(([token, rules]) => [token, { token, ...rules }])),
    },
    path,
  );
const as = (token) => ({ authorization: `Bearer ${token}` });
const HIDE = { hide: ['sessions', 'users.password'] };
const USERS = 'select name, password from users';

async function build(options) {
  const replica = new ReplicaBuilder(options);
  await replica.commit(`create table users (id integer primary key, name, password); create table sessions (id);
    insert into users values (1, 'ann', 'hunter1'); insert into sessions values ('hunter2')`);
  await replica.commit("update users set password = 'hunter3'");
  await replica.commit("update users set name = 'Ann', password = 'hunter4'");
  return replica;
}

describe('a directory with roles', async () => {
  const store = new MemoryStore();
  for (const name of ['acme.db', 'rival.db']) await build({ store, prefix: `${name}/` });
  const lines = [];
  const keep = (message, fields) => lines.push({ message, ...fields });
  const running = await serve(store, {
    port: 0,
    token: 'root',
    workers: 1,
    snapshots: true,
    dashboards: [
      write({ panels: [{ sql: USERS }, { sql: 'select * from sessions' }] }, join(folder, 'd.yml')),
    ],
    policy: policyOf({
      support: HIDE,
      acme: { databases: ['acme.db'] },
      today: { past: false },
      typo: { hide: ['x'] },
    }),
    logger: { debug: keep, info: keep, warn: keep, error: keep },
  });
  afterAll(() => running.close());
  const server = new Client(running.url);
  const get = (role, path) => server.get(path, as(role));
  const sql = `sql=${encodeURIComponent(USERS)}`;

  test('the token picks the role, and one connection serves each its own', async () => {
    for (const [role, password] of [
      ['root', 'hunter4'],
      ['support', null],
      ['acme', 'hunter4'],
      ['support', null],
    ]) {
      const { body } = await get(role, `/db/acme.db/query?${sql}`);
      expect([body.rows, body.warnings?.length]).toEqual([
        [{ name: 'Ann', password }],
        password ? undefined : 1,
      ]);
    }
    expect(refusal(await get('nobody', '/databases'))).toBe('401 UNAUTHORIZED');
    expect((await get('typo', `/db/acme.db/query?${sql}`)).body.error.message).toContain(
      '"x" in hide matches no',
    );
    expect(lines).toContainEqual(expect.objectContaining({ path: '/db/acme.db/query', role: 'support' }));
  });

  test.for([
    [`query?${sql}&at=txid:1`, 200, 403],
    [`query?${sql}&format=csv`, 200, 200],
    ['query?sql=select+*+from+a.users&attach={"a":"txid:1"}', 200, 403],
    ["query?sql=pragma+litestream_time='txid:1'", 400, 403],
    ['query?sql=select+*+from+litestream_history_users', 200, 403],
    ['query?sql=select+*+from+litestream_history_sessions', 403, 403],
    ['query?sql=select+*+from+litestream_points', 200, 403],
    ['query?sql=select+*+from+dbstat', 403, 403],
    ['dashboard?name=d', 200, 200],
    ['dashboard?name=d&at=txid:1', 200, 403],
    ['schema', 200, 200],
    ['status', 200, 200],
    ['info', 200, 200],
    ['history', 200, 403],
    [`history/series?${sql}`, 200, 403],
    ['find?condition=1', 200, 403],
    ['history/rows?rows=users', 403, 403],
    ['diff?from=txid:1', 403, 403],
    ['diff/rows?from=txid:1&table=users', 403, 403],
    ['diff/undo?from=txid:1', 403, 403],
    ['snapshot/3.db', 403, 403],
    ['snapshot/latest.db', 403, 403],
  ])('%s keeps to the role, or is refused', async ([route, forSupport, withoutPast]) => {
    const [support, today] = [
      await get('support', `/db/acme.db/${route}`),
      await get('today', `/db/acme.db/${route}`),
    ];
    expect([support.status, today.status]).toEqual([forSupport, withoutPast]);
    expect(JSON.stringify(support.body)).not.toContain('hunter');
    expect(JSON.stringify(today.body)).not.toMatch(/hunter[13]/);
    expect((await get('acme', `/db/acme.db/${route}`)).status).not.toBe(403);
    const [rival, none] = [
      await get('acme', `/db/rival.db/${route}`),
      await get('acme', `/db/other.db/${route}`),
    ];
    expect(JSON.stringify([rival.status, rival.body])).toBe(
      JSON.stringify([404, none.body]).replace('other', 'rival'),
    );
  });

  test('history shows nothing of a change to a hidden column', async () => {
    const { body } = await server.post(
      '/db/acme.db/query',
      { sql: 'select name, password, _changed from litestream_history_users', rowMode: 'array' },
      as('support'),
    );
    expect(body.rows).toEqual([
      ['ann', null, null],
      ['Ann', null, '["name"]'],
    ]);
    const series = await get('support', `/db/acme.db/history/series?${sql}`);
    expect(series.body.rows.map(({ values }) => values)).toEqual([
      ['ann', null],
      ['Ann', null],
    ]);
    const found = await server.post(
      '/db/acme.db/find',
      { condition: "password = 'hunter4' from users" },
      as('support'),
    );
    expect(found.body.outcome).toBe('never');
  });

  test('a role hears nothing of other tenants', async () => {
    expect((await get('acme', '/databases')).body).toEqual({ databases: ['acme.db'] });
    expect((await get('acme', '/fleet')).body.databases).toMatchObject([{ name: 'acme.db' }]);
    expect((await get('acme', '/db/acme.db/status')).body).not.toHaveProperty('cacheBytes');
    expect(refusal(await get('acme', '/metrics'))).toBe('403 FORBIDDEN');
    expect((await get('root', '/metrics')).status).toBe(200);
    expect(refusal(await server.send('POST', '/db/acme.db/verify', {}, as('support')))).toBe('403 FORBIDDEN');
    const across = (role) =>
      server.post(
        '/across',
        // biome-ignore lint/suspicious/noThenProperty: the field's name
        { sql: USERS, then: 'select count(*) n, count(password) p from results' },
        as(role),
      );
    expect((await across('root')).body.rows).toEqual([{ n: 2, p: 2 }]);
    expect((await across('acme')).body.rows).toEqual([{ n: 1, p: 1 }]);
    expect((await across('support')).body.rows).toEqual([{ n: 2, p: 0 }]);
  });

  test('the schema and the permissions are the role’s', async () => {
    expect((await get('support', '/db/acme.db/schema')).body.tables).toMatchObject([
      { name: 'users', columns: [{ isKey: true }, { hidden: false }, { name: 'password', hidden: true }] },
    ]);
    expect((await get('support', '/whoami')).body).toMatchObject({
      role: 'support',
      may: { past: true, diff: false },
    });
    expect((await get('root', '/whoami')).body).toMatchObject({ role: null, may: { diff: true } });
  });

  test('live queries and libSQL keep to it, and a baton serves no other role', async () => {
    const live = await server.events('GET', `/db/acme.db/live?${sql}`, undefined, as('support'));
    expect((await live.next('result')).rows).toEqual([{ name: 'Ann', password: null }]);
    live.leave();
    const client = createClient({ url: `${server.url}/db/acme.db/`, authToken: 'support' });
    expect((await client.batch([USERS], 'read'))[0].rows).toMatchObject([{ password: null }]);
    await expect(client.execute('select * from sessions')).rejects.toMatchObject({ code: 'FORBIDDEN' });
    const pipeline = (role, baton, sql) =>
      server.post(
        '/db/acme.db/v2/pipeline',
        { baton, requests: [{ type: 'execute', stmt: { sql } }] },
        as(role),
      );
    const { baton } = (await pipeline('root', null, 'create temp table kept as select * from users')).body;
    expect(refusal(await pipeline('support', baton, 'select * from kept'))).toBe('400 STREAM_EXPIRED');
  });
});

test.for([
  [{ a: { hide: ['users.pasword'] } }, /"users.pasword" in hide matches no/],
  [{ a: { databases: ['other.db'] } }, /may not read this database/],
  [{ a: {}, b: { token: 'a' } }, /the role a has the same token/],
  [{ root: {} }, /LITETAP_TOKEN has the same token/],
  [{ a: { token: 'a b' } }, /line 1: the token must be printable/],
])('a bad policy stops the start: %j', async ([roles, message]) => {
  await expect(start((await build()).store, { token: 'root', policy: policyOf(roles) })).rejects.toThrow(
    message,
  );
});

test('reading the policy again ends what a changed token has open, and a bad file changes nothing', async () => {
  const replica = await build();
  const policy = policyOf({ gone: {}, narrowed: {}, same: { hide: ['*.password'] } });
  const server = await start(replica.store, { policy });
  const lives = await Promise.all(
    ['gone', 'narrowed', 'same'].map((role) => server.events('POST', '/live', { sql: USERS }, as(role))),
  );
  const tx = await createClient({ url: server.url, authToken: 'narrowed' }).transaction('read');
  await tx.execute(USERS);

  write('roles: [', policy);
  await expect(server.reloadPolicy()).rejects.toThrow(/line 1/);
  expect((await server.query(USERS, {}, as('gone'))).status).toBe(200);

  policyOf({ narrowed: HIDE, same: { hide: ['*.password'] } }, policy);
  await server.reloadPolicy();
  for (const live of lives.slice(0, 2))
    expect(await live.next('error')).toMatchObject({ error: { code: 'FORBIDDEN' } });
  await expect(tx.execute(USERS)).rejects.toMatchObject({ code: 'STREAM_EXPIRED' });
  expect(refusal(await server.query(USERS, {}, as('gone')))).toBe('401 UNAUTHORIZED');
  expect((await server.query(USERS, {}, as('narrowed'))).body.rows).toMatchObject([{ password: null }]);

  await lives[2].next('result');
  await replica.commit("update users set name = 'Anne'");
  expect((await lives[2].next('result')).rows).toEqual([{ name: 'Anne', password: null }]);
  await replica.commit('alter table users rename password to secret; alter table sessions add password');
  expect((await lives[2].next('error')).error.message).toContain('renamed to users.secret');
  policyOf({ same: { hide: ['*.password'] } }, policy);
  await server.reloadPolicy();
  expect(refusal(await server.query('select * from users', {}, as('same')))).toBe('403 FORBIDDEN');
});

test('the command takes a policy, and reads it again on SIGHUP', async () => {
  const policy = policyOf({ first: { hide: ['customers.email'] } });
  const child = spawn(process.execPath, [
    'dist/cli/main.js',
    'serve',
    fixture('shop').url,
    '--port',
    '0',
    '--policy',
    policy,
  ]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines = [];
  createInterface({ input: child.stderr }).on('line', (line) => lines.push(JSON.parse(line)));
  await expect.poll(() => lines.find(({ msg }) => msg === 'listening'), PATIENT).toBeDefined();
  const server = new Client(lines.find(({ msg }) => msg === 'listening').url);
  write('roles: { b: { token: second-secret } }', policy);
  child.kill('SIGHUP');
  await expect
    .poll(async () => (await server.query('select 1', {}, as('second-secret'))).status, PATIENT)
    .toBe(200);
  await expect.poll(() => lines.at(-1), PATIENT).toMatchObject({ role: 'b' });
  expect(JSON.stringify(lines)).not.toContain('second-secret');
});
