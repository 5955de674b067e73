// What only a caller's S3Client can reach. The store tests run on it in test/real/store.
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { expect, test, vi } from 'vitest';
import { openStore } from '../../../../src/store/open-store.js';
import { reliable } from '../../conformance.js';
import { errorWith, setEnvironment, useCleanEnvironment } from '../../helpers.js';

useCleanEnvironment();

const listing = (...keys: string[]) =>
  `<ListBucketResult><Name>b</Name>${keys.map((key) => `<Contents><Key>${key}</Key><Size>1</Size></Contents>`).join('')}</ListBucketResult>`;

/** A client that opens no connection: every request gets this reply. */
function clientWith(statusCode: number, body: string, config: S3ClientConfig = {}) {
  setEnvironment({ AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true' });
  const handle = vi.fn(async (_request: { hostname: string; query: object; headers: object }) => ({
    response: { statusCode, headers: {}, body: Readable.from([Buffer.from(body)]) },
  }));
  const credentials = { accessKeyId: 'KEY', secretAccessKey: 'secret' };
  const client = new S3Client({
    region: 'us-west-2',
    credentials,
    maxAttempts: 1,
    requestHandler: { handle },
    ...config,
  });
  return { client, handle };
}

test('a directory bucket is asked only for whole folders, and the client outlives the store', async () => {
  const { client, handle } = clientWith(200, listing('db/0000/c', 'db/0000/ab', 'db/0000/aa'), {
    disableS3ExpressSessionAuth: true,
  });
  const destroy = vi.spyOn(client, 'destroy');
  const store = reliable(await openStore('s3://app--usw2-az1--x-s3/db', { client }));
  expect(await store.list('0000/a', { startAfter: '0000/aa' })).toMatchObject([{ key: '0000/ab' }]);
  expect(handle.mock.calls[0]?.[0].hostname).toContain('s3express-usw2-az1');
  expect(handle.mock.calls[0]?.[0].query).toEqual({ 'list-type': '2', prefix: 'db/0000/' });
  await store.close();
  expect(destroy).not.toHaveBeenCalled();
});

test("a multi-region access point goes to the client's middleware as its bucket", async () => {
  const arn = 'arn:aws:s3::123456789012:accesspoint/alias.mrap';
  const { client } = clientWith(500, '');
  const inputs: unknown[] = [];
  client.middlewareStack.add(
    () =>
      async ({ input }) => {
        inputs.push(input);
        return { response: {}, output: { $metadata: {}, IsTruncated: false } };
      },
    { step: 'initialize' },
  );
  expect(await reliable(await openStore(`s3://${arn}/db`, { client })).list('')).toEqual([]);
  expect(inputs).toMatchObject([{ Bucket: arn, Prefix: 'db/' }]);
});

test.each([
  [403, '<Error><Code>AccessDenied</Code><Message>hunter2</Message></Error>', 'STORE_DENIED'],
  [503, '<Error><Code>SlowDown</Code></Error>', 'STORE_UNAVAILABLE'],
  [200, '<html><p>Sign in</p></html>', 'STORE_MISCONFIGURED'],
  [200, '', 'STORE_MISCONFIGURED'],
  [200, listing('db/a', 'db/b').slice(0, -30), 'STORE_UNAVAILABLE'],
  [200, listing('db/a').replace('</ListBucketResult>', ''), 'STORE_UNAVAILABLE'],
])('a listing of %i %s is an error', async (status, body, code) => {
  const store = reliable(await openStore('s3://bucket/db', { client: clientWith(status, body).client }), 1);
  const error = await store.list('').catch((failure: unknown) => failure);
  expect(error).toEqual(errorWith(code));
  expect(inspect(error)).not.toContain('hunter2');
});

test('what is not a client is refused', async () => {
  await expect(openStore('s3://bucket', { client: {} as S3Client })).rejects.toEqual(
    errorWith('INVALID_ARGUMENT', 'S3Client'),
  );
});
