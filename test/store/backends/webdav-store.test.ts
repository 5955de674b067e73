// Servers that differ from the real ones in test/real/store.
import { createHash } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../../src/store/open-store.js';
import { reliable } from '../conformance.js';
import { errorWith, type Handler, mockServer } from '../helpers.js';

const entry = (href: string, properties: string) =>
  `<d:response><d:href>${href}</d:href><d:propstat><d:prop>${properties}</d:prop></d:propstat></d:response>`;
const LISTING = `<d:multistatus xmlns:d="DAV:">
  ${entry('https://inner.test/mounted/db/a%20b', '<d:getcontentlength>9</d:getcontentlength><d:getetag>W/"x1"</d:getetag>')}
  ${entry('https://inner.test/mounted/db/', '<d:resourcetype><d:collection/></d:resourcetype>')}
</d:multistatus>\n`;
const FILE = { key: 'a b', size: 9, version: 'x1' };

async function storeOn(handler: Handler, login = '') {
  return reliable(await openStore(`webdav://${login}${(await mockServer(handler)).host}/db`), 2);
}

test('a server behind a proxy may list under another path, with weak ETags', async () => {
  const store = await storeOn(({ method }, response) =>
    method === 'PROPFIND'
      ? response.writeHead(207).end(LISTING)
      : response.writeHead(206, { etag: '"x1"', 'content-range': 'bytes 1-2/9' }).end('ab'),
  );
  expect(await store.list('')).toEqual([FILE]);
  expect(await store.read(FILE, { offset: 1, length: 2 })).toEqual(Uint8Array.of(97, 98));
});

test.each([
  ['before', 'd:', ''],
  ['after', 'd:', ''],
  ['before', '', ' xmlns="DAV:"'],
])('properties that an entry lacks may come %s the others', async (place, prefix, attributes) => {
  const lacking = `<${prefix}propstat${attributes}><d:prop><d:getcontentlength/><d:resourcetype/></d:prop><d:status>HTTP/1.1 404 Not Found</d:status></${prefix}propstat>`;
  const found = LISTING.replaceAll('</d:prop>', '$&<d:status>HTTP/1.1 200 OK</d:status>');
  const xml =
    place === 'before'
      ? found.replaceAll('<d:propstat>', `${lacking}$&`)
      : found.replaceAll('</d:propstat>', `$&${lacking}`);
  expect(await (await storeOn((_, response) => response.writeHead(207).end(xml))).list('')).toEqual([FILE]);
});

test('a listing shows progress before its reply has ended', async () => {
  let finish = () => {};
  const { host } = await mockServer((_, response) => {
    response.writeHead(207).write(LISTING.slice(0, 100));
    finish = () => response.writableEnded || response.end(LISTING.slice(100));
  });
  const store = await openStore(`webdav://${host}/db`);
  onTestFinished(() => store.close?.());
  let received = 0;
  const onProgress = (bytes = 0) => {
    received += bytes;
    finish();
  };
  for await (const page of store.list('', { onProgress })) expect(page).toEqual([FILE]);
  expect(received).toBe(LISTING.length);
});

test('digest authentication is answered', async () => {
  const md5 = (text: string) => createHash('md5').update(text).digest('hex');
  const handler: Handler = ({ method, url, headers }, response) => {
    const field = (name: string) => headers.authorization?.match(`\\b${name}="?([^",]+)`)?.[1];
    const proof = md5(
      `${md5('me:dav:right')}:n1:${field('nc')}:${field('cnonce')}:auth:${md5(`${method}:${url}`)}`,
    );
    if (field('response') === proof) response.writeHead(207).end(LISTING);
    else response.writeHead(401, { 'www-authenticate': 'Digest realm="dav", nonce="n1", qop="auth"' }).end();
  };
  const store = await storeOn(handler, 'me:right@');
  expect(await Promise.all([store.list(''), store.list('')])).toEqual([[FILE], [FILE]]);
  await expect((await storeOn(handler, 'me:wrong@')).list('')).rejects.toEqual(errorWith('STORE_DENIED'));
});

test.each([
  ['is cut short', 207, LISTING.slice(0, -20), 'STORE_UNAVAILABLE'],
  ['is a web page', 200, '<html></html>', 'STORE_MISCONFIGURED'],
  ['has no sizes', 207, LISTING.replace('a%20b', 'a.ltx').replace('>9<', '><'), 'STORE_MISCONFIGURED'],
  ['is not offered', 405, '', 'STORE_MISCONFIGURED'],
])('a listing that %s is an error', async (_, status, body, code) => {
  const store = await storeOn((_, response) => response.writeHead(status).end(body));
  await expect(store.list('')).rejects.toEqual(errorWith(code));
});

test('a server that ignores Range is never read as the range', async () => {
  const store = await storeOn((_, response) => response.end('123456789'));
  await expect(store.read(FILE, { offset: 1, length: 2 })).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', 'Range'),
  );
});
