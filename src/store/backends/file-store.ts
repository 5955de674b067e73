import type { BigIntStats, Dirent } from 'node:fs';
import { type FileHandle, open, readdir, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { mapConcurrently } from '../../base/async.js';
import { hasCode, LitetapError, messageOf, throwIfAborted } from '../../base/errors.js';
import { fieldOf, fileChanged, fileMissing, misconfigured, unreadable } from '../failures.js';
import { type ReadFolder, staysInside, treeListing } from '../keys/folder-tree.js';
import { locatingStore, type Root } from '../keys/locating-store.js';
import { folderOfFileUrl, plainSpellings } from '../keys/spellings.js';
import { expandHome } from '../local-files.js';
import type { Store, StoreObject } from '../store.js';
import { invalidUrl, schemeOf } from '../store-url.js';

const CHUNK_SIZE = 1 << 20;
const STATS_AT_ONCE = 16;
const ENTRIES_IN_PART = 1000;

/** A replica in a folder, named by a path or a `file://` URL. */
export function createFileStore(location: string): Store {
  const named = resolve(pathOf(location));
  const url = pathToFileURL(named).href;
  const rest = schemeOf(location) ? location.slice('file://'.length) : undefined;
  const given = new URLSearchParams(/\?(.*)/s.exec(rest ?? '')?.[1]).get('path');
  if (given?.includes('\0')) throw invalidUrl('holds a null character');
  if (rest && /\p{Cs}/u.test(rest)) throw invalidUrl('holds half of a character');
  const folders = given ? [resolve(given), named] : rest ? [named, resolve(folderOfFileUrl(rest))] : [named];
  const spellings = plainSpellings(...folders.map((folder) => join(folder, '/')));
  return locatingStore({ url, at: (root) => folderAt(resolve(root), url) }, spellings);
}

function folderAt(root: string, url: string): Root {
  const failure = (error: unknown, key: string): LitetapError => {
    if (error instanceof LitetapError) return error;
    if (isAbsent(error)) return fileMissing(url, key, error);
    const code = fieldOf(error, 'code');
    if (code === 'EACCES' || code === 'EPERM') return unreadable(join(root, key), error);
    const kind = code === 'ENAMETOOLONG' ? 'STORE_MISCONFIGURED' : 'STORE_UNAVAILABLE';
    return new LitetapError(kind, `cannot read ${url}: ${messageOf(error)}`, { cause: error });
  };

  const statOf = (key: string) =>
    stat(join(root, key), { bigint: true }).catch((error: unknown) => {
      // Retention may delete a file between the listing and this call.
      if (!isAbsent(error)) throw failure(error, key);
    });

  const readFolder: ReadFolder = async function* (folder, { wanted, signal }) {
    let entries: Dirent[];
    try {
      entries = await readdir(join(root, folder), { withFileTypes: true });
    } catch (error) {
      if (!isAbsent(error)) throw failure(error, folder);
      if (fieldOf(error, 'code') === 'ENOTDIR') await requireFolder(root);
      return;
    }
    for (let start = 0; start < entries.length; start += ENTRIES_IN_PART) {
      const files: StoreObject[] = [];
      const folders: string[] = [];
      const describe = async (entry: Dirent) => {
        const key = folder + entry.name;
        if (entry.isFile() && !wanted(key)) return;
        // A link counts as what it points at.
        const stats = entry.isDirectory() ? undefined : await statOf(key);
        if ((stats || entry).isDirectory()) folders.push(entry.name);
        else if (stats?.isFile()) files.push(objectOf(key, stats));
      };
      await mapConcurrently(entries.slice(start, start + ENTRIES_IN_PART), STATS_AT_ONCE, describe, signal);
      yield { files, folders };
    }
  };

  const calls: Root = {
    ...treeListing(readFolder),

    async probe(key, { length, signal }) {
      const stats = staysInside(key) ? await statOf(key) : undefined;
      if (!stats?.isFile()) return 'missing';
      const object = objectOf(key, stats);
      const chunks: Uint8Array[] = [];
      try {
        const range = { offset: 0, length: Math.min(length, object.size), signal };
        for await (const chunk of calls.read(object, range)) chunks.push(chunk);
      } catch (error) {
        if (!hasCode(error, 'FILE_MISSING', 'FILE_CHANGED')) throw error;
        return 'unknown';
      }
      return chunks.length > 0 ? { object, bytes: new Uint8Array(Buffer.concat(chunks)) } : 'unknown';
    },

    async *read({ key, version }, { offset, length, signal }) {
      if (!staysInside(key)) throw fileMissing(url, key);
      let file: FileHandle | undefined;
      try {
        file = await open(join(root, key), 'r');
        for (let done = 0; done < length; ) {
          throwIfAborted(signal);
          const chunk = Buffer.allocUnsafeSlow(Math.min(CHUNK_SIZE, length - done));
          const { bytesRead } = await file.read(chunk, 0, chunk.length, offset + done);
          // Checked after the read, so that a file overwritten in place is caught too.
          if (versionOf(await file.stat({ bigint: true })) !== version) throw fileChanged(url, key);
          if (bytesRead === 0) return;
          done += bytesRead;
          yield chunk.subarray(0, bytesRead);
        }
      } catch (error) {
        throw failure(error, key);
      } finally {
        await file?.close();
      }
    },
  };
  return calls;
}

function pathOf(location: string): string {
  if (location.includes('\0')) throw invalidUrl('holds a null character');
  if (!schemeOf(location)) return expandHome(location);
  const rest = location.slice('file://'.length);
  if (rest === '') throw invalidUrl('must look like file:///path');
  let path: string;
  try {
    // file://backups/app.db can only be meant as a relative path.
    path = /^(localhost)?\//.test(rest)
      ? fileURLToPath(location)
      : decodeURIComponent(rest.replace(/\?.*/s, ''));
  } catch {
    throw invalidUrl('has a bad %-escape; write a percent sign as %25');
  }
  if (path.includes('\0')) throw invalidUrl('holds a null character');
  return expandHome(path);
}

async function requireFolder(root: string): Promise<void> {
  const stats = await stat(root).catch(() => undefined);
  if (!stats?.isFile()) return;
  const message = `${root} is a file, but a replica is a folder; give the path that Litestream replicates to`;
  throw misconfigured(message);
}

function objectOf(key: string, stats: BigIntStats): StoreObject {
  return { key, size: Number(stats.size), version: versionOf(stats), modified: Number(stats.mtimeMs) };
}

function versionOf(stats: BigIntStats): string {
  return `${stats.size}-${stats.mtimeNs}`;
}

function isAbsent(error: unknown): boolean {
  const code = fieldOf(error, 'code');
  return code === 'ENOENT' || code === 'ENOTDIR' || code === 'ELOOP';
}
