import { createHash } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { build } from 'esbuild';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createFetchS3Store } from '../../../../src/store/backends/s3/fetch-store.js';
import { openStore, type StoreSettings } from '../../../../src/store/open-store.js';
import { expectRange, noise, reliable } from '../../conformance.js';
import { errorWith, type Handler, mockServer, setEnvironment, useCleanEnvironment } from '../../helpers.js';

useCleanEnvironment();

const BYTES = noise(1000);
const FILE = { key: '0000/file', size: 1000, version: 'abc' };
const RANGE = { offset: 100, length: 200 };
const KEYS = { accessKeyId: 'KEY', secretAccessKey: 'hunter2' };

const page = (inner: string) =>
  `<?xml version="1.0"?><ListBucketResult xmlns="x">${inner}</ListBucketResult>`;
const entry = (key: string) =>
  `<Contents><Key>db/${key}</Key><ETag>&#34;abc&quot;</ETag><Size>1000</Size></Contents>`;
const more = (token: string) =>
  `<IsTruncated>true</IsTruncated><NextContinuationToken>${token}</NextContinuationToken>`;

function refuse(response: ServerResponse, status: number, name: string, headers = {}) {
  response
    .writeHead(status, headers)
    .end(`<Error><Code>${name}</Code><Message>about hunter2</Message></Error>`);
}

const serve: Handler = ({ headers }, response) => {
  const [first, last] = headers.range?.match(/\d+/g)?.map(Number) ?? [];
  if (first === undefined || last === undefined) return response.end(page(entry(FILE.key)));
  return response
    .writeHead(206, { 'content-range': `bytes ${first}-${last}/1000` })
    .end(BYTES.subarray(first, last + 1));
};

