// The backup commands as a user runs them: what they print, and how they exit.
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runCli, scratchFolder, startCli } from '../cli/support.js';
import { addTenant } from '../directory/support.js';
import { fixture } from '../support/fixtures.mjs';
import { MemoryStore } from '../support/memory-store.js';
import { insertRows } from '../support/reader.js';
import { flipBit, replicaOf, sha256Of, urlOf } from './support.js';

const shop = fixture('shop');
const newest = { txid: shop.latest.txid, time: shop.latest.time };

async function json(...args: string[]) {
  return JSON.parse((await runCli([...args, '--format', 'json'])).stdout);
}

test('info prints the facts, as text and as JSON', async () => {
  expect((await runCli(['info', shop.url])).stdout).toMatch(/^newest +txid:0000000000000007 .* ago$/m);
  expect(await json('info', shop.url)).toMatchObject({ newest, pageSize: 4096, files: shop.files.length });
});

describe('history', () => {
  const GONE = 'not exists (select 1 from orders where id = 10)';

  test('lists points', async () => {
    expect(await json('history', shop.url, '--since', 'txid:7')).toMatchObject([newest]);
    const { stdout } = await runCli(['history', shop.url, '--until', 'txid:2', '--format', 'csv']);
    expect(stdout.trim().split('\n')).toHaveLength(3);
  });

  test('--sql prints a result when it changes', async () => {
    const args = ['history', shop.url, '--sql', 'select status from orders where id = 10'];
    expect((await runCli(args)).stdout).toMatch(/0001 +cancelled\n.*0006 +\(no rows\)\n$/);
    expect(await json(...args)).toMatchObject([{ rows: [{ status: 'cancelled' }] }, { rows: [] }]);
  });

  test('--find prints both points and the way to an earlier match, and exits 1 if it finds nothing', async () => {
    const found = await runCli(['history', shop.url, '--find', GONE]);
    expect(found).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/txid:0+6 .*txid:0+5 .*--before txid:0+5/s),
    });
    const none = await runCli(['history', shop.url, '--find', GONE, '--until', 'txid:5', '--format', 'json']);
    expect([none.code, JSON.parse(none.stdout).outcome]).toEqual([1, 'never']);
  });
});

describe('verify', () => {
  test('exits 0 with one line when the backup is sound', async () => {
    const stdout = expect.stringMatching(/^sound: txid:0+7 .*\n$/);
    expect(await runCli(['verify', shop.url])).toEqual({ code: 0, stdout, stderr: '' });
  });

  test('exits 1 when it is damaged or stale', async () => {
    const replica = await replicaOf(['create table t (x)', 'insert into t values (1)']);
    const stale = await runCli([
      'verify',
      await urlOf(replica.store),
      '--max-age',
      '10m',
      '--format',
      'json',
    ]);
    expect([stale.code, JSON.parse(stale.stdout).status]).toEqual([1, 'stale']);
    flipBit(replica.store, replica.key(0, 2), -1);
    const { code, stdout } = await runCli(['verify', await urlOf(replica.store)]);
    expect(code).toBe(1);
    expect(stdout).toContain(`file: ${replica.key(0, 2)}: it fails its checksum`);
    expect(stdout).toContain('last good point: txid:0000000000000001');
  });

  test('a failed check is not called damage, and every row of a check counts', async () => {
    const url = await urlOf((await replicaOf(['create table t (x); insert into t values (1), (0)'])).store);
    const { code, stdout } = await runCli(['verify', url, '--check', 'select x from t']);
    expect(code).toBe(1);
    expect(stdout).toMatch(
      /^failed a check: 1 fault at txid:0+1 .*, which is intact;.*\n {2}check: .*row 2.*\n$/,
    );
    const json = await runCli(['verify', url, '--check', 'select x from t', '--format', 'json']);
    expect(JSON.parse(json.stdout).status).toBe('damaged');
  });

  test('exits 2 when it could not check', async () => {
    const empty = await urlOf(new MemoryStore());
    for (const args of [[empty], [shop.url, '--at', 'nonsense'], [shop.url, '--max-age', 'soon']]) {
      const stderr = expect.stringMatching(/^litetap: .*\n$/);
      expect(await runCli(['verify', ...args])).toEqual({ code: 2, stdout: '', stderr });
    }
  });

  test('--all-databases tags each result, and exits 1 if any is damaged', async () => {
    const store = new MemoryStore();
    for (const name of ['a.db', 'eu/b.db']) await addTenant(store, name);
    const sound = await runCli(['verify', await urlOf(store), '--all-databases']);
    expect(sound).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^a\.db: sound.*\neu\/b\.db: sound.*\n2 databases: 2 sound\n$/),
    });
    flipBit(store, store.keys()[0] as string, -1);
    const damaged = await runCli(['verify', await urlOf(store), '--all-databases', '--format', 'json']);
    expect(damaged.code).toBe(1);
    expect(JSON.parse(damaged.stdout)).toMatchObject([
      { database: 'a.db', status: 'damaged' },
      { database: 'eu/b.db', status: 'sound' },
    ]);
  });
});

