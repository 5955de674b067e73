import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { findInDefaultConfig } from '../../src/config/default-config.js';
import { errorWith, scratchFolder } from '../store/helpers.js';

async function machine() {
  const home = await scratchFolder();
  const at = (path: string) => join(home, path);
  for (const folder of ['data/backups', 'data/0001', 'both/ltx/0'])
    await mkdir(at(folder), { recursive: true });
  await writeFile(at('app.db'), '');
  const config = (bucket: string) => `dbs:
  - { path: ${at('app.db')}, replica: { url: s3://${bucket}/app } }
  - { path: ${at('away.db')}, replica: { url: s3://${bucket}/away } }
  - { path: ${at('both')}, replica: { url: s3://${bucket}/both } }
  - { dir: ${at('data')}, pattern: '*', replica: { url: s3://${bucket}/data } }`;
  await writeFile(at('usual.yml'), config('usual'));
  await writeFile(at('named.yml'), config('named'));
  await writeFile(at('broken.yml'), 'dbs:\n\t- path: /a');
  const warn = vi.fn();
  const find = async (path: string, named?: string, usual = 'usual.yml') => {
    const query = { database: path.includes('://') ? path : at(path), env: {} };
    return (await findInDefaultConfig(query, { named: named && at(named), usual: at(usual), warn }))?.url;
  };
  return { find, warn };
}

test('LITESTREAM_CONFIG comes before the usual file', async () => {
  const { find } = await machine();
  expect(await find('app.db')).toBe('s3://usual/app');
  expect(await find('app.db', 'named.yml')).toBe('s3://named/app');
  expect(await find('away.db')).toBe('s3://usual/away');
  expect(await find('data')).toBe('s3://usual/data');
  expect(await find('data/a.db')).toBe('s3://usual/data/a.db');
});

test('a replica, a URL, and a path that the file does not list are left as they are', async () => {
  const { find, warn } = await machine();
  for (const path of ['both', 'data/backups', 'unlisted', 's3://b/p'])
    expect(await find(path)).toBeUndefined();
  expect(await find('both', 'broken.yml')).toBeUndefined();
  expect(await find('app.db', undefined, 'missing.yml')).toBeUndefined();
  expect(warn).not.toHaveBeenCalled();
});

test('a file that cannot be used is an error for a database, and a warning for what may be a replica', async () => {
  const { find, warn } = await machine();
  await expect(find('app.db', 'missing.yml')).rejects.toEqual(errorWith('LOCAL_IO', 'missing.yml'));
  await expect(find('app.db', undefined, 'broken.yml')).rejects.toThrow('line 2');
  expect(await find('unlisted', 'broken.yml')).toBeUndefined();
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('line 2'));
});
