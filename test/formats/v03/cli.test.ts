import { once } from 'node:events';
import { readdir, readFile, rm, truncate, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { generateX25519Identity } from 'age-encryption';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runCli, startCli } from '../../cli/support.js';
import { sha256 } from './primary.mjs';
import { iso, oldFixture, scratchFolder } from './support.js';

/** A replica on disk, and the command line with a temporary folder of its own. */
async function setUp(name: 'plain' | 'encrypted' = 'plain') {
  const fixture = oldFixture(name);
  const [folder, temporary, work] = [await fixture.onDisk(), await scratchFolder(), await scratchFolder()];
  const run = async (args: string[], { stdin = '', env = {} } = {}) => {
    const finished = await runCli(args, { stdin, env: { TMPDIR: temporary, ...env } });
    expect(await readdir(temporary)).toEqual([]);
    return finished;
  };
  const notice = new RegExp(`^litetap.* 0\\.3 replica.* rebuilding .* in ${temporary}\n$`);
  const url = pathToFileURL(folder).href;
  return { ...fixture, folder, temporary, work, url, run, notice: expect.stringMatching(notice) };
}

const JSON_FORMAT = ['--format', 'json'];

describe('query', () => {
  test('answers now and in the past, and says only that it rebuilds', async () => {
    const { url, run, query, states, latest, notice } = await setUp();
    const past = states[2] ?? latest;
    for (const [state, flags] of [
      [latest, []],
      [past, ['--at', iso(past.time)]],
    ] as const) {
      const { code, stdout, stderr } = await run(['query', url, query, ...flags, ...JSON_FORMAT]);
      expect({ code, rows: JSON.parse(stdout), stderr }).toEqual({
        code: 0,
        rows: state.rows,
        stderr: notice,
      });
    }
  });

  test('says nothing when the cache folder has the point', async () => {
    const { url, run, query, work } = await setUp();
    const first = await run(['query', url, query, '--cache-dir', work]);
    expect(first.stderr).toContain(`in ${work}`);
    expect(await run(['query', url, query, '--cache-dir', work])).toEqual({ ...first, code: 0, stderr: '' });
  });

  test.each([
    [['--txid', '1'], 'has no TXIDs; choose a time'],
    [['--at', '2001-01-01'], 'the earliest time in it is'],
  ])('refuses %j', async (flags, words) => {
    const { url, run } = await setUp();
    const stderr = expect.stringContaining(words);
    expect(await run(['query', url, 'select 1', ...flags])).toEqual({ code: 1, stdout: '', stderr });
  });
});

test('the shell travels, and says that the present is not followed', async () => {
  const { url, run, query, states, latest } = await setUp();
  const stdin = `${query};\n.at ${iso(states[1]?.time ?? 0)}\n${query};\n`;
  const { code, stdout, stderr } = await run(['shell', url, '--format', 'ndjson'], { stdin });
  expect(code).toBe(0);
  const rows = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(rows).toEqual([...latest.rows, ...(states[1]?.rows ?? [])]);
  expect(stderr.match(/rebuilding/g)).toHaveLength(1);
  expect(stderr.match(/not followed/g)).toHaveLength(1);
});

test('watch fails rather than show an old answer as live', async () => {
  const { url, run, query } = await setUp();
  const { code, stderr } = await run(['watch', url, query, '--max-lag', '1s']);
  expect(code).toBe(1);
  expect(stderr.trim().split('\n').at(-1)).toMatch(/may be .* behind.* not followed/);
});