test('diff keeps values exact in JSON, and text from acting on a terminal', async () => {
  const { store } = await replicaOf([
    'create table t (id integer primary key, v); insert into t values (1, 1)',
    "update t set v = 1.0; insert into t values (2, char(27) || '[2J'), (3, x'00ff'), (9007199254740993, null)",
  ]);
  const args = ['diff', await urlOf(store), '--from', 'txid:1'];
  const lines = (await runCli([...args, '--format', 'ndjson'])).stdout.trim().split('\n');
  expect(lines).toHaveLength(4);
  expect(lines[0]).toBe(
    '{"type":"update","table":"t","key":{"id":1},"old":{"id":1,"v":1},"new":{"id":1,"v":1.0},"changed":["v"]}',
  );
  expect(lines[3]).toContain('9007199254740993');
  expect(await json(...args)).toEqual(lines.map((line) => JSON.parse(line)));
  const table = await runCli(args);
  expect(table.stdout).toMatch(/^update +t +id=1 +v=1 +v=1\.0$/m);
  expect(table.stderr).toBe('changes: 3 inserted, 1 updated\n');
  const sql = await runCli([...args, '--format', 'sql']);
  expect(sql.stdout).toMatch(/COMMIT;\n$/);
  expect(table.stdout + sql.stdout).not.toContain('\x1b');
});

test('restore writes the file, and replaces it only with --force', async () => {
  const path = join(await scratchFolder(), 'app.db');
  const args = ['restore', shop.url, '-o', path];
  expect(await json(...args, '--txid', '3')).toMatchObject({
    restored: true,
    path,
    txid: '0000000000000003',
  });
  expect(await runCli(args)).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') });
  expect(await runCli([...args, '--if-not-exists'])).toMatchObject({ code: 0 });
  expect(await sha256Of(path)).toBe(shop.states[2]?.sha256);
  expect((await runCli([...args, '--force'])).stdout).toMatch(/^restored txid:0+7 /);
  expect(await sha256Of(path)).toBe(shop.latest.sha256);
});

/** Just enough of S3 to serve one file, and to hang in the middle of it. */
async function stallingBucket() {
  const replica = await replicaOf([insertRows(1, 3000, 'v1')], { layout: 'bucket', prefix: 'app/' });
  const [key, file] = [replica.key(0, 1), replica.encode(1)];
  const server = createServer(({ url = '', headers }, response) => {
    const [start = 0, end = 0] = headers.range?.match(/\d+/g)?.map(Number) ?? [];
    const prefix = new URL(url, 'http://localhost').searchParams.get('prefix');
    if (prefix !== null) {
      const entry = `<Contents><Key>${key}</Key><Size>${file.length}</Size><ETag>"1"</ETag></Contents>`;
      response.end(
        `<ListBucketResult><IsTruncated>false</IsTruncated>${key.startsWith(prefix) ? entry : ''}</ListBucketResult>`,
      );
    } else if (start > 2 ** 20 && end - start >= 2 ** 19 && end < file.length - 1) server.emit('stalled');
    else {
      response.writeHead(206, { 'content-range': `bytes ${start}-${end}/${file.length}`, etag: '"1"' });
      response.end(file.subarray(start, end + 1));
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `s3://backups/app?endpoint=http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, stalled: once(server, 'stalled') };
}

test.for([
  ['SIGINT', 'restore', 130],
  ['SIGINT', 'verify', 130],
  ['SIGHUP', 'restore', 129],
] as const)('%s stops %s with status %d, and leaves no file', async ([signal, command, code]) => {
  const [{ url, stalled }, folder] = [await stallingBucket(), await scratchFolder()];
  const env = { AWS_ACCESS_KEY_ID: 'dummy', AWS_SECRET_ACCESS_KEY: 'dummy', TMPDIR: folder };
  const running = startCli(
    [command, url, ...(command === 'restore' ? ['-o', join(folder, 'app.db')] : [])],
    env,
  );
  await Promise.race([stalled, running.finished]);
  running.child.kill(signal);
  expect(await running.finished).toEqual({ code, stdout: '', stderr: '' });
  expect(await readdir(folder)).toEqual([]);
});
