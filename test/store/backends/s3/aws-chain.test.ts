import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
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
