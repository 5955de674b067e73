// What the emulator cannot show: credentials, and the service's own paging.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { openStore } from '../../../src/store/open-store.js';
import { reliable } from '../conformance.js';
import { errorWith, mockServer, scratchFolder, setEnvironment, useCleanEnvironment } from '../helpers.js';

useCleanEnvironment();

async function fileWith(text: string): Promise<string> {
  const path = join(await scratchFolder(), 'key.json');
  await writeFile(path, text);
  return path;
}

test("the token that Google's client obtains is sent, and a refusal says what to check", async () => {
  const issuer = await mockServer((_, response) =>
    response
      .setHeader('content-type', 'application/json')
      .end('{"access_token":"granted","expires_in":3600}'),
  );
  const account = {
    type: 'external_account',
    audience: 'test',
    subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
    token_url: issuer.origin,
    credential_source: { file: await fileWith('identity') },
  };
  const { origin, requests } = await mockServer((_, response, index) =>
    response.writeHead(index ? 403 : 200).end('{}'),
  );
  const store = reliable(
    await openStore('gs://bucket/db', { endpoint: origin, keyPath: await fileWith(JSON.stringify(account)) }),
  );
  expect(await store.list('')).toEqual([]);
  await expect(store.list('')).rejects.toEqual(errorWith('STORE_DENIED', 'storage.objects.list'));
  expect(requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer granted', 'Bearer granted']);
  expect(issuer.requests).toHaveLength(1);
});

test.each(['{"private_key": hunter2', '{"private_key":"hunter2"}'])(
  'a broken key file is refused, and not quoted: %#',
  async (text) => {
    const { origin, requests } = await mockServer((_, response) => response.end('{}'));
    const keyPath = await fileWith(text);
    const error = await openStore('gs://bucket/db', { endpoint: origin, keyPath })
      .then((store) => reliable(store).list(''))
      .catch((failure: unknown) => failure);
    expect(error).toEqual(errorWith('STORE_DENIED', 'keyPath'));
    expect(inspect(error)).not.toContain('hunter2');
    expect(requests).toEqual([]);
  },
);

test('an emulator gets no credentials, and each page is followed', async () => {
  const item = (name: string) => ({
    name: `db/${name}`,
    size: '1',
    generation: '7',
    updated: '2025-01-01T00:00:00Z',
  });
  const pages = [{ items: [item('a')], nextPageToken: 'x+' }, { nextPageToken: 'y' }, { items: [item('b')] }];
  const { host, requests } = await mockServer((_, response, index) =>
    response.end(JSON.stringify(pages[index])),
  );
  setEnvironment({ STORAGE_EMULATOR_HOST: host });
  expect(await reliable(await openStore('gs://bucket/db')).list('')).toMatchObject([
    { key: 'a', version: '7' },
    { key: 'b' },
  ]);
  expect(requests[1]?.url).toContain('pageToken=x%2B');
  expect(requests[0]?.headers.authorization).toBeUndefined();
});