describe.each([
  ['node:http', openStore],
  ['fetch', createFetchS3Store],
])('over %s', (_, open) => {
  async function storeOn(handler: Handler, settings: StoreSettings = KEYS) {
    const { origin, requests } = await mockServer(handler);
    return { requests, store: reliable(await open(`s3://bucket/db?endpoint=${origin}`, settings), 3) };
  }

  test('a read is pinned to the listed ETag, and what proxies alter is not signed', async () => {
    const { store, requests } = await storeOn(serve);
    expect(await store.list('000')).toEqual([FILE]);
    await expectRange(store, FILE, BYTES, 100, 200);
    expect(requests[1]?.headers).toMatchObject({
      range: 'bytes=100-299',
      'if-match': '"abc"',
      authorization: expect.stringContaining('SignedHeaders=host;x-amz-content-sha256;x-amz-date,'),
    });
  });

  test.each([
    [408, ''],
    [429, ''],
    [500, 'InternalError'],
    [503, 'SlowDown'],
    [400, 'RequestTimeout'],
    [0, 'a reset'],
  ])('%i %s is retried', async (status, name) => {
    const { store, requests } = await storeOn((request, response, index) => {
      if (index === 2) serve(request, response, index);
      else if (status) refuse(response, status, name);
      else request.socket.resetAndDestroy();
    });
    await expectRange(store, FILE, BYTES, 100, 200);
    expect(requests).toHaveLength(3);
  });

  test.each([
    [403, 'AccessDenied', 'STORE_DENIED', 's3:GetObject'],
    [403, 'SignatureDoesNotMatch', 'STORE_DENIED', 'secret key'],
    [404, 'NoSuchBucket', 'STORE_MISCONFIGURED', 'no bucket bucket'],
    [404, 'NoSuchKey', 'FILE_MISSING', FILE.key],
    [412, 'PreconditionFailed', 'FILE_CHANGED', FILE.key],
    [400, 'InvalidRequest', 'STORE_MISCONFIGURED', 'sseCustomerKey'],
    [302, 'Found', 'STORE_MISCONFIGURED', 'endpoint'],
  ])('%i %s fails at once, with no secret', async (status, name, code, text) => {
    const { store, requests } = await storeOn((_, response) =>
      refuse(response, status, name, { location: '/moved' }),
    );
    const error = await store.read(FILE, RANGE).catch((failure: unknown) => failure);
    expect(error).toEqual(errorWith(code, text));
    expect(inspect(error)).not.toContain('hunter2');
    expect(requests.filter(({ headers }) => headers.range)).toHaveLength(1);
  });

  test.each([
    ['0000/file', 'STORE_DENIED'],
    ['0000/file2', 'FILE_MISSING'],
  ])('a forbidden file, where the listing has only %s, gives %s', async (listed, code) => {
    const { store } = await storeOn(({ headers }, response) =>
      headers.range ? refuse(response, 403, 'AccessDenied') : response.end(page(entry(listed))),
    );
    await expect(store.read(FILE, RANGE)).rejects.toMatchObject({ code });
  });

  test.each([
    ['ignores Range', 200, {}, 'STORE_MISCONFIGURED'],
    ['starts at another byte', 206, { 'content-range': 'bytes 0-199/1000' }, 'STORE_UNAVAILABLE'],
    ['is of a file of another size', 206, { 'content-range': 'bytes 100-299/999' }, 'FILE_CHANGED'],
    ['ignores If-Match', 206, { 'content-range': 'bytes 100-299/1000', etag: '"new"' }, 'FILE_CHANGED'],
    [
      'is compressed',
      206,
      { 'content-range': 'bytes 100-299/1000', 'content-encoding': 'gzip' },
      'STORE_MISCONFIGURED',
    ],
  ])('a reply that %s is never read as the range', async (_, status, headers, code) => {
    const { store } = await storeOn((_, response) =>
      response.writeHead(status, headers).end(BYTES.subarray(0, 200)),
    );
    await expect(store.read(FILE, RANGE)).rejects.toEqual(errorWith(code));
  });

  test('a read that is cancelled drops its connection', async () => {
    const controller = new AbortController();
    const { store, requests } = await storeOn(() => controller.abort());
    await expect(store.read(FILE, { ...RANGE, signal: controller.signal })).rejects.toEqual(
      errorWith('ABORTED'),
    );
    await expect.poll(() => requests[0]?.socket.destroyed, { timeout: 10_000 }).toBe(true);
  });

  test('a listing goes on past an empty page, and leaves out folder markers', async () => {
    const pages = [entry('a&amp;&#xE9;') + entry('0000/') + more('1+/='), more('2'), entry('b')];
    const { store, requests } = await storeOn((_, response, index) => response.end(page(pages[index] ?? '')));
    expect(await store.list('', { startAfter: '0' })).toMatchObject([{ key: 'a&é' }, { key: 'b' }]);
    expect(requests[1]?.url).toBe(
      '/bucket?continuation-token=1%2B%2F%3D&list-type=2&prefix=db%2F&start-after=db%2F0',
    );
  });

  test.each([
    ['is cut short', page(entry('a') + entry('b')).slice(0, -30), 'STORE_UNAVAILABLE'],
    ['is a web page', '<html>Sign in</html>', 'STORE_MISCONFIGURED'],
    ['cannot be continued', page('<IsTruncated>true</IsTruncated>'), 'STORE_MISCONFIGURED'],
    ['repeats itself', page(more('1')), 'STORE_MISCONFIGURED'],
    ['has no sizes', page('<Contents><Key>db/a</Key></Contents>'), 'STORE_UNAVAILABLE'],
  ])('a listing that %s is an error, not a shorter one', async (_, body, code) => {
    const { store } = await storeOn((_, response) => response.end(body));
    await expect(store.list('')).rejects.toEqual(errorWith(code));
  });

  const inFrankfurt: Handler = (request, response, index) =>
    request.headers.authorization?.includes('/eu-central-1/')
      ? serve(request, response, index)
      : refuse(response, 301, 'PermanentRedirect', { 'x-amz-bucket-region': 'eu-central-1' });

  test("the bucket's region is learnt once, even against AWS_REGION", async () => {
    setEnvironment({ AWS_REGION: 'us-west-2' });
    const { store, requests } = await storeOn(inFrankfurt);
    await store.list('');
    await store.list('');
    expect(requests).toHaveLength(3);
  });

  test('a wrong region that was asked for is an error that names the right one', async () => {
    const { store, requests } = await storeOn(inFrankfurt, { ...KEYS, region: 'us-west-2' });
    await expect(store.list('')).rejects.toEqual(
      errorWith('STORE_MISCONFIGURED', 'set the region to eu-central-1'),
    );
    expect(requests).toHaveLength(1);
  });

  test.each([
    ['us-east-1', 2],
    ['fr-par', 3],
  ])(
    'beside an endpoint and AWS_REGION=fr-par, a server that wants %s without saying so is read',
    async (region, count) => {
      setEnvironment({ AWS_REGION: 'fr-par' });
      const { store, requests } = await storeOn((request, response, index) =>
        request.headers.authorization?.includes(`/${region}/`)
          ? serve(request, response, index)
          : refuse(response, 403, 'SignatureDoesNotMatch'),
      );
      await store.list('');
      await store.list('');
      expect(requests).toHaveLength(count);
    },
  );

  test('when no region helps, the first refusal is the one reported', async () => {
    setEnvironment({ AWS_REGION: 'fr-par' });
    const { store } = await storeOn((_, response, index) =>
      index
        ? refuse(response, 400, 'AuthorizationHeaderMalformed')
        : refuse(response, 403, 'InvalidAccessKeyId'),
    );
    await expect(store.list('')).rejects.toEqual(errorWith('STORE_DENIED', 'does not know the access key'));
  });

  test.each([true, false])(
    'a server that refuses every If-Match is read, and a replacement is noticed (ETag in replies: %s)',
    async (sendsEtag) => {
      let etag = 'abc';
      const { store, requests } = await storeOn((request, response, index) => {
        if (request.headers['if-match']) return refuse(response, 412, 'PreconditionFailed');
        if (!request.headers.range) return response.end(page(entry(FILE.key).replace('abc', etag)));
        return serve(request, sendsEtag ? response.setHeader('etag', `"${etag}"`) : response, index);
      });
      await expectRange(store, FILE, BYTES, 100, 200);
      await expectRange(store, FILE, BYTES, 0, 10);
      expect(requests).toHaveLength(sendsEtag ? 4 : 6);
      etag = 'new';
      await expect(store.read(FILE, RANGE)).rejects.toEqual(errorWith('FILE_CHANGED'));
    },
  );

  const KMS_KEY = 'arn:aws:kms:us-east-1:123456789012:key/1234-abcd';
  test.each([
    [
      403,
      'AccessDenied',
      `hunter2 is not authorized to perform: kms:Decrypt on resource: ${KMS_KEY} because`,
      `kms:Decrypt on the KMS key ${KMS_KEY}`,
    ],
    [400, 'KMS.DisabledException', `${KMS_KEY} is disabled.`, `${KMS_KEY} exists and is enabled`],
    [400, 'KMS.NotFoundException', 'hunter2', 'its KMS key exists'],
  ])('a refusal by KMS names the cause: %i %s', async (status, name, message, text) => {
    const { store } = await storeOn((request, response, index) =>
      request.headers.range
        ? response.writeHead(status).end(`<Error><Code>${name}</Code><Message>${message}</Message></Error>`)
        : serve(request, response, index),
    );
    const error = await store.read(FILE, RANGE).catch((failure: unknown) => failure);
    expect(error).toEqual(errorWith('STORE_DENIED', text));
    expect(inspect(error)).not.toContain('hunter2');
  });

  test.each(['a', 'b', 'c'])('an SSE-C key is sent with its MD5: %s', async (seed) => {
    const key = noise(32, seed);
    const { store, requests } = await storeOn(serve, { ...KEYS, sseCustomerKey: key.toString('base64') });
    await store.read(FILE, RANGE);
    expect(requests[0]?.headers['x-amz-server-side-encryption-customer-key-md5']).toBe(
      createHash('md5').update(key).digest('base64'),
    );
  });

  test("a wrong clock is set by the server's", async () => {
    const { store } = await storeOn((request, response, index) =>
      String(request.headers['x-amz-date']).startsWith('20010203')
        ? serve(request, response, index)
        : refuse(response, 403, 'RequestTimeTooSkewed', { date: 'Sat, 03 Feb 2001 04:05:06 GMT' }),
    );
    expect(await store.list('')).toEqual([FILE]);
  });

  test('temporary keys are shared, renewed before they expire, and renewed when refused', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    let issued = 0;
    const credentials = vi.fn(async () => ({
      ...KEYS,
      sessionToken: `t${++issued}`,
      expiration: new Date(Date.now() + 3_600_000),
    }));
    const { store, requests } = await storeOn(
      (request, response, index) =>
        index === 4 ? refuse(response, 400, 'ExpiredToken') : serve(request, response, index),
      { credentials },
    );
    await Promise.all([store.list(''), store.list('')]);
    vi.setSystemTime(Date.now() + 3_400_000);
    credentials.mockRejectedValueOnce(new Error('the token service is away'));
    await store.list('');
    vi.setSystemTime(Date.now() + 20_000);
    await store.list('');
    await store.list('');
    expect(requests.map(({ headers }) => headers['x-amz-security-token'])).toEqual([
      't1',
      't1',
      't1',
      't2',
      't2',
      't3',
    ]);
  });

  test('without credentials a public bucket opens, and a private one says what is missing', async () => {
    const { store, requests } = await storeOn(
      (request, response, index) =>
        index ? refuse(response, 403, 'AccessDenied') : serve(request, response, index),
      {},
    );
    expect(await store.list('')).toEqual([FILE]);
    expect(requests[0]?.headers.authorization).toBeUndefined();
    await expect(store.list('')).rejects.toEqual(errorWith('STORE_DENIED', 'no credentials were found'));
  });

  test.each([
    [{ accessKeyId: 'KEY' }, 'together'],
    [{ ...KEYS, sseCustomerKey: 'short' }, '32 bytes'],
    [{ ...KEYS, sseCustomerKey: noise(32).toString('base64'), endpoint: 'http://store.test' }, 'https'],
  ])('bad settings are refused when opening: %#', async (settings, text) => {
    await expect(async () => open('s3://bucket/db', settings)).rejects.toEqual(
      errorWith('STORE_MISCONFIGURED', text),
    );
  });
});

