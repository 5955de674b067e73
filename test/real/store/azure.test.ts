import { inspect } from 'node:util';
import { ContainerSASPermissions } from '@azure/storage-blob';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openStore } from '../../../src/store/open-store.js';
import { expectRange, noise, only, reliable } from '../../store/conformance.js';
import { errorWith, mockServer, setEnvironment, useCleanEnvironment } from '../../store/helpers.js';
import { startAzure } from '../../support/servers/azure.mjs';
import { azure as backEndOn } from './back-ends.js';
import { describeConnection } from './suites/connection.js';
import { describeLitestream } from './suites/litestream.js';
import { expectEachFound } from './suites/spellings.js';

let azure: Awaited<ReturnType<typeof startAzure>>;
beforeAll(async () => {
  azure = await startAzure('backups');
  await azure.container.uploadBlockBlob('login.db/file', noise(100), 100);
});
afterAll(() => azure?.stop());
useCleanEnvironment();
describeConnection('abs on Azurite', () => backEndOn(azure));
describeLitestream(() => backEndOn(azure));

test('a replica is found however its path is spelled', async () => {
  const login = {
    endpoint: azure.endpoint,
    'account-name': azure.accountName,
    'account-key': azure.accountKey,
  };
  const at = (path: string) => ({ type: 'abs', bucket: 'backups', path, ...login });
  await expectEachFound({
    single: [at('/one'), at('one'), at('two//x/'), { url: 'abs://backups', ...login }],
    directories: [at('/dir1/'), at('dir2/')],
  });
});

async function sasToken(permissions: string): Promise<string> {
  const options = {
    permissions: ContainerSASPermissions.parse(permissions),
    expiresOn: new Date(Date.now() + 3_600_000),
  };
  return new URL(await azure.container.generateSasUrl(options)).search;
}

const connect = async (endpoint = azure.endpoint) =>
  reliable(await openStore('abs://backups/login.db', { endpoint }), 2);

test('the account and its key come from the environment', async () => {
  setEnvironment({
    AZURE_STORAGE_ACCOUNT: azure.accountName,
    LITESTREAM_AZURE_ACCOUNT_KEY: azure.accountKey,
  });
  await only(await connect());
});

test('a SAS token that may read and list is enough, and comes before the key', async () => {
  setEnvironment({
    LITESTREAM_AZURE_SAS_TOKEN: await sasToken('rl'),
    LITESTREAM_AZURE_ACCOUNT_KEY: 'd3Jvbmc=',
  });
  const store = await connect();
  await expectRange(store, await only(store), noise(100), 10, 20);
});

test('a SAS token is in no error', async () => {
  setEnvironment({ LITESTREAM_AZURE_SAS_TOKEN: await sasToken('r') });
  const resetting = await mockServer(({ socket }) => socket.destroy());
  const stores = [await connect(), await connect(`${resetting.origin}/account`)];
  const errors = await Promise.all(stores.map((store) => store.list('').catch((error: unknown) => error)));
  expect(errors).toEqual([errorWith('STORE_DENIED', 'SAS token'), errorWith('STORE_UNAVAILABLE')]);
  expect(inspect(errors, { depth: 10 })).not.toContain('sig=');
  expect(resetting.requests).toHaveLength(2);
});

test('a listing follows its markers, even through an empty page', async () => {
  const blob = (name: string) =>
    `<Blob><Name>login.db/${name}</Name><Properties><Last-Modified>Wed, 01 Jan 2025 00:00:00 GMT</Last-Modified><Etag>0x1</Etag><Content-Length>1</Content-Length></Properties></Blob>`;
  const pages = [
    [blob('a'), 'm1'],
    ['', 'm2'],
    [blob('b'), ''],
  ];
  const { origin, requests } = await mockServer((_, response, index) => {
    const [blobs, marker] = pages[index] ?? [];
    response.setHeader('content-type', 'application/xml');
    response.end(
      `<EnumerationResults><Blobs>${blobs}</Blobs><NextMarker>${marker}</NextMarker></EnumerationResults>`,
    );
  });
  const store = reliable(
    await openStore('abs://backups/login.db', { endpoint: `${origin}/account`, anonymous: true }),
  );
  expect(await store.list('')).toMatchObject([{ key: 'a', version: '0x1' }, { key: 'b' }]);
  expect(requests[2]?.url).toContain('marker=m2');
});
