// Tunnels need a certificate, and are tested in test/real/store.
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { proxyFor } from '../../../src/store/http/proxy.js';
import { openStore } from '../../../src/store/open-store.js';
import { reliable } from '../conformance.js';
import { errorWith, mockServer, setEnvironment, useCleanEnvironment } from '../helpers.js';
import { emptyListing, urlsAt } from './empty-stores.js';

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
