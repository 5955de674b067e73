// How a verdict reaches those who watch for it: age, heartbeats and metrics.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { verify, verifyAll, verifyMetrics } from '../../src/index.js';
import { runCli } from '../cli/support.js';
import { addTenant } from '../directory/support.js';
import { all, flipBit, recorder, replicaOf, urlOf } from '../service/support.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure } from '../support/reader.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

test.for([
  [
    'ten days ahead, and the store has had nothing for three',
    10 * DAY,
    -3 * DAY,
    /clock is ahead of the store's/,
  ],
  ['in the past by now, but after its upload', -HOUR / 2, -3 * DAY, /clock is ahead of the store's/],
  ['ten days ahead, as is its file', 10 * DAY, 10 * DAY, /clock is ahead of this machine's/],
  ['ten days ahead, and has just been uploaded', 10 * DAY, 0, undefined],
  ['a little ahead', 90_000, 90_000, undefined],
] as const)('`maxAge` where the newest transaction is dated %s', async ([, dated, uploaded, problem]) => {
  const replica = await replicaOf(['create table t (x)']);
  replica.publish(0, 1, 1, { time: Date.now() + dated, uploaded: Date.now() + uploaded });
  expect(await verify(replica.store, { maxAge: HOUR, quick: true })).toMatchObject(
    problem
      ? { status: 'stale', faults: [{ message: expect.stringMatching(problem) }] }
      : { status: 'sound' },
  );
});

/** Answers with `statuses` in turn, and then with 200. */
async function deadMansSwitch(...statuses: number[]) {
  const heard: string[] = [];
  const server = createServer(({ method, url, headers }, response) => {
    heard.push([method, url, headers.authorization].filter(Boolean).join(' '));
    response.writeHead(statuses.shift() ?? 200, { location: '/moved' }).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return {
    server,
    heard,
    heartbeat: `http://127.0.0.1:${(server.address() as AddressInfo).port}/ping/s3cret?k=1`,
  };
}

describe('a heartbeat', () => {
  const quick = { quick: true, retry: { backoff: 0 } };

  test('goes out only for a sound backup', async () => {
    const [replica, { heard, heartbeat }] = [await replicaOf(['create table t (x)']), await deadMansSwitch()];
    await verify(replica.store, { ...quick, heartbeat, maxAge: 1 });
    await failure(verify(new MemoryStore(), { ...quick, heartbeat }));
    expect(heard).toEqual([]);
    const report = await verify(replica.store, {
      ...quick,
      heartbeat: heartbeat.replace('//', '//me:p%40ss@'),
    });
    expect(report.heartbeat).toBe('sent');
    expect(heard).toEqual([`GET /ping/s3cret?k=1 Basic ${btoa('me:p@ss')}`]);
  });

  test('goes out once for a directory, if every database is sound', async () => {
    const [store, { heard, heartbeat }] = [new MemoryStore(), await deadMansSwitch()];
    for (const name of ['a.db', 'b.db']) await addTenant(store, name);
    await all(verifyAll(store, { ...quick, heartbeat }));
    flipBit(store, store.keys()[0] as string, 0);
    await all(verifyAll(store, { ...quick, heartbeat }));
    expect(heard).toHaveLength(1);
  });

  test('is tried again, follows a redirect, and never shows its URL', async () => {
    const { store } = await replicaOf(['create table t (x)']);
    const { server, heard, heartbeat } = await deadMansSwitch(503, 302, 200, 404);
    const { logger, warnings } = recorder();
    const send = () => verify(store, { ...quick, heartbeat, logger });
    expect([(await send()).heartbeat, heard.at(-1)]).toEqual(['sent', 'GET /moved']);
    expect(await send()).toMatchObject({ status: 'sound', heartbeat: 'failed' });
    await once(server.close(), 'close');
    await send();
    expect(warnings).toEqual([
      'the heartbeat was not delivered: HTTP status 404',
      'the heartbeat was not delivered: the connection failed (ECONNREFUSED)',
    ]);
    expect((await failure(verify(store, { heartbeat: 'ftp://s3cret' }))).message).not.toContain('s3cret');
  });
});

test('metrics keep a name as text', async () => {
  const text = await verifyMetrics([{ url: 's3://b', database: 'a"\\\n.db', status: 'unchecked' }]);
  expect(text).toContain('litetap_verify_success{url="s3://b",database="a\\"\\\\\\n.db"} 0\n');
});

test('--format prometheus has the same labels whether or not it could check', async () => {
  const [replica, { heard, heartbeat }] = [await replicaOf(['create table t (x)']), await deadMansSwitch()];
  const url = await urlOf(replica.store);
  const run = (...flags: string[]) =>
    runCli(['verify', url, '--quick', '--format', 'prometheus', ...flags], {
      env: { LITETAP_HEARTBEAT_URL: heartbeat },
    });
  const [sound, unchecked] = await Promise.all([run(), run('--txid', '9')]);
  expect(sound).toMatchObject({ code: 0, stderr: '' });
  expect(sound.stdout).toContain(`litetap_verify_success{url="${url}"} 1\n`);
  expect(sound.stdout).toContain(
    `litetap_verify_point_timestamp_seconds{url="${url}"} ${replica.timeOf(1) / 1000}\n`,
  );
  expect(unchecked).toMatchObject({ code: 2, stderr: expect.stringContaining('could not check') });
  expect(unchecked.stdout).toContain(`litetap_verify_success{url="${url}"} 0\n`);
  expect(unchecked.stdout).toContain(`litetap_verify_status{url="${url}",status="unchecked"} 1\n`);
  expect(heard).toHaveLength(1);
});
