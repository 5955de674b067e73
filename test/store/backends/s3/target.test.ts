import { S3Client } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { bucketAddress, s3Target } from '../../../../src/store/backends/s3/target.js';
import type { StoreSettings } from '../../../../src/store/settings.js';
import { keyRoot, parseStoreUrl } from '../../../../src/store/store-url.js';
import { errorWith, setEnvironment, useCleanEnvironment } from '../../helpers.js';

useCleanEnvironment();

function locate(url: string, settings: StoreSettings = {}): string {
  const target = s3Target(parseStoreUrl(url), settings);
  const { origin, path } = bucketAddress(target, target.region);
  return `${origin}${path}/${keyRoot(parseStoreUrl(url).path)} ${target.region}`;
}

test.each([
  ['s3://bkt/a/b', 'https://bkt.s3.us-east-1.amazonaws.com/a/b/ us-east-1'],
  ['s3://bkt?region=eu-west-1', 'https://bkt.s3.eu-west-1.amazonaws.com/ eu-west-1'],
  ['s3://bkt?forcePathStyle=1', 'https://s3.us-east-1.amazonaws.com/bkt/ us-east-1'],
  ['s3://my.bkt/a', 'https://s3.us-east-1.amazonaws.com/my.bkt/a/ us-east-1'],
  ['s3://bkt.s3.amazonaws.com/a', 'https://bkt.s3.us-east-1.amazonaws.com/a/ us-east-1'],
  ['s3://bkt.s3.eu-north-1.amazonaws.com/a', 'https://bkt.s3.eu-north-1.amazonaws.com/a/ eu-north-1'],
  ['s3://bkt.nyc3.digitaloceanspaces.com/a', 'https://bkt.nyc3.digitaloceanspaces.com/a/ nyc3'],
  ['s3://bkt.s3.us-west-004.backblazeb2.com/a', 'https://s3.us-west-004.backblazeb2.com/bkt/a/ us-west-004'],
  ['s3://bkt.us-east-1.linodeobjects.com/a', 'https://bkt.us-east-1.linodeobjects.com/a/ us-east-1'],
  ['s3://my.bkt.nl-ams-1.linodeobjects.com/a', 'https://nl-ams-1.linodeobjects.com/my.bkt/a/ nl-ams-1'],
  ['s3://bkt.s3.filebase.com/a', 'https://s3.filebase.com/bkt/a/ us-east-1'],
  ['s3://bkt.s3.fr-par.scw.cloud/a', 'https://bkt.s3.fr-par.scw.cloud/a/ fr-par'],
  [
    's3://my.bkt.br-x-1.storage.c-6.us-east-2.aws.neon.tech/a',
    'https://br-x-1.storage.c-6.us-east-2.aws.neon.tech/my.bkt/a/ us-east-2',
  ],
  [
    's3://b.br-x.storage.c.r.aws.neon.tech?endpoint=store.test',
    'https://store.test/b.br-x.storage.c.r.aws.neon.tech/ us-east-1',
  ],
  ['s3://bkt.localhost:9000/a', 'http://localhost:9000/bkt/a/ us-east-1'],
  ['s3://bkt.127.0.0.1:9000/a', 'http://127.0.0.1:9000/bkt/a/ us-east-1'],
  ['s3://bkt/a?endpoint=172.20.0.1:9000', 'http://172.20.0.1:9000/bkt/a/ us-east-1'],
  ['s3://bkt/a?endpoint=172.200.0.1', 'https://172.200.0.1/bkt/a/ us-east-1'],
  ['s3://bkt/a?endpoint=nas.local', 'http://nas.local/bkt/a/ us-east-1'],
  ['s3://bkt/a?endpoint=10.store.test', 'https://10.store.test/bkt/a/ us-east-1'],
  ['s3://bkt/a?endpoint=store.test&force-path-style=false', 'https://bkt.store.test/a/ us-east-1'],
  [
    's3://bkt/a?endpoint=https://store.test/storage/v1/s3/',
    'https://store.test/storage/v1/s3/bkt/a/ us-east-1',
  ],
  ['oss://bkt/a', 'https://bkt.s3.oss-cn-hangzhou.aliyuncs.com/a/ cn-hangzhou'],
  ['oss://bkt.oss-eu-west-1.aliyuncs.com/a', 'https://bkt.s3.oss-eu-west-1.aliyuncs.com/a/ eu-west-1'],
  [
    'oss://bkt.oss-cn-beijing-internal.aliyuncs.com',
    'https://bkt.s3.oss-cn-beijing.aliyuncs.com/ cn-beijing',
  ],
])('%s', (url, address) => {
  expect(locate(url)).toBe(address);
});

