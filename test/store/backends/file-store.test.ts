import { mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, describe, expect, test } from 'vitest';
import { openStore } from '../../../src/store/open-store.js';
import { prefixedStore } from '../../../src/store/prefixed-store.js';
import { MemoryStore } from '../../support/memory-store.js';
import { describeStore, folderWriter, reliable } from '../conformance.js';
import { errorWith, scratchFolder } from '../helpers.js';

const root = await mkdtemp(join(tmpdir(), 'litetap-files-'));
afterAll(() => rm(root, { recursive: true }));

describe('a folder', () => {
  describeStore(() => ({
    ...folderWriter(root),
    open: (path) => openStore(pathToFileURL(join(root, path)).href),
  }));

  test.each([
    ['backups/a%20b', resolve('backups/a%20b')],
    ['file://backups/a%20b', resolve('backups/a b')],
    ['file:///backups//app.db/?sync=1', '/backups/app.db'],
    ['FILE://localhost/backups', '/backups'],
    ['~/backups', join(homedir(), 'backups')],
  ])('%s is %s', async (location, path) => {
    expect((await openStore(location)).url).toBe(pathToFileURL(path).href);
  });

  test('is never left, whatever the key', async () => {
    const folder = await scratchFolder();
    await folderWriter(folder).put('outside/file', Buffer.from('x'));
    await mkdir(join(folder, 'replica'));
    const [object] = await reliable(await openStore(folder)).list('outside/');
    const store = reliable(await openStore(join(folder, 'replica')));
    for (const prefix of ['../', '../outside/', `${folder}/outside/`]) {
      expect(await store.list(prefix)).toEqual([]);
      expect(await store.folders(prefix)).toEqual([]);
    }
    const outside = { size: 1, version: '', ...object, key: '../outside/file' };
    await expect(store.read(outside, { offset: 0, length: 1 })).rejects.toEqual(errorWith('FILE_MISSING'));
  });

  test('follows links, skips broken ones, and gives up on a loop', async () => {
    const folder = await scratchFolder();
    await folderWriter(folder).put('real/0/a', Buffer.from('x'));
    await symlink('real', join(folder, 'ltx'));
    await symlink('nowhere', join(folder, 'real/broken'));
    const store = reliable(await openStore(folder));
    expect(await store.list('ltx/')).toMatchObject([{ key: 'ltx/0/a' }]);
    await symlink('.', join(folder, 'real/loop'));
    await expect(store.list('real/')).rejects.toEqual(errorWith('LIMIT_EXCEEDED', 'link'));
  });

  test('says so when it is given the database instead of its replica', async () => {
    const path = join(await scratchFolder(), 'app.db');
    await writeFile(path, '');
    await expect(reliable(await openStore(path)).list('ltx/')).rejects.toEqual(
      errorWith('STORE_MISCONFIGURED', 'is a file'),
    );
  });
});

describe('a part of a store', () => {
  const parent = join(root, 'tenants');
  describeStore(() => ({
    ...folderWriter(parent),
    open: async (path) => prefixedStore(await openStore(parent), path),
  }));

  test('leaves its parent open', async () => {
    let closed = false;
    const store = Object.assign(new MemoryStore(), {
      close() {
        closed = true;
      },
    });
    const part = reliable(prefixedStore(store, 'a/b/'));
    await part.close();
    expect([part.url, closed]).toEqual(['memory://replica/a/b', false]);
  });

  test.each(['..', 'a/../b', './a'])('cannot be %s', (prefix) => {
    expect(() => prefixedStore(new MemoryStore(), prefix)).toThrow(errorWith('INVALID_ARGUMENT'));
  });
});