test('info shows generations and times, and rebuilds nothing', async () => {
  const { url, run, latest } = await setUp();
  const { code, stdout, stderr } = await run(['info', url]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('(Litestream 0.3)');
  expect(stdout).toContain(`newest    ${iso(latest.time)}, `);
  expect(stdout.match(/^[0-9a-f]{16} /gm)).toHaveLength(2);
  expect(JSON.parse((await run(['info', url, ...JSON_FORMAT])).stdout)).toMatchObject({ format: '0.3' });
});

test('restore writes the bytes that Litestream does', async () => {
  const { url, run, states, latest, work } = await setUp();
  const output = join(work, 'app.db');
  expect(await run(['restore', url, '-o', output])).toMatchObject({ code: 0, stderr: '' });
  expect(sha256(await readFile(output))).toBe(latest.sha256);
  await run(['restore', url, '-o', output, '--force', '--at', iso(states[4]?.time ?? 0)]);
  expect(sha256(await readFile(output))).toBe(states[4]?.sha256);
  expect(await readdir(work)).toEqual(['app.db']);
});

describe('verify', () => {
  test('exits 0 when sound, and 1 when stale', async () => {
    const { url, run, latest, notice } = await setUp();
    const stdout = expect.stringMatching(`^sound: ${iso(latest.time)}; `);
    expect(await run(['verify', url, '--all'])).toEqual({ code: 0, stdout, stderr: notice });
    expect(await run(['verify', url, '--quick'])).toEqual({ code: 0, stdout, stderr: '' });
    expect(await run(['verify', url, '--quick', '--max-age', '1ms'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^stale: /),
    });
  });

  test.each([
    ['gap', (path: string) => rm(path)],
    ['file', (path: string) => truncate(path, 50)],
  ])('exits 1 on a %s fault, and names a last good point that restores', async (kind, spoil) => {
    const { url, folder, run, times, states, work } = await setUp();
    const [file = ''] = Object.entries(times).find(([, time]) => time === states.at(-2)?.time) ?? [];
    await spoil(join(folder, file));
    const { code, stdout } = await run(['verify', url, ...JSON_FORMAT]);
    const { status, faults, lastGood } = JSON.parse(stdout);
    expect({ code, status, faults }).toMatchObject({ code: 1, status: 'damaged', faults: [{ kind, file }] });

    const output = join(work, 'app.db');
    const refusal = await run(['restore', url, '-o', output]);
    expect(refusal.code).toBe(1);
    expect(refusal.stderr).toContain(`the last good point is ${lastGood.time}`);
    expect(await readdir(work)).toEqual([]);
    expect((await run(['restore', url, '-o', output, '--at', lastGood.time])).code).toBe(0);
    expect(sha256(await readFile(output))).toBe(states.at(-3)?.sha256);
  });
});

describe('an encrypted replica', () => {
  test('opens with an identity from a file, the environment or litestream.yml', async () => {
    const { url, folder, run, query, latest, identity = '', work } = await setUp('encrypted');
    const [keys, config, output] = [
      join(work, 'keys.txt'),
      join(work, 'litestream.yml'),
      join(work, 'app.db'),
    ];
    await writeFile(keys, `# a comment\n${identity}\n`);
    const replicas = [{ path: folder, age: { identities: [identity] } }];
    await writeFile(config, JSON.stringify({ dbs: [{ path: '/data/app.db', replicas }] }));

    const answer = await run(['query', url, query, '--age-identity', keys, ...JSON_FORMAT]);
    expect(JSON.parse(answer.stdout)).toEqual(latest.rows);
    expect((await run(['verify', url], { env: { LITETAP_AGE_IDENTITY: identity } })).code).toBe(0);
    await run(['restore', '--config', config, '-o', output]);
    expect(sha256(await readFile(output))).toBe(latest.sha256);
  });

  test('cannot be checked without the right one, which is not damage', async () => {
    const { url, run } = await setUp('encrypted');
    const stderr = expect.stringMatching(/could not check: .*--age-identity FILE/);
    expect(await run(['verify', url])).toEqual({ code: 2, stdout: '', stderr });
    const wrong = await run(['verify', url], {
      env: { LITETAP_AGE_IDENTITY: await generateX25519Identity() },
    });
    expect(wrong).toMatchObject({ code: 2, stderr: expect.stringContaining('none of the identities') });
    expect(wrong.stderr).not.toContain('AGE-SECRET-KEY');
  });
});

/** An S3 endpoint that lists the plain replica, and never sends a file. */
async function stallingBucket() {
  const { store, times } = oldFixture('plain');
  const server = createServer((request, response) => {
    const prefix = new URL(request.url ?? '', 'http://localhost').searchParams.get('prefix');
    if (prefix === null) return void server.emit('download');
    const entries = Object.entries(times)
      .filter(([key]) => `db/${key}`.startsWith(prefix))
      .map(([key, time]) => {
        const facts = `<Size>${store.get(key).length}</Size><LastModified>${iso(time)}</LastModified>`;
        return `<Contents><Key>db/${key}</Key>${facts}</Contents>`;
      });
    response.end(`<ListBucketResult><IsTruncated>false</IsTruncated>${entries.join('')}</ListBucketResult>`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `s3://bucket/db?endpoint=http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, downloading: once(server, 'download') };
}

test.each([
  ['query', () => ['select 1']],
  ['query --cache-dir', (folder: string) => [folder, 'select 1']],
  ['shell', () => []],
  ['verify', () => []],
  ['restore -o', (folder: string) => [join(folder, 'app.db')]],
])('Ctrl-C while `%s` rebuilds leaves no file behind', async (words, rest) => {
  const [command = '', ...flags] = words.split(' ');
  const [{ url, downloading }, folder] = [await stallingBucket(), await scratchFolder()];
  const env = { TMPDIR: folder, AWS_ACCESS_KEY_ID: 'test', AWS_SECRET_ACCESS_KEY: 'test' };
  const { child, finished } = startCli([command, url, ...flags, ...rest(folder)], env);
  await downloading;
  child.kill('SIGINT');
  const { code } = await finished;
  expect([130, 'SIGINT']).toContain(code ?? child.signalCode);
  const left = await readdir(folder, { recursive: true, withFileTypes: true });
  expect(left.filter((entry) => !entry.isDirectory()).map(({ name }) => name)).toEqual([]);
});
