import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '../../../../src/store/open-store.js';
import { reliable } from '../../conformance.js';
import { errorWith, mockServer, scratchFolder, setEnvironment, useCleanEnvironment } from '../../helpers.js';

useCleanEnvironment();

const emptyBucket = () => mockServer((_, response) => response.end('<ListBucketResult></ListBucketResult>'));

async function useProfile(text: string) {
  const path = join(await scratchFolder(), 'config');
  await writeFile(path, `[profile backups]\n${text}\n`);
  setEnvironment({ AWS_CONFIG_FILE: path, AWS_PROFILE: 'backups' });
}

test('a profile gives the keys and the endpoint; the process prints nothing and ends by itself', async () => {
  const { origin, requests } = await emptyBucket();
  await useProfile(`aws_access_key_id = PROFILE\naws_secret_access_key = secret\nendpoint_url = ${origin}`);
  const script = `const { openStore } = await import('${new URL('../../../../dist/store/open-store.js', import.meta.url)}');
    for await (const page of (await openStore('s3://bucket/db')).list(''));`;
  const output = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script]);
  expect(output).toEqual({ stdout: '', stderr: '' });
  expect(requests[0]?.headers.authorization).toContain('Credential=PROFILE/');
});

test("a container's keys are fetched again when they have expired", async () => {
  const issuer = await mockServer((_, response, index) => {
    const Expiration = new Date(Date.now() + (index === 0 ? -1000 : 3_600_000)).toISOString();
    response.end(
      JSON.stringify({ AccessKeyId: 'ROLE', SecretAccessKey: 's', Token: index ? 'new' : 'old', Expiration }),
    );
  });
  setEnvironment({ AWS_CONTAINER_CREDENTIALS_FULL_URI: `${issuer.origin}/keys` });
  const { origin, requests } = await emptyBucket();
  const store = reliable(await openStore(`s3://bucket/db?endpoint=${origin}`));
  for (let poll = 0; poll < 3; poll++) await store.list('');
  expect(requests.at(-1)?.headers['x-amz-security-token']).toBe('new');
  expect(issuer.requests).toHaveLength(2);
});

test("a profile's region is used, wherever the keys come from", async () => {
  const { origin, requests } = await emptyBucket();
  await useProfile(
    'region = eu-west-3 # Paris\naws_access_key_id = A\naws_secret_access_key = b\n[default]\nregion = x',
  );
  setEnvironment({ AWS_ENDPOINT_URL: origin });
  for (const settings of [{}, { accessKeyId: 'A', secretAccessKey: 'b' }])
    await reliable(await openStore('s3://bucket/db', settings)).list('');
  expect(requests.map(({ headers }) => headers.authorization?.split('/')[2])).toEqual([
    'eu-west-3',
    'eu-west-3',
  ]);
});

test.each([
  ['region = x', 'bakups', 'AWS_PROFILE names bakups, which is not in'],
  ['region = x', 'backups', 'the AWS profile backups gives no credentials'],
  [
    'credential_process = sh -c "echo vault is sealed >&2 && false" hunter2',
    'backups',
    'credential_process of the AWS profile backups failed: vault is sealed',
  ],
  ['credential_process = echo hunter2', 'backups', 'invalid JSON'],
])('with %s and the profile %s, the cause is given', async (text, AWS_PROFILE, cause) => {
  await useProfile(text);
  setEnvironment({ AWS_PROFILE });
  const { origin } = await mockServer((_, response) => response.writeHead(403).end());
  const store = reliable(await openStore(`s3://bucket/db?endpoint=${origin}`));
  const error = await store.list('').catch((failure: unknown) => failure);
  expect(error).toEqual(errorWith('STORE_DENIED', cause));
  expect(inspect(error)).not.toContain('hunter2');
});

test('a credentials endpoint that is briefly down is asked again, and nothing goes unsigned', async () => {
  let isDown = true;
  const issuer = await mockServer((_, response) => {
    const keys = {
      AccessKeyId: 'ROLE',
      SecretAccessKey: 's',
      Token: 't',
      Expiration: '2999-01-01T00:00:00Z',
    };
    response.writeHead(isDown ? 503 : 200).end(JSON.stringify(keys));
  });
  setEnvironment({ AWS_CONTAINER_CREDENTIALS_FULL_URI: `${issuer.origin}/keys` });
  const { origin, requests } = await emptyBucket();
  const store = reliable(await openStore(`s3://bucket/db?endpoint=${origin}`), 1);
  await expect(store.list('')).rejects.toEqual(errorWith('STORE_UNAVAILABLE', 'credentials endpoint failed'));
  isDown = false;
  await store.list('');
  expect(requests.map(({ headers }) => headers['x-amz-security-token'])).toEqual(['t']);
});

test('a source that fails when asked to renew its keys is tried again, and nothing goes unsigned', async () => {
  const keys = join(await scratchFolder(), 'keys.json');
  const issue = (Expiration: string) =>
    writeFile(keys, JSON.stringify({ Version: 1, AccessKeyId: 'A', SecretAccessKey: 'b', Expiration }));
  await useProfile(`credential_process = "${process.execPath}" -p "fs.readFileSync(0, 'utf8')" < ${keys}`);
  const { origin, requests } = await emptyBucket();
  const store = reliable(await openStore(`s3://bucket/db?endpoint=${origin}`), 2);
  await issue(new Date(Date.now() + 600_000).toISOString());
  await store.list('');
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 86_400_000 });
  onTestFinished(() => void vi.useRealTimers());
  await writeFile(keys, '');
  await expect(store.list('')).rejects.toEqual(errorWith('STORE_UNAVAILABLE', 'invalid JSON'));
  await issue('2999-01-01T00:00:00Z');
  await store.list('');
  expect(requests.map(({ headers }) => Boolean(headers.authorization))).toEqual([true, true]);
});

test("the variables of AWS come before Litestream's, and OSS has its own", async () => {
  setEnvironment({
    AWS_ACCESS_KEY_ID: 'AWS\n',
    AWS_SECRET_ACCESS_KEY: 'secret',
    AWS_SESSION_TOKEN: 'token',
    LITESTREAM_ACCESS_KEY_ID: 'LITESTREAM',
    OSS_ACCESS_KEY_ID: 'OSS',
    OSS_ACCESS_KEY_SECRET: 'secret',
  });
  const { origin, requests } = await emptyBucket();
  for (const scheme of ['s3', 'oss'])
    await reliable(await openStore(`${scheme}://bucket?endpoint=${origin}`)).list('');
  const sent = requests.map(({ headers }) => [
    headers.authorization?.match(/=(\w+)\//)?.[1],
    headers['x-amz-security-token'],
  ]);
  expect(sent).toEqual([
    ['AWS', 'token'],
    ['OSS', undefined],
  ]);
});

test('a CA bundle that cannot be read is named', async () => {
  setEnvironment({ AWS_CA_BUNDLE: '/no/such.pem' });
  await expect(openStore('s3://bucket', { anonymous: true })).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', '/no/such.pem'),
  );
});

test("a profile's ca_bundle is read, wherever the keys come from", async () => {
  await useProfile('ca_bundle = /no/such/bundle.pem');
  const opening = openStore('s3://bucket/db?endpoint=https://127.0.0.1:1', { anonymous: true });
  await expect(opening).rejects.toThrow('cannot read the CA bundle /no/such/bundle.pem');
});