describe('in a browser', () => {
  function stubFetch(reply: (init: RequestInit) => Response) {
    const stub = vi.fn(async (_url: string, init: RequestInit) => reply(init));
    vi.stubGlobal('fetch', stub).stubGlobal('location', { origin: 'https://app.test' });
    onTestFinished(() => void vi.unstubAllGlobals());
    return stub;
  }

  test('the cache is bypassed, and Tigris is asked for a consistent answer', async () => {
    const stub = stubFetch(() => new Response(page('')));
    await reliable(createFetchS3Store('s3://bucket/db?endpoint=t3.storage.dev')).list('');
    expect(stub.mock.calls[0]?.[1]).toMatchObject({
      cache: 'no-store',
      headers: { 'x-tigris-consistent': 'true' },
    });
  });

  test.each([
    [true, 'STORE_MISCONFIGURED', 'CORS rule that allows GET from https://app.test'],
    [false, 'STORE_UNAVAILABLE', 'cannot reach'],
  ])('a missing CORS rule is told from a server that is away: %s', async (reachable, code, text) => {
    stubFetch(({ mode }) => {
      if (reachable && mode === 'no-cors') return new Response();
      throw new TypeError('Failed to fetch');
    });
    const store = reliable(createFetchS3Store('s3://bucket/db?endpoint=store.test'), 1);
    await expect(store.list('')).rejects.toEqual(errorWith(code, text));
  });

  test('the store and the retry layer import nothing from outside', async () => {
    const entryPoints = ['backends/s3/fetch-store.ts', 'reliable-store.ts', 'prefixed-store.ts'].map((path) =>
      fileURLToPath(new URL(`../../../../src/store/${path}`, import.meta.url)),
    );
    const { metafile } = await build({
      entryPoints,
      bundle: true,
      platform: 'browser',
      write: false,
      outdir: 'unused',
      metafile: true,
    });
    expect(Object.keys(metafile.inputs).filter((path) => !path.startsWith('src/'))).toEqual([]);
  });
});
