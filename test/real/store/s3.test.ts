import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { readConfig } from '../../../src/config/index.js';
import { restore, type StoreSettings, verify } from '../../../src/index.js';
import { createFetchS3Store } from '../../../src/store/backends/s3/fetch-store.js';
import { openStore } from '../../../src/store/open-store.js';
import { parseStoreUrl } from '../../../src/store/store-url.js';
import { expectRange, noise, only, reliable } from '../../store/conformance.js';
import { errorWith, scratchFolder, setEnvironment, useCleanEnvironment } from '../../store/helpers.js';
import { Litestream, litestreamBinary, queryNative } from '../../support/litestream.mjs';
import { openReader } from '../../support/reader.js';
import { startNginx } from '../../support/servers/nginx.mjs';
import { ServerProcesses } from '../../support/servers/process.mjs';
import { startS3 } from '../../support/servers/s3.mjs';
import { s3 as backEndOn } from './back-ends.js';
import { describeConnection } from './suites/connection.js';
import { expectCorsRuleToWork } from './suites/cors.js';
import { describeLitestream } from './suites/litestream.js';
import { expectEachFound, readLabel, replicateOnce, writeLabel } from './suites/spellings.js';

let s3: Awaited<ReturnType<typeof startS3>>;
beforeAll(async () => {
  s3 = await startS3();
  await s3.createBucket('backups');
});
afterAll(() => s3?.stop());
useCleanEnvironment();

function openWithClient(url: string, { accessKeyId = '', secretAccessKey = '' }: StoreSettings) {
  const client = new S3Client({
    endpoint: `http://${parseStoreUrl(url).query.get('endpoint')}`,
    region: 'us-east-1',
    forcePathStyle: true,
    credentials: { accessKeyId, secretAccessKey },
    maxAttempts: 1,
  });
  onTestFinished(() => client.destroy());
  return openStore(url.replace(/\?.*/, ''), { client });
}

describeConnection('s3 on Ceph', () => backEndOn('s3', s3));
describeConnection('s3 on Ceph, over fetch', () => backEndOn('s3', s3), createFetchS3Store);
describeConnection('s3 on Ceph, through an S3Client', () => backEndOn('s3', s3), openWithClient);
describeLitestream(() => backEndOn('s3', s3));

test("in Chromium, a bucket says that it lacks a CORS rule, and the manual's rule lets it be read", () =>
  expectCorsRuleToWork(s3));

describe('spellings', () => {
  const at = (bucket: string, path?: string) => ({ type: 's3', bucket, path, endpoint: s3.endpoint });
  const byUrl = (url: string) => ({ url, endpoint: s3.endpoint });
  const urlOf = (rest: string) => `s3://${rest}?endpoint=${s3.endpoint}`;

  test('each finds its own replica, beside all the others', async () => {
    setEnvironment(s3.env);
    for (const bucket of ['spelled', 'tenants']) await s3.createBucket(bucket);
    const paths = ['app', '/app', 'app/', '/app/', './app', 'a//b', 'a/../c d+é', '/', undefined];
    await expectEachFound({
      single: [
        ...paths.map((path) => at('spelled', path)),
        byUrl('s3://spelled'),
        byUrl('s3://spelled//x/./y/'),
      ],
      directories: [at('spelled', '/dir'), at('spelled', 'dir/'), at('tenants', '/'), byUrl('s3://tenants')],
      env: s3.env,
    });

    const expectLabel = async (index: number, url?: string, store?: StoreSettings) =>
      expect(await readLabel(url, store)).toMatch(new RegExp(`/${index}\\.db$`));
    await expectLabel(0, urlOf('spelled/app/'));
    await expectLabel(0, urlOf('spelled/app').replace('s3:', 'oss:'), backEndOn('oss', s3).settings);
    await expectLabel(9, 's3://spelled', { client: s3.client });
    setEnvironment({
      LITESTREAM_S3_BUCKET: 'spelled',
      LITESTREAM_S3_PATH: '/app',
      LITESTREAM_S3_ENDPOINT: s3.endpoint,
    });
    await expectLabel(1);

    // fetch would drop the ./ from the key.
    const overFetch = await openReader(createFetchS3Store(urlOf('spelled'), backEndOn('s3', s3).settings));
    expect(await overFetch.get('select label from t')).toEqual({ label: expect.stringMatching(/9\.db$/) });
  });

  test('an error names the near spelling, and doing as it says finds the replica', async () => {
    setEnvironment(s3.env);
    const folder = await scratchFolder();
    const path = join(folder, 'app.db');
    await writeLabel(path, 'near');
    await replicateOnce(folder, [{ path, replica: at('backups', '/near') }], s3.env);
    const advice = errorWith(
      'REPLICA_EMPTY',
      'there is one under "/near/", which is spelled differently; to read it, add path=/near',
    );
    await expect(readLabel(urlOf('backups/near'))).rejects.toEqual(advice);
    await expect(verify(urlOf('backups/near'))).rejects.toEqual(advice);
    expect(await readLabel(`${urlOf('backups/near')}&path=/near`)).toBe('near');
    expect(await readLabel(urlOf('backups//near'))).toBe('near');
  });

  test('after an upgrade from 0.3, what 0.5 wrote is read', async () => {
    setEnvironment(s3.env);
    await s3.createBucket('upgraded');
    const folder = await scratchFolder();
    const cases = [
      { replica: at('upgraded', '/one'), url: urlOf('upgraded/one') },
      { replica: at('upgraded', 'two/'), url: urlOf('upgraded/two') },
      { replica: byUrl('s3://upgraded'), url: urlOf('upgraded/') },
    ].map((one, index) => ({ ...one, path: join(folder, `${index}.db`) }));
    const config = join(folder, 'litestream.yml');
    const replicas = (replica: object) => [{ ...replica, 'force-path-style': true, 'sync-interval': '50ms' }];
    await writeFile(
      config,
      JSON.stringify({ dbs: cases.map(({ path, replica }) => ({ path, replicas: replicas(replica) })) }),
    );
    const configured = async (database: string) => {
      const { url, store } = await readConfig(config, { database, env: {} });
      return readLabel(url, store);
    };

    for (const { path } of cases) await writeLabel(path, 'old');
    const old = new ServerProcesses('litestream');
    onTestFinished(() => old.stop());
    old.start(litestreamBinary('0.3.13'), ['replicate', '-config', config], s3.env);
    for (const { path } of cases)
      await old.until(async () => (await configured(path).catch(String)) === 'old');
    await old.stop();

    for (const { path } of cases) await writeLabel(path, 'new');
    await replicateOnce(
      folder,
      cases.map(({ path, replica }) => ({ path, replica })),
      s3.env,
    );
    for (const { path, url } of cases) {
      expect([await configured(path), await readLabel(url)]).toEqual(['new', 'new']);
      await restore(url, `${path}.restored`);
      expect(await queryNative(`${path}.restored`, 'select label from t')).toEqual([{ label: 'new' }]);
    }
  });
});