test('settings come before the URL, and the URL before the environment', () => {
  setEnvironment({ AWS_ENDPOINT_URL: 'https://any.test', AWS_REGION: 'auto' });
  expect(locate('s3://bkt')).toBe('https://any.test/bkt/ auto');
  setEnvironment({ AWS_ENDPOINT_URL_S3: 'https://s3.test' });
  expect(locate('s3://bkt')).toBe('https://s3.test/bkt/ auto');
  setEnvironment({ LITESTREAM_S3_ENDPOINT: 'litestream.test' });
  expect(locate('s3://bkt')).toBe('https://litestream.test/bkt/ auto');
  expect(locate('s3://bkt.nyc3.digitaloceanspaces.com')).toBe(
    'https://bkt.nyc3.digitaloceanspaces.com/ nyc3',
  );
  const url = 's3://bkt?endpoint=url.test&region=url&forcePathStyle=true';
  expect(locate(url)).toBe('https://url.test/bkt/ url');
  expect(locate(url, { endpoint: 'set.test', region: 'set', forcePathStyle: false })).toBe(
    'https://bkt.set.test/ set',
  );
});

test.each([
  ['bkt', 'cn-north-1', false],
  ['bkt', 'us-gov-west-1', true],
  ['bkt', 'eusc-de-east-1', false],
  ['Old_Name', 'us-west-2', false],
  ['arn:aws:s3:us-east-2:123456789012:accesspoint/reader', 'us-east-2', false],
  ['arn:aws:s3:us-east-2:123456789012:accesspoint/reader', 'us-east-2', true],
  ['arn:aws-cn:s3:cn-north-1:123456789012:accesspoint/reader', 'cn-north-1', false],
])('%s in %s is where the AWS SDK looks for it', (Bucket, Region, special) => {
  setEnvironment({
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
    AWS_USE_FIPS_ENDPOINT: String(special),
    AWS_USE_DUALSTACK_ENDPOINT: String(special),
  });
  const parameters = { Bucket, Region, UseFIPS: special, UseDualStack: special };
  const { url } = new S3Client({ region: Region }).config.endpointProvider(parameters);
  const query = Bucket.startsWith('arn:') ? '' : `?region=${Region}`;
  expect(locate(`s3://${Bucket}/a${query}`)).toBe(`${url.href.replace(/\/$/, '')}/a/ ${Region}`);
});

test("the profile's settings count where the environment has none", () => {
  const origin = (settings: Record<string, string>) => {
    const target = s3Target(parseStoreUrl('s3://bkt'), {}, new Map(Object.entries(settings)));
    return bucketAddress(target, target.region).origin;
  };
  const special = { use_fips_endpoint: 'true', use_dualstack_endpoint: 'True', region: 'us-west-2' };
  expect(origin(special)).toBe('https://bkt.s3-fips.dualstack.us-west-2.amazonaws.com');
  setEnvironment({ AWS_USE_FIPS_ENDPOINT: 'false' });
  expect(origin(special)).toBe('https://bkt.s3.dualstack.us-west-2.amazonaws.com');

  const aws = 'https://bkt.s3.us-east-1.amazonaws.com';
  setEnvironment({ AWS_ENDPOINT_URL: 'https://any.test', AWS_ENDPOINT_URL_S3: 'https://s3.test' });
  expect(origin({ ignore_configured_endpoint_urls: 'true' })).toBe(aws);
  setEnvironment({ AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: 'true' });
  expect(origin({ endpoint_url: 'https://profile.test' })).toBe(aws);
  setEnvironment({ LITESTREAM_S3_ENDPOINT: 'litestream.test' });
  expect(origin({})).toBe('https://litestream.test');
});

test('a multi-region access point is refused', () => {
  expect(() => locate('s3://arn:aws:s3::123456789012:accesspoint/alias.mrap/a')).toThrow(
    errorWith('UNSUPPORTED'),
  );
});
