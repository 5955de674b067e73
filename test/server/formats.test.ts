import { expect, test } from 'vitest';
import { quietLogger } from '../formats/v03/support.js';
import { TAGS, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { refusal, start } from './client.js';

const path = (fields: Record<string, string>) => `/query?${new URLSearchParams(fields)}`;

test('GET gives CSV, JSON and NDJSON, in which text stays text and numbers keep their value', async () => {
  const replica = await TaggedReplica.create(4);
  const server = await start(replica.store);
  const sql = "select ? as a, 1 << 60 as i, 1152921504606846976.0 as r, null as a, x'01' as b";
  const get = async (fields: object) => {
    const response = await fetch(server.url + path({ sql, params: '["=1+1"]', ...fields }));
    expect(response.headers.get('litetap-txid')).toBe(hexTxid(1));
    return [response.headers.get('content-type'), await response.text()];
  };
  const object =
    '{"a":"=1+1","i":1152921504606846976,"r":1.152921504606847e+18,"a:1":null,"b":{"$blob":"AQ=="}}';
  expect(await get({ format: 'csv' })).toEqual([
    'text/csv; charset=utf-8',
    "a,i,r,a,b\n'=1+1,1152921504606846976,1.152921504606847e+18,,x'01'\n",
  ]);
  expect((await get({ format: 'csv', csvGuard: 'false' }))[1]).toContain('\n=1+1,');
  expect(await get({ format: 'json' })).toEqual(['application/json', `[\n  ${object}\n]\n`]);
  expect(await get({ format: 'ndjson' })).toEqual(['application/x-ndjson', `${object}\n`]);
  expect((await get({ rowMode: 'array' }))[1]).toContain(
    '"rows":[["=1+1",{"$int":"1152921504606846976"},1.152921504606847e+18,null,{"$blob":"AQ=="}]]',
  );
  expect((await server.post('/query?format=csv&_=1', { sql: 'select id from t where 0' })).body).toBe('id\n');
  // Given a length, DuckDB would read ranges, each of which runs the query again.
  expect((await server.send('HEAD', '/query?sql=select+1&format=csv')).headers).not.toHaveProperty(
    'content-length',
  );
  for (const search of ['format=xml', 'sql=select+2', 'att=yesterday', 'truncate=maybe'])
    expect(refusal(await server.get(`/query?sql=select+1&${search}`))).toBe('400 INVALID_ARGUMENT');
  for (const headers of [{ host: 'other.example' }, { 'sec-fetch-site': 'cross-site' }] as Record<
    string,
    string
  >[])
    expect(refusal(await server.get('/query?sql=select+1', headers))).toBe('403 FORBIDDEN');
});

test('a result past the limits gives its first rows to a caller that asks, and says so', async () => {
  const replica = await TaggedReplica.create(3);
  const server = await start(replica.store, { maxRows: 3, limits: { resultBytes: 2000 } });
  const sql = 'select id from t';
  const rows = [{ id: 1 }, { id: 2 }, { id: 3 }];
  const live = await server.events('POST', '/live', { sql, truncate: true });
  expect(await live.next('result')).not.toHaveProperty('truncated');
  await replica.commit('insert into t (id) values (4)');
  expect(await live.next('result')).toMatchObject({ rows, truncated: true });

  expect(refusal(await server.query(sql))).toBe('422 LIMIT_EXCEEDED');
  expect((await server.query(sql, { truncate: true })).body).toMatchObject({
    rows,
    truncated: true,
    txid: hexTxid(2),
  });
  expect((await server.query('select id, pad from t', { truncate: true })).body).toMatchObject({
    rows: rows.slice(0, 2),
    truncated: true,
  });
  expect(await server.get(path({ sql, format: 'csv', truncate: 'true' }))).toMatchObject({
    body: 'id\n1\n2\n3\n',
    headers: { 'litetap-truncated': 'true' },
  });
});

test('a time is read in the zone of the request or the server, and one still to come has a warning', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(2);
  const server = await start(replica.store, { timeZone: 'Asia/Tokyo', logger: quietLogger() });
  const wall = (hours: number) => new Date(replica.timeOf(1) + hours * 3_600_000).toISOString().slice(0, -1);
  const { body } = await server.query(TAGS, { at: wall(9) });
  expect([body.txid, body.warnings]).toEqual([hexTxid(1), undefined]);
  expect((await server.query(TAGS, { at: wall(-5), timeZone: 'Etc/GMT+5' })).body.txid).toBe(hexTxid(1));
  expect((await server.query(TAGS, { at: wall(9), timeZone: 'Mars' })).status).toBe(400);

  const warning = expect.stringMatching(/2998-12-31T15:00:00.000Z is in the future.*Asia\/Tokyo/);
  const at = '2999-01-01 00:00';
  expect((await server.query(TAGS, { at })).body).toMatchObject({ ...replica.at(2), warnings: [warning] });
  expect((await server.get(path({ sql: TAGS, at, format: 'csv' }))).headers['litetap-warning']).toEqual(
    warning,
  );
  expect((await (await server.events('POST', '/live', { sql: TAGS, at })).next('result')).warnings).toEqual([
    warning,
  ]);
});
