import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { restore } from '../../src/index.js';
import type { Store } from '../../src/store/store.js';
import { oldFixture } from '../formats/v03/support.js';
import { fixture } from '../support/fixtures.mjs';
import { TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { refusal, start } from './client.js';

const OPTIONS = { snapshots: true, pollInterval: 3_600_000 };

async function restored(source: Store | string, at = 'latest'): Promise<Buffer> {
  const folder = mkdtempSync(join(tmpdir(), 'litetap-snapshot-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  await restore(source, join(folder, 'db'), { at });
  return readFileSync(join(folder, 'db'));
}

const bytesOf = async (response: Response) => Buffer.from(await response.arrayBuffer());

const REPLICAS = {
  'pages of 512 bytes': fixture('page-512').url,
  'pages of 64 KiB': fixture('page-65536').url,
  'Litestream 0.3': oldFixture('plain').store,
};

test.each(Object.entries(REPLICAS))('latest.db leads to the file that restore writes: %s', async (_, url) => {
  const server = await start(url, OPTIONS);
  const response = await fetch(`${server.url}/snapshot/latest.db`);
  expect(response.url).toBe(`${server.url}/snapshot/${(await server.get('/status')).body.txid}.db`);
  expect((await bytesOf(response)).equals(await restored(url))).toBe(true);
});

test('ranges, HEAD and conditions, reading only what is asked for', async () => {
  const replica = await TaggedReplica.create(3000);
  await replica.advanceTo(3);
  const server = await start(replica.store, OPTIONS);
  const whole = await restored(replica.store, 'txid:2');
  const size = whole.length;
  const get = (headers: Record<string, string>) => fetch(`${server.url}/snapshot/2.db`, { headers });
  const head = await server.send('HEAD', `/snapshot/${hexTxid(2)}.db`);
  expect(head).toMatchObject({
    status: 200,
    headers: { 'content-length': `${size}`, 'accept-ranges': 'bytes' },
  });
  const etag = head.headers.etag as string;

  replica.store.takeCost();
  await bytesOf(await get({ range: 'bytes=1000000-1000099' }));
  expect(replica.store.takeCost()).toMatchObject({ reads: 1, bytes: expect.toSatisfy((n) => n < 5000) });
  for (const [range, start, end] of [
    ['0-99', 0, 100],
    ['4095-4096', 4095, 4097],
    ['5000-2200000', 5000, 2_200_001],
    ['-10', size - 10, size],
    [`${size - 1}-${size + 99}`, size - 1, size],
    ['3000000-', 3_000_000, size],
  ] as const) {
    const response = await get({ range: `bytes=${range}`, 'if-range': etag, 'if-match': etag });
    expect([response.status, response.headers.get('content-range')]).toEqual([
      206,
      `bytes ${start}-${end - 1}/${size}`,
    ]);
    expect((await bytesOf(response)).equals(whole.subarray(start, end))).toBe(true);
  }
  const changed = await get({ range: 'bytes=0-9', 'if-range': '"other"' });
  expect([changed.status, (await bytesOf(changed)).equals(whole)]).toEqual([200, true]);
  const outside = await get({ range: `bytes=${size}-` });
  expect([outside.status, outside.headers.get('content-range')]).toEqual([416, `bytes */${size}`]);
  expect((await get({ 'if-none-match': etag })).status).toBe(304);
  expect((await get({ 'if-match': '"other"' })).status).toBe(412);
  expect((await server.send('HEAD', '/snapshot/3.db')).headers.etag).not.toBe(etag);
});

test('a download survives compaction in few requests, and one that fails never looks whole', async () => {
  const replica = await TaggedReplica.create(9000);
  await replica.advanceTo(2);
  const [server, unlucky] = [await start(replica.store, OPTIONS), await start(replica.store, OPTIONS)];
  const whole = await restored(replica.store);
  let reads = 0;
  replica.store.intercept = ({ operation }) =>
    operation === 'read' && ++reads > 6 ? 'STORE_DENIED' : undefined;
  const broken = await fetch(`${unlucky.url}/snapshot/2.db`);
  await expect(bytesOf(broken).then(() => broken.status)).rejects.toThrow();

  replica.store.intercept = undefined;
  replica.snapshot();
  replica.remove(0);
  replica.store.takeCost();
  expect((await bytesOf(await fetch(`${server.url}/snapshot/2.db`))).equals(whole)).toBe(true);
  expect(replica.store.takeCost().reads).toBeLessThan(60);
  await server.untilMetric('http_requests_in_flight', 0);
});

test('it is off by default, and has no file for a state that does not exist', async () => {
  const replica = await TaggedReplica.create(4);
  const off = await (await start(replica.store)).get('/snapshot/latest.db');
  expect([refusal(off), off.body.error.message]).toEqual([
    '404 NOT_FOUND',
    expect.stringContaining('--snapshots'),
  ]);
  const server = await start(replica.store, OPTIONS);
  await replica.advanceTo(3);
  replica.publish(1, 2, 3);
  replica.remove(0, 2, 3);
  expect(refusal(await server.get('/snapshot/2.db'))).toBe('404 POINT_UNAVAILABLE');
  expect(refusal(await server.get('/snapshot/1.db-wal'))).toBe('404 NOT_FOUND');
  expect(refusal(await server.get('/snapshot/latest.db?at=yesterday'))).toBe('400 INVALID_ARGUMENT');
});
