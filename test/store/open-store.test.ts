import { execFile } from 'node:child_process';
import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LitetapError } from '../../src/base/errors.js';
import { openStore } from '../../src/store/open-store.js';
import { parseStoreUrl } from '../../src/store/store-url.js';
import { reliable } from './conformance.js';
import { errorWith, mockServer, scratchFolder, setEnvironment, useCleanEnvironment } from './helpers.js';

useCleanEnvironment();

// With these, opening looks for no credentials. It never makes a request.
const OFFLINE = { anonymous: true, knownHostsPath: '/dev/null' };

const URLS = {
  's3://bucket/a/b.db?endpoint=localhost:9000&region=auto&skip-verify=true&partSize=5': 's3://bucket/a/b.db',
  'S3://bucket.s3.eu-west-1.amazonaws.com//a/./c/../b%20c/': 's3://bucket.s3.eu-west-1.amazonaws.com/a/b c',
  's3://arn:aws:s3:us-east-2:123456789012:accesspoint/reader/a':
    's3://arn:aws:s3:us-east-2:123456789012:accesspoint/reader/a',
  'oss://bucket.oss-cn-beijing.aliyuncs.com/a': 'oss://bucket.oss-cn-beijing.aliyuncs.com/a',
  ' gs://bucket\n': 'gs://bucket',
  'abs://account@container/a': 'abs://account@container/a',
  'sftp://me:hunter2@[::1]:2222/a': 'sftp://[::1]:2222/a',
  'webdavs://me:hunter2@dav.test/a': 'webdavs://dav.test/a',
  'nats://me:hunter2@localhost:4222/bucket': 'nats://localhost:4222/bucket',
  'file:///backups/a%20b': 'file:///backups/a%20b',
};

test.each(Object.entries(URLS))('%j is shown as %s', async (url, shown) => {
  expect(reliable(await openStore(url, OFFLINE)).url).toBe(shown);
});

test('a login is decoded, and may hold : and @', () => {
  expect(parseStoreUrl('sftp://a%40b:c:d@e%2F@host/p')).toMatchObject({
    user: 'a@b',
    password: 'c:d@e/',
    host: 'host',
  });
});

test.each([
  ['', 'is empty'],
  ['https://me:hunter2@host/a', 'none of s3, file'],
  ['constructor://a', 'none of'],
  ['s3:///a', 's3://bucket/path'],
  ['s3:/bucket/a', 'two slashes'],
  ['s3://localhost:9000/bucket', 'no bucket'],
  ['s3://127.0.0.1:9000/bucket', 'no bucket'],
  ['s3://bucket/100%', '%25'],
  ['s3://bucket/a?endpoint=ftp://host', 'endpoint'],
  ['s3://bucket/a?endpoint=https://me:hunter2@host', 'no login'],
  ['s3://bucket/a?region=a.test/', 'region'],
  ['s3://arn:aws:s3:::bucket', 'accesspoint'],
  ['sftp://me:hunter2/x@host/a', '%2F'],
  ['sftp://me:2222/hunter2@host/a', 'user'],
  ['sftp://me@host:99999/a', 'port'],
  ['abs://container/a', 'account'],
  ['nats://host', 'nats://host/bucket'],
  [`s3://bucket/${'a'.repeat(9000)}`, 'longer'],
])('refuses bad URL %#, and says why', async (url, text) => {
  const error = await openStore(url, OFFLINE).catch((failure: unknown) => failure);
  expect(error).toEqual(errorWith('INVALID_URL', text));
  expect(inspect(error)).not.toContain('hunter2');
});

test('a mutated URL gives a store or a typed error', async () => {
  const piece = fc.oneof(
    fc.constantFrom(
      '',
      ':',
      '/',
      '@',
      '%',
      '%00',
      '%ff',
      '?',
      '#',
      '&',
      '[',
      ']',
      '.',
      '..',
      '\\',
      ' ',
      '\0',
      '\ud800',
      'arn:',
    ),
    fc.string({ unit: 'binary', maxLength: 3 }),
    fc.constantFrom('.', 'a.', ':', '@').map((text) => text.repeat(3000)),
  );
  const edits = fc.array(fc.tuple(fc.nat(100), fc.nat(4), piece), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(fc.constantFrom(...Object.keys(URLS)), edits, async (valid, changes) => {
    const url = changes.reduce((text, [place, cut, added]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + added + text.slice(at + cut);
    }, valid);
    try {
      await (await openStore(url, OFFLINE)).close?.();
    } catch (error) {
      if (!(error instanceof LitetapError)) throw error;
    }
  });
  await fc.assert(property, { seed: 7, numRuns: 2000 });
});

test('without a URL, the environment names the replica', async () => {
  await expect(openStore()).rejects.toEqual(errorWith('INVALID_URL', 'LITESTREAM_REPLICA_URL'));
  const { host, requests } = await mockServer((_, response) =>
    response.end('<ListBucketResult></ListBucketResult>'),
  );
  setEnvironment({
    LITESTREAM_S3_BUCKET: 'bucket',
    LITESTREAM_S3_PATH: 'a/100% b',
    LITESTREAM_S3_REGION: 'fr-par',
    LITESTREAM_S3_ENDPOINT: host,
    LITESTREAM_ACCESS_KEY_ID: 'KEY',
    LITESTREAM_SECRET_ACCESS_KEY: 'secret',
  });
  await reliable(await openStore()).list('000');
  expect(requests[0]?.url).toBe('/bucket?list-type=2&prefix=a%2F100%25%20b%2F000');
  expect(requests[0]?.headers.authorization).toMatch(/Credential=KEY\/\d+\/fr-par\//);
  setEnvironment({ LITESTREAM_REPLICA_URL: 'file:///backups' });
  expect((await openStore()).url).toBe('file:///backups');
});

test('with no package installed, S3 and files open, and the rest give the install command', async () => {
  const folder = await scratchFolder();
  await cp(new URL('../../dist', import.meta.url), folder, { recursive: true });
  await writeFile(join(folder, 'package.json'), '{"type":"module"}');
  const script = `const { openStore } = await import('./store/open-store.js');
    for (const url of ['s3://b/a', 'a', 'gs://b', 'abs://a@b', 'sftp://a@b', 'webdav://b', 'nats://a/b']) {
      const settings = { accessKeyId: 'a', secretAccessKey: 'b' };
      console.log(await openStore(url, settings).then(() => 'ok', (e) => e.code + e.message.split('run:')[1]));
    }`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], {
    cwd: folder,
  });
  expect(stdout.trim().split('\n')).toEqual([
    'ok',
    'ok',
    'MISSING_DEPENDENCY npm install @google-cloud/storage',
    'MISSING_DEPENDENCY npm install @azure/storage-blob @azure/identity',
    'MISSING_DEPENDENCY npm install ssh2',
    'MISSING_DEPENDENCY npm install webdav',
    'MISSING_DEPENDENCY npm install @nats-io/transport-node @nats-io/jetstream',
  ]);
});
