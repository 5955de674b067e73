// The litestream.yml that applies when none is named.
import { readdir } from 'node:fs/promises';
import { messageOf } from '../base/errors.js';
import { fieldOf } from '../store/failures.js';
import { expandHome } from '../store/local-files.js';
import { schemeOf } from '../store/store-url.js';
import type { ConfigQuery, ConfiguredReplica } from './index.js';
import { readTextFile } from './text.js';

const REPLICA_FOLDER = /^(000\d|ltx|generations)$/;

export interface DefaultConfigOptions {
  /** `LITESTREAM_CONFIG`. */
  readonly named: string | undefined;
  /** The file to read without it, which need not exist. */
  readonly usual: string;
  warn(message: string): void;
}

/**
 * The replica of the database at `query.database`, if no replica is at that path itself and Litestream's
 * default configuration lists it.
 */
export async function findInDefaultConfig(
  query: ConfigQuery & { readonly database: string },
  { named, usual, warn }: DefaultConfigOptions,
): Promise<(ConfiguredReplica & { file: string }) | undefined> {
  const kind = await kindOf(query.database);
  if (kind === 'replica') return undefined;
  const file = named || usual;
  try {
    const text = await readTextFile(file);
    if (text.trim() === '') return undefined;
    const { found } = (await import('./index.js')).search(text, file, query);
    // A folder is not a database, even if a `dir` entry's pattern matches its name.
    return found && (kind !== 'folder' || found.isDirectory) ? { ...found, file } : undefined;
  } catch (error) {
    if (!named && fieldOf(fieldOf(error, 'cause'), 'code') === 'ENOENT') return undefined;
    if (kind === 'database') throw error;
    // The path may yet be a directory replica, or one that is still to be written.
    warn(`taking ${query.database} for a replica's folder, because ${messageOf(error)}`);
    return undefined;
  }
}

async function kindOf(path: string): Promise<'replica' | 'database' | 'folder' | 'nothing'> {
  const scheme = schemeOf(path);
  if (scheme) return /^sqlite3?$/.test(scheme) ? 'database' : 'replica';
  try {
    const folder = expandHome(path);
    for (const name of (await readdir(folder)).filter((entry) => REPLICA_FOLDER.test(entry))) {
      // A tenant's folder may be called 0001 too.
      const inner = await readdir(`${folder}/${name}`).catch(() => []);
      if (inner.some((entry) => /^(\d|[0-9a-f]{16}(-[0-9a-f]{16}\.ltx)?)$/.test(entry))) return 'replica';
    }
    return 'folder';
  } catch (error) {
    return fieldOf(error, 'code') === 'ENOTDIR' ? 'database' : 'nothing';
  }
}