async function replicate(replica: string | object): Promise<Litestream> {
  setEnvironment(s3.env);
  const primary = await Litestream.create({ replica });
  onTestFinished(() => primary.close());
  await primary.exec('create table t as select 42 as answer');
  await (await primary.start()).sync();
  return primary;
}

test('a replica at the top of its bucket is found', async () => {
  await s3.createBucket('whole');
  await replicate(s3.url('whole'));
  expect(await (await openReader(s3.url('whole'))).all('select * from t')).toEqual([{ answer: 42 }]);
});

test('a replica encrypted with a customer key needs that key, from the URL or a file', async () => {
  const key = Buffer.alloc(32, 0xfb).toString('base64');
  const url = s3.url('backups', 'secret.db');
  const { dir } = await replicate({ url, 'sse-customer-key': key });
  const sseCustomerKeyPath = join(dir, 'key');
  await writeFile(sseCustomerKeyPath, `${key}\n`);
  for (const db of [
    await openReader(`${url}&sse-customer-key=${key}`),
    await openReader(url, { store: { sseCustomerKeyPath } }),
    await openReader(url, { store: { sseCustomerKeyPath, client: s3.client } }),
  ]) {
    expect(await db.all('select * from t')).toEqual([{ answer: 42 }]);
  }
  await expect(openReader(url)).rejects.toEqual(errorWith('STORE_MISCONFIGURED', 'sseCustomerKey'));
});

test('a private authority is refused until AWS_CA_BUNDLE names it, or skipVerify is set', async () => {
  const front = await startNginx(
    `proxy_pass ${s3.endpoint}; proxy_set_header Host $http_host; proxy_buffering off;`,
  );
  onTestFinished(() => front.stop());
  await s3.client.send(new PutObjectCommand({ Bucket: 'backups', Key: 'tls/file', Body: noise(100) }));
  setEnvironment(s3.env);
  const url = `s3://backups/tls?endpoint=https://127.0.0.1:${front.port}`;
  await expect(reliable(await openStore(url)).list('')).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', 'authority'),
  );
  await only(reliable(await openStore(`${url}&skipVerify=true`)));
  setEnvironment({ AWS_CA_BUNDLE: front.cert });
  const store = reliable(await openStore(url));
  await expectRange(store, await only(store), noise(100), 10, 20);

  // As a configuration file gives it, with no scheme.
  for (const endpoint of [`127.0.0.1:${front.port}`, new URL(s3.endpoint).host])
    await only(reliable(await openStore('s3://backups/tls', { endpoint }), 1));
});

test('https to a plain http server says so', async () => {
  setEnvironment(s3.env);
  const store = reliable(await openStore('s3://backups', { endpoint: s3.endpoint.replace('http', 'https') }));
  await expect(store.list('')).rejects.toEqual(errorWith('STORE_MISCONFIGURED', 'does not speak TLS'));
});
