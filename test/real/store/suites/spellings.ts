// Litestream writes a replica under each spelling of a path, and litetap is given the same configuration.
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { readConfig } from '../../../../src/config/index.js';
import { listDatabases, open, type StoreSettings } from '../../../../src/index.js';
import { scratchFolder } from '../../../store/helpers.js';
import { litestreamBinary } from '../../../support/litestream.mjs';
import { MANUAL, scalar } from '../../../support/reader.js';
import { execNative, run } from '../../../support/sqlite.mjs';

export interface Spelled {
  /** `replica:` sections, for one database each. */
  readonly single: readonly object[];
  /** And for a directory each. */
  readonly directories?: readonly object[];
  readonly env?: Record<string, string>;
  readonly settings?: StoreSettings;
}

const TENANT = 'eu/a b@é.db';

export async function writeLabel(path: string, label: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  await execNative(
    path,
    `pragma journal_mode = wal; drop table if exists t; create table t as select '${label}' label`,
  );
}

export async function readLabel(url: string | undefined, store?: StoreSettings) {
  const db = await open(url, { ...MANUAL, store });
  return scalar(db, 'select label from t').finally(() => db.close());
}

/** Gives the path of the configuration file. */
export async function replicateOnce(folder: string, dbs: object[], env?: Record<string, string>) {
  const config = join(folder, 'litestream.yml');
  await writeFile(config, JSON.stringify({ dbs }));
  await run(litestreamBinary(), ['replicate', '-once', '-config', config], {
    env: { AWS_CA_BUNDLE: undefined, ...env },
  });
  return config;
}

export async function expectEachFound({ single, directories = [], env, settings }: Spelled): Promise<void> {
  const folder = await scratchFolder();
  const files = single.map((replica, index) => ({ path: join(folder, `${index}.db`), replica }));
  const dirs = directories.map((replica, index) => ({
    dir: join(folder, `dir${index}`),
    pattern: '*.db',
    recursive: true,
    replica,
  }));
  const databases = [...files, ...dirs.map(({ dir, replica }) => ({ path: join(dir, TENANT), replica }))];
  for (const { path } of databases) await writeLabel(path, path);
  const config = await replicateOnce(folder, [...files, ...dirs], env);

  for (const { path, replica } of databases) {
    const { url, store } = await readConfig(config, { database: path, env: {} });
    expect
      .soft(await readLabel(url, { ...store, ...settings }).catch(String), JSON.stringify(replica))
      .toBe(path);
  }
  for (const { dir, replica } of dirs) {
    const { url, store } = await readConfig(config, { database: dir, env: {} });
    const names = await listDatabases(url, { store: { ...store, ...settings } });
    expect.soft(names.map(decodeURIComponent), JSON.stringify(replica)).toEqual([TENANT]);
  }
}
