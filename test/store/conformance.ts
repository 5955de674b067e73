// What every `Store` must do. `describeStore` runs it on one back end.
import { createHash } from 'node:crypto';
import { mkdir, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mapConcurrently } from '../../src/base/async.js';
import { ReliableStore } from '../../src/store/reliable-store.js';
import type { Store, StoreObject } from '../../src/store/store.js';

/** Writes with the server's own client, at keys that begin with the replica's path. */
export interface Writer {
  put(key: string, bytes: Uint8Array): Promise<unknown>;
  remove(key: string): Promise<unknown>;
}

export interface Subject extends Writer {
  /** Subjects with the same one are on the same server, and share the files that no test changes. */
  readonly id?: unknown;
  open(path: string): Store | Promise<Store>;
}

/** Bytes in which no range looks like another. */
export function noise(length: number, seed = ''): Buffer {
  return createHash('shake128', { outputLength: length }).update(seed).digest();
}

export function folderWriter(root: string): Writer {
  return {
    async put(key, bytes) {
      const path = join(root, key);
      const before = await stat(path).catch(() => undefined);
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, bytes);
      // Some servers tell time in whole seconds.
      if (before) await utimes(path, new Date(), new Date(before.mtimeMs + 2000));
    },
    remove: (key) => rm(join(root, key)),
  };
}

/** With the retry layer, closed when the test ends. */
export function reliable(store: Store, attempts = 5): ReliableStore {
  const wrapped = new ReliableStore(store, { retry: { attempts, backoff: 10, stallTimeout: 60_000 } });
  onTestFinished(() => wrapped.close());
  return wrapped;
}

export async function only(store: ReliableStore, prefix = ''): Promise<StoreObject> {
  const objects = await store.list(prefix);
  expect(objects).toHaveLength(1);
  return objects[0] as StoreObject;
}

export async function expectRange(
  store: ReliableStore,
  object: StoreObject,
  all: Buffer,
  offset: number,
  length: number,
) {
  const bytes = await store.read(object, { offset, length });
  expect(all.subarray(offset, offset + length).equals(bytes), `${length} bytes at ${offset}`).toBe(true);
}

const keysOf = async (listing: Promise<StoreObject[]>) => (await listing).map(({ key }) => key);

const written = new Map<string, Promise<unknown>>();
let made = 0;

export function putOnce(
  { id, put }: Subject,
  path: string,
  files: Record<string, Uint8Array>,
): Promise<unknown> {
  const name = `${id ?? ++made} ${path}`;
  const writing =
    written.get(name) ??
    mapConcurrently(Object.entries(files), 8, ([key, bytes]) => put(`${path}/${key}`, bytes));
  written.set(name, writing);
  return writing;
}

