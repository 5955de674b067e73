import { expect, onTestFinished, test, vi } from 'vitest';
import { LitetapError } from '../../../src/base/errors.js';
import { Discovery } from '../../../src/directory/discover.js';
import { foldersInside, objectsInside } from '../../../src/store/keys/bucket-keys.js';
import { locatingStore, type Root } from '../../../src/store/keys/locating-store.js';
import { bucketSpellings, s3Spellings } from '../../../src/store/keys/spellings.js';
import { prefixedStore } from '../../../src/store/prefixed-store.js';
import type { Store } from '../../../src/store/store.js';
import { parseStoreUrl } from '../../../src/store/store-url.js';
import { reliable } from '../conformance.js';
import { errorWith } from '../helpers.js';

const LTX = '0000/0000000000000001-0000000000000001.ltx';
const OLD = 'generations/0123456789abcdef/snapshots/00000000.snapshot.lz4';

/** A bucket in which each object holds its own key. `fail` sees every prefix that is listed. */
function bucket(url: string, keys: string[], fail: (prefix: string) => void = () => {}) {
  const listed: string[] = [];
  const under = async (prefix: string) => {
    listed.push(prefix);
    await Promise.resolve();
    fail(prefix);
    return keys.filter((key) => key.startsWith(prefix));
  };
  const at = (root: string): Root => ({
    async *list(prefix) {
      yield objectsInside(
        root,
        (await under(root + prefix)).map((key) => ({ key, size: key.length, version: '1' })),
      );
    },
    folders: async (prefix) => foldersInside(root + prefix, await under(root + prefix)),
    async *read({ key }) {
      yield Buffer.from(root + key);
    },
  });
  const spellings = (url.startsWith('s3') ? s3Spellings : bucketSpellings)(parseStoreUrl(url));
  return { store: locatingStore({ url, at }, spellings), listed };
}

/** The bucket's keys of the files that opening a replica finds. */
async function found(store: Store, prefixes = ['000', 'ltx/']): Promise<string[]> {
  const whole = reliable(store, 2);
  const objects = (await Promise.all(prefixes.map((prefix) => whole.list(prefix)))).flat();
  const contents = objects.map((object) => whole.read(object, { offset: 0, length: object.size }));
  return (await Promise.all(contents)).map((bytes) => Buffer.from(bytes).toString());
}

test.each([
  ['s3://b/app', `app/${LTX}`],
  ['s3://b/app', 'app/ltx/0/a.ltx'],
  ['s3://b/app?path=/app', `/app/${LTX}`],
  ['s3://b', `./${LTX}`],
  ['s3://b/', `/${LTX}`],
  ['gs://b?path=/app', '/app/ltx/0/a.ltx'],
])('%s, where Litestream put it, costs no request more', async (url, key) => {
  const { store, listed } = bucket(url, [key]);
  expect(await found(store)).toEqual([key]);
  expect(listed).toHaveLength(2);
});

test.each([
  ['s3://b?path=/app', `app/${LTX}`],
  ['s3://b', LTX],
  ['s3://b', `/${LTX}`],
  ['s3://b/', 'ltx/0/a.ltx'],
  ['s3://b//app', `/app/${LTX}`],
  ['s3://b/app/', `app//${LTX}`],
  ['gs://b?path=/app', 'app/ltx/0/a.ltx'],
])('%s also finds %s', async (url, key) => {
  expect(await found(bucket(url, [key]).store)).toEqual([key]);
});

test('the files of two spellings are never mixed', async () => {
  const keys = ['app/ltx/0/a.ltx', `app/${LTX}`, '/app/0009/b.ltx', `app/${OLD}`];
  const { store } = bucket('s3://b?path=/app', keys);
  expect(await found(store, ['0000/'])).toEqual([]);
  expect(await found(store, ['ltx/', '000', 'generations/'])).toEqual(keys.slice(2));
});

test("a second choice gives way once Litestream's own root has files", async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const keys = [`app/${LTX}`];
  const { store } = bucket('s3://b?path=/app', keys);
  await found(store);
  keys.push(`/app/${LTX}`);
  vi.setSystemTime(Date.now() + 61_000);
  expect(await found(store, ['000'])).toEqual([`/app/${LTX}`]);
});

test("a near spelling is read only where 0.3's files show that it is the same replica", async () => {
  const keys = [`/app/a.db/${LTX}`];
  const store = prefixedStore(bucket('s3://b/app', keys).store, 'a.db');
  expect(await found(store)).toEqual([]);
  expect(await reliable(store).adviceIfEmpty()).toContain('under "/app/a.db/"');
  keys.push(`app/a.db/${OLD}`);
  expect(await found(store)).toEqual([keys[0]]);

  const several = bucket('s3://b/app', [`app/${OLD}`, `/app/${LTX}`, `app//${LTX}`]).store;
  await expect(found(several)).rejects.toEqual(errorWith('STORE_MISCONFIGURED', 'path=/app or path=app/'));
});

test.each([
  ['s3://b/', `./${LTX}`, 'path=. '],
  ['s3://b/', `/a.db/${LTX}`, 'path=/ '],
  ['s3://b/app', `app//${LTX}`, 'path=app/ '],
  ['s3://b/app', `other/${LTX}`, 'check the path'],
])('for an empty %s beside %s, the advice is %s', async (url, key, advice) => {
  expect(await reliable(bucket(url, [key]).store).adviceIfEmpty()).toContain(advice);
});

test('a root that is refused is passed over, but one that is away is not', async () => {
  const failing = (code: 'STORE_DENIED' | 'STORE_UNAVAILABLE') => (prefix: string) => {
    if (prefix.startsWith('/')) throw new LitetapError(code, 'no');
  };
  const open = (keys: string[], code: Parameters<typeof failing>[0], url = 's3://b?path=/app') =>
    found(bucket(url, keys, failing(code)).store, ['000', 'ltx/', 'generations/']);
  for (const key of [`app/${LTX}`, `app/${OLD}`]) {
    expect(await open([key], 'STORE_DENIED')).toEqual([key]);
    await expect(open([key], 'STORE_UNAVAILABLE')).rejects.toEqual(errorWith('STORE_UNAVAILABLE'));
  }
  await expect(open([`app/${OLD}`], 'STORE_UNAVAILABLE', 's3://b/app')).rejects.toEqual(
    errorWith('STORE_UNAVAILABLE'),
  );
  await expect(open([], 'STORE_DENIED')).rejects.toEqual(errorWith('STORE_DENIED'));
});

test("a directory's databases are those of one root, and ./ is no database", async () => {
  const names = (url: string, keys: string[]) => new Discovery(bucket(url, keys).store, {}).list();
  expect(await names('s3://b?path=/d', [`/d/a.db/${LTX}`, `d/b.db/${LTX}`])).toEqual(['a.db']);
  expect(await names('s3://b?path=/d', [`d/eu/b.db/${LTX}`])).toEqual(['eu/b.db']);
  expect(await names('s3://b', [`./${LTX}`, `b.db/${LTX}`])).toEqual(['b.db']);
  await expect(names('s3://b', [`./${LTX}`])).rejects.toEqual(errorWith('INVALID_ARGUMENT', 'one database'));
});
