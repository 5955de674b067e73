import { S3Client } from '@aws-sdk/client-s3';
import { SignatureV4 } from '@smithy/signature-v4';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nodeHashes } from '../../../../src/store/backends/s3/node-store.js';
import { Signer } from '../../../../src/store/backends/s3/signer.js';
import { escapePath, sortedQuery } from '../../../../src/store/http/transport.js';
import { setEnvironment, useCleanEnvironment } from '../../helpers.js';

useCleanEnvironment();

test("signs as AWS's own signer does", async () => {
  setEnvironment({ AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true' });
  const { sha256 } = new S3Client({ region: 'us-east-1' }).config;
  const signer = new Signer(nodeHashes);
  const text = fc.oneof(fc.string({ minLength: 1 }), fc.string({ unit: 'grapheme', minLength: 1 }));
  const cases = fc.record({
    key: text,
    query: fc.record(
      { prefix: text, 'list-type': fc.constant('2'), 'start-after': text },
      { requiredKeys: [] },
    ),
    headers: fc.constantFrom<Record<string, string>>({}, { 'x-tigris-consistent': 'true' }),
    region: fc.constantFrom('us-east-1', 'auto'),
    time: fc.constantFrom(1_700_000_000_123, 1_700_000_001_000, 1_800_000_000_000),
    secretAccessKey: fc.constantFrom('one/secret', 'an+other'),
    sessionToken: fc.constantFrom(undefined, 'to/ken=='),
  });
  const property = fc.asyncProperty(cases, async ({ key, query, headers, region, time, ...secrets }) => {
    const [host, path, credentials] = [
      'store.test:9000',
      `/${escapePath(key)}`,
      { accessKeyId: 'KEY', ...secrets },
    ];
    const theirs = await new SignatureV4({
      service: 's3',
      region,
      credentials,
      sha256,
      uriEscapePath: false,
    }).sign(
      { method: 'GET', protocol: 'https:', hostname: host, path, query, headers: { ...headers, host } },
      { signingDate: new Date(time) },
    );
    const ours = await signer.sign(
      { host, path, query: sortedQuery(query), headers, region, time },
      credentials,
    );
    expect({ ...ours, host }).toEqual(theirs.headers);
  });
  await fc.assert(property, { seed: 4, numRuns: 300 });
});

test('a signature is used again only for the same request, second and credentials', async () => {
  const signer = new Signer(nodeHashes);
  const request = { host: 'a', path: '/a', query: '', headers: {}, region: 'auto', time: 1_700_000_000_000 };
  const credentials = { accessKeyId: 'KEY', secretAccessKey: 'secret' };
  const first = await signer.sign(request, credentials);
  expect(await signer.sign({ ...request, time: request.time + 999 }, credentials)).toBe(first);

  for (const [otherRequest, otherCredentials] of [
    [{ time: request.time + 1000 }],
    [{ host: 'b' }],
    [{ path: '/b' }],
    [{ query: 'b=' }],
    [{ headers: { b: 'b' } }],
    [{ region: 'b' }],
    [{}, { accessKeyId: 'B' }],
    [{}, { secretAccessKey: 'b' }],
    [{}, { sessionToken: 'b' }],
  ]) {
    const other = [
      { ...request, ...otherRequest },
      { ...credentials, ...otherCredentials },
    ] as const;
    await signer.sign(request, credentials);
    expect(await signer.sign(...other)).toEqual(await new Signer(nodeHashes).sign(...other));
  }
});
