import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer as createProxy } from 'node:http';
import { createServer } from 'node:https';
import { type AddressInfo, connect, type Server } from 'node:net';
import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { proxyFor } from '../../../src/store/http/proxy.js';
import { openStore } from '../../../src/store/open-store.js';
import { makeCertificate } from '../../support/servers/certificate.mjs';
import { ServerProcesses } from '../../support/servers/process.mjs';
import { reliable } from '../conformance.js';
import { errorWith, type Handler, mockServer, setEnvironment, useCleanEnvironment } from '../helpers.js';

useCleanEnvironment();

test.each([
  ['https://store.test', '', true],
  ['https://localhost:9000', '', false],
  ['https://127.8.0.1', '', false],
  ['https://[::1]', '', false],
  ['https://store.test', '*', false],
  ['https://store.test', 'other.test, STORE.test', false],
  ['https://a.store.test', 'store.test', false],
  ['https://mystore.test', 'store.test', true],
  ['https://store.test', '.store.test', true],
  ['https://a.store.test', '*.store.test', false],
  ['https://store.test', 'store.test:443', false],
  ['https://store.test:9000', 'store.test:443', true],
  ['https://192.0.2.7', '192.0.2.0/24', false],
  ['https://192.0.2.7', '192.0.2.128/25,2.7,192.0.2.7/99,,:443', true],
  ['https://192.0.2.7:9000', '192.0.2.7:9000', false],
  ['https://[2001:db8::1]', '2001:db8:0::1', false],
  ['https://[2001:db8::1]', '[2001:db8::1]:443', false],
  ['https://[2001:db8::1]', '2001:db8::/32', false],
  ['http://store.test', '', false],
])('%s with NO_PROXY=%s goes through HTTPS_PROXY: %s', (url, no_proxy, expected) => {
  setEnvironment({ HTTPS_PROXY: 'proxy.test:3128', no_proxy });
  expect(proxyFor(new URL(url))?.origin).toBe(expected ? 'http://proxy.test:3128' : undefined);
});

test('a proxy that cannot be used is an error that hides its password', async () => {
  setEnvironment({ https_proxy: 'socks5://me:hunter2@127.0.0.1:1' });
  const error = await openStore('s3://bucket', { anonymous: true }).catch((failure: unknown) => failure);
  expect(error).toEqual(errorWith('STORE_MISCONFIGURED', 'HTTPS_PROXY must look like'));
  expect(inspect(error)).not.toContain('hunter2');
});

const emptyListing: Handler = ({ method, url = '' }, response) => {
  if (method === 'PROPFIND') return response.writeHead(404).end();
  if (url.includes('/storage/v1/')) return response.end('{}');
  if (!url.includes('comp=list')) return response.end('<ListBucketResult></ListBucketResult>');
  return response
    .setHeader('content-type', 'application/xml')
    .end('<EnumerationResults><Blobs/></EnumerationResults>');
};

const urlsAt = (origin: string) => [
  `s3://bucket/db?endpoint=${origin}`,
  `gs://bucket/db?endpoint=${origin}`,
  `abs://account@bucket/db?endpoint=${origin}`,
  `${origin.replace('http', 'webdav')}/db`,
];

test.each([0, 1, 2, 3])('store %i uses HTTP_PROXY with its login, but not for loopback', async (index) => {
  const [proxy, local] = [await mockServer(emptyListing), await mockServer(emptyListing)];
  setEnvironment({ HTTP_PROXY: `http://me:p%40ss@${proxy.host}`, HTTPS_PROXY: local.origin });
  for (const origin of ['http://store.test', local.origin])
    expect(await reliable(await openStore(urlsAt(origin)[index], { anonymous: true })).list('')).toEqual([]);
  expect([proxy.requests.length, local.requests.length]).toEqual([1, 1]);
  expect(proxy.requests[0]).toMatchObject({
    url: expect.stringMatching(/^http:\/\/store\.test\//),
    headers: { 'proxy-authorization': `Basic ${btoa('me:p@ss')}` },
  });
});

describe('HTTPS_PROXY', () => {
  let folder: ServerProcesses;
  let files: { cert: string; key: string };
  beforeAll(async () => {
    folder = new ServerProcesses('proxy');
    files = await makeCertificate(folder);
  });
  afterAll(() => folder.stop());

  async function listen(server: Server): Promise<number> {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return (server.address() as AddressInfo).port;
  }

  /** Every tunnel leads to one server on loopback. */
  async function useProxy(status = 200): Promise<string[]> {
    const tls = { cert: await readFile(files.cert), key: await readFile(files.key) };
    const port = await listen(createServer(tls, (request, response) => emptyListing(request, response, 0)));
    const tunnels: string[] = [];
    const proxy = createProxy().on('connect', ({ url = '' }, client) => {
      tunnels.push(url);
      client.on('error', () => {}).write(`HTTP/1.1 ${status} Reply\r\n\r\n`);
      if (status !== 200) return client.end();
      return client.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(client);
    });
    setEnvironment({ HTTPS_PROXY: `http://me:hunter2@127.0.0.1:${await listen(proxy)}` });
    return tunnels;
  }

  test.each(urlsAt('https://store.test'))('%s keeps one tunnel, and checks the certificate', async (url) => {
    const tunnels = await useProxy();
    const store = reliable(await openStore(url, { anonymous: true, rootCas: [files.cert] }));
    for (let poll = 0; poll < 3; poll++) {
      expect(await store.list('')).toEqual([]);
      await new Promise(setImmediate);
    }
    expect(tunnels).toEqual(['store.test:443']);
    await expect(reliable(await openStore(url, { anonymous: true })).list('')).rejects.toEqual(
      errorWith('STORE_MISCONFIGURED', 'authority'),
    );
  });

  test.each(urlsAt('https://store.test'))(
    "%s never takes the proxy's refusal for the server's",
    async (url) => {
      for (const [status, code] of [
        [404, 'STORE_MISCONFIGURED'],
        [407, 'STORE_MISCONFIGURED'],
        [503, 'STORE_UNAVAILABLE'],
      ] as const) {
        await useProxy(status);
        const error = await reliable(await openStore(url, { anonymous: true }), 1)
          .list('')
          .catch((failure: unknown) => failure);
        expect(error).toEqual(errorWith(code, `refused the request (HTTP ${status})`));
        expect(inspect(error, { depth: 10 })).not.toContain('hunter2');
      }
    },
  );
});
