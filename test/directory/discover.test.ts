import { expect, test } from 'vitest';
import { listDatabases, type Store } from '../../src/index.js';
import { foldersInside } from '../../src/store/keys/bucket-keys.js';
import { scratchFolder } from '../cli/support.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure } from '../support/reader.js';

const ltx = (txid: number) => `${`${txid.toString(16).padStart(16, '0')}-`.repeat(2).slice(0, -1)}.ltx`;

function storeWith(keys: string[]): MemoryStore {
  const store = new MemoryStore();
  for (const key of keys) store.put(key, new Uint8Array(1));
  return store;
}

const withFolders = (store: MemoryStore): Store => ({
  url: store.url,
  list: (...args) => store.list(...args),
  read: (...args) => store.read(...args),
  folders: async (prefix) => foldersInside(prefix, store.keys()),
});

const KINDS: Record<string, (store: MemoryStore) => Promise<Store | string>> = {
  'a flat listing': async (store) => store,
  'a bucket with folders': async (store) => withFolders(store),
  'a real folder': async (store) => {
    const folder = await scratchFolder();
    await store.writeTo(folder);
    return folder;
  },
};

test.for(Object.entries(KINDS))('finds nested databases of every layout in %s', async ([, sourceOf]) => {
  const store = storeWith([
    `a.db/ltx/0/${ltx(1)}`,
    `a.db/ltx/9/${ltx(1)}`,
    `a.db/inner.db/0000/${ltx(1)}`,
    `eu/west/é b.db/0001/${ltx(1)}`,
    'old.db/generations/0123456789abcdef/snapshots/00000000.snapshot.lz4',
    `0001/app.db/0000/${ltx(1)}`,
    `ltx/generations/ltx/0/${ltx(1)}`,
    'notes/0000/readme.txt',
    `half.db/ltx/0/${ltx(1)}.tmp`,
    '.DS_Store',
  ]);
  expect(await listDatabases(await sourceOf(store))).toEqual([
    '0001/app.db',
    'a.db',
    'a.db/inner.db',
    'eu/west/é b.db',
    'ltx/generations',
    'old.db',
  ]);
});

test.for(Object.entries(KINDS))('tells one replica from an empty directory in %s', async ([, sourceOf]) => {
  expect(await listDatabases(await sourceOf(storeWith([])))).toEqual([]);
  const error = await failure(listDatabases(await sourceOf(storeWith([`ltx/0/${ltx(1)}`]))));
  expect(error.message).toContain('the replica of one database');
});

test("does not list all of a database's files", async () => {
  const store = storeWith(Array.from({ length: 100 }, (_, index) => `a.db/0000/${ltx(index + 1)}`));
  store.listPageSize = 10;
  expect(await listDatabases(withFolders(store))).toEqual(['a.db']);
  expect(store.takeCost().lists).toBe(1);
});

test('retries a listing, and never gives part of one', async () => {
  const store = storeWith(['a', 'b', 'c'].map((name) => `${name}/0000/${ltx(1)}`));
  store.listPageSize = 1;
  store.intercept = () => (store.requests.length === 2 ? 'reset' : undefined);
  expect(await listDatabases(store, { retry: { backoff: 1 } })).toEqual(['a', 'b', 'c']);
  store.intercept = ({ key }) => (key.startsWith('b/') ? 'STORE_DENIED' : undefined);
  expect((await failure(listDatabases(withFolders(store)))).code).toBe('STORE_DENIED');
});

test.for([
  [{ include: ['*.db'] }, 'a.db eu/b.db eu/west/c.db'],
  [{ include: ['eu'] }, 'eu/b.db eu/west/c.db'],
  [{ include: ['eu/*.db', 'd.*'] }, 'eu/b.db us/d.sqlite'],
  [{ include: ['/*.db'] }, 'a.db'],
  [{ exclude: ['west/', '[ab].db'] }, 'us/d.sqlite'],
  [{ include: ['eu/**'], exclude: ['?.db'] }, ''],
] as const)('the patterns %j choose "%s"', async ([selection, names]) => {
  const all = ['a.db', 'eu/b.db', 'eu/west/c.db', 'us/d.sqlite'];
  const store = storeWith(all.map((name) => `${name}/ltx/0/${ltx(1)}`));
  expect((await listDatabases(store, selection)).join(' ')).toBe(names);
});