export function describeStore(subject: () => Subject): void {
  async function storeWith(files: Record<string, Uint8Array>, path = `replica-${++made}`) {
    await putOnce(subject(), path, files);
    return { path, store: reliable(await subject().open(path)) };
  }
  const named = (...keys: string[]) => Object.fromEntries(keys.map((key) => [key, Buffer.from(key)]));

  describe('listing', () => {
    test('gives every key at any depth, with its size, time and a steady version', async () => {
      const { store } = await storeWith({ top: noise(3), 'ltx/0/a': noise(10), 'ltx/9/deep/er': noise(0) });
      const objects = await store.list('');
      expect(objects.map(({ key, size }) => [key, size])).toEqual([
        ['ltx/0/a', 10],
        ['ltx/9/deep/er', 0],
        ['top', 3],
      ]);
      for (const { modified = 0 } of objects) expect(Math.abs(Date.now() - modified)).toBeLessThan(600_000);
      expect(await store.list('')).toEqual(objects);
    });

    test('takes a prefix that ends in the middle of a name', async () => {
      const { store } = await storeWith(named('0000/a', '0000/ab', '0000/b', '0009/a', '0010/a', 'ltx/000'));
      expect(await keysOf(store.list('000'))).toEqual(['0000/a', '0000/ab', '0000/b', '0009/a']);
      expect(await keysOf(store.list('0000/a'))).toEqual(['0000/a', '0000/ab']);
    });

    test('starts after a key, whether or not it exists', async () => {
      const { store } = await storeWith(named('0000/a', '0000/c', '0000/e'));
      expect(await keysOf(store.list('0000/', { startAfter: '0000/c' }))).toEqual(['0000/e']);
      expect(await keysOf(store.list('0000/', { startAfter: '0000/b' }))).toEqual(['0000/c', '0000/e']);
    });

    test('is empty for what does not exist, and stays inside the replica', async () => {
      await storeWith(named('0000/a'), 'app.db2');
      const { store } = await storeWith(named('0000/b'), 'app.db');
      expect(await keysOf(store.list(''))).toEqual(['0000/b']);
      for (const prefix of ['ltx/', 'no/such/folder/', '/000']) expect(await store.list(prefix)).toEqual([]);
      expect(await (await storeWith({})).store.list('')).toEqual([]);
    });

    test('gives all of 1,100 files', async () => {
      const keys = Array.from({ length: 1100 }, (_, n) => `0000/${String(n).padStart(16, '0')}.ltx`);
      const { store } = await storeWith(named(...keys), 'many');
      expect(await keysOf(store.list('000'))).toEqual(keys);
    });

    test('sees files come and go', async () => {
      const { store, path } = await storeWith(named('ltx/0/a'));
      expect(await keysOf(store.list('ltx/'))).toEqual(['ltx/0/a']);
      await subject().put(`${path}/ltx/0/b`, noise(1));
      await subject().remove(`${path}/ltx/0/a`);
      expect(await keysOf(store.list('ltx/'))).toEqual(['ltx/0/b']);
    });

    test('names the folders directly inside a prefix', async () => {
      const { store } = await storeWith(
        named('a.db/ltx/0/x', 'eu/b é.db/0000/x', 'eu/0012/0000/x', 'eu/file', 'file'),
      );
      expect(await store.folders('')).toEqual(['a.db', 'eu']);
      expect(await store.folders('eu/')).toEqual(['0012', 'b é.db']);
      expect(await store.folders('none/')).toEqual([]);
    });
  });

  describe('reading', () => {
    test.each([1, 5000, 3_000_001])('gives exact ranges of a file of %i bytes', async (size) => {
      const all = noise(size);
      const { store } = await storeWith({ file: all }, `size-${size}`);
      const object = await only(store);
      const ranges = [
        [0, size],
        [0, 1],
        [size - 1, 1],
        [1, size - 1],
        [100, 4096],
        [131_071, 2],
        [70_000, 2_200_000],
      ] as const;
      for (const [offset, length] of ranges) {
        if (length > 0 && offset + length <= size) await expectRange(store, object, all, offset, length);
      }
      expect(store.counts.errors).toBe(0);
    });

    test('serves 100 ranges at once', async () => {
      const all = noise(1_000_000);
      const { store } = await storeWith({ file: all });
      const object = await only(store);
      await Promise.all(
        Array.from({ length: 100 }, (_, n) => expectRange(store, object, all, n * 9000, 5000 + n)),
      );
    });

    test('takes names with spaces, accents and marks', async () => {
      const keys = [
        'a b/c d.ltx',
        'café/señor',
        'a+b=c&d',
        '100%25 %',
        "it's (1)!",
        'q?x#y',
        'a<b>;c,d@e',
      ].sort();
      const { store } = await storeWith(named(...keys), 'my backups/prod é+%.db');
      const objects = await store.list('');
      expect(objects.map(({ key }) => key)).toEqual(keys);
      for (const object of objects)
        await expectRange(store, object, Buffer.from(object.key), 1, object.size - 1);
      expect(await keysOf(store.list('café/', { startAfter: 'café/a b' }))).toEqual(['café/señor']);
    });

    test('finds an object that was not listed as a listing would, if it can', async () => {
      const all = noise(5000);
      const { store } = await storeWith({ '0000/a.ltx': all });
      const { key, size, version } = await only(store);
      const missing = await store.probe('0000/b.ltx', { length: 100 });
      expect(missing).toBe(/^(sftp|webdav|nats)/.test(store.url) ? 'unknown' : 'missing');
      for (const length of missing === 'missing' ? [100, 8192] : []) {
        expect(await store.probe(key, { length })).toMatchObject({
          object: { key, size, version },
          bytes: new Uint8Array(all.subarray(0, length)),
        });
      }
      expect(store.counts.errors).toBe(0);
    });

    test('says at once that a deleted file is missing', async () => {
      const { store, path } = await storeWith({ file: noise(200_000) });
      const object = await only(store);
      await store.read(object, { offset: 0, length: 10 });
      await subject().remove(`${path}/file`);
      await expect(store.read(object, { offset: 5, length: 10 })).rejects.toMatchObject({
        code: 'FILE_MISSING',
      });
      expect(store.counts.reads).toBe(2);
    });

    test.each([
      ['the same size', 1000],
      ['a larger', 2000],
      ['a smaller', 10],
    ])('never reads a replacement of %s', async (_, size) => {
      const { store, path } = await storeWith({ file: noise(1000, 'old') });
      const object = await only(store);
      await subject().put(`${path}/file`, noise(size, 'new'));
      for (const range of [
        { offset: 500, length: 100 },
        { offset: 0, length: 1000 },
      ]) {
        await expect(store.read(object, range)).rejects.toMatchObject({ code: 'FILE_CHANGED' });
      }
      const replacement = await only(store);
      expect(replacement.version).not.toBe(object.version);
      await expectRange(store, replacement, noise(size, 'new'), 2, 8);
    });

    test('goes on working after reads that were cancelled or left half way', async () => {
      const all = noise(4_000_000);
      const { store, path } = await storeWith({ file: all });
      const object = await only(store);
      const bare = await subject().open(path);
      onTestFinished(() => bare.close?.());
      const controller = new AbortController();
      const range = { offset: 1, length: all.length - 1 };
      for await (const _ of bare.read(object, range)) break;
      const cancelled = async () => {
        for await (const _ of bare.read(object, { ...range, signal: controller.signal })) controller.abort();
      };
      await expect(cancelled()).rejects.toThrow();
      await expectRange(reliable(bare), object, all, 12_345, 100);
    });
  });
}
