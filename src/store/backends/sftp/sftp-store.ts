import type { Attributes, FileEntryWithStats, Stats } from 'ssh2';
import { ignore } from '../../../base/async.js';
import { throwIfAborted } from '../../../base/errors.js';
import { Pace } from '../../connection/pace.js';
import { SharedConnection } from '../../connection/shared-connection.js';
import { fieldOf, fileChanged, fileMissing, unreadable } from '../../failures.js';
import { type FolderContents, type ReadFolder, staysInside, treeListing } from '../../keys/folder-tree.js';
import { locatingStore, type Root } from '../../keys/locating-store.js';
import { goCleanPath, plainSpellings, type Spellings } from '../../keys/spellings.js';
import type { StoreSettings } from '../../settings.js';
import type { ReadOptions, Store, StoreObject } from '../../store.js';
import { displayUrl, keyRoot, parseStoreUrl, requireHost, type StoreUrl } from '../../store-url.js';
import { type SftpRequester, sessionOpener } from './session.js';

const STATUS = { end: 1, missing: 2, denied: 3 };
/** The largest read that every server must accept. */
const PIECE_SIZE = 1 << 15;
const PIECES_AT_ONCE = 32;

/** An `sftp://` replica. Its path is absolute, unless it starts with `/~/`. */
export async function createSftpStore(location: string, settings: StoreSettings): Promise<Store> {
  const parsed = parseStoreUrl(location);
  requireHost(parsed, 'sftp://user@host/path');
  const url = displayUrl(parsed);
  const connection = new SharedConnection(await sessionOpener(parsed, settings));
  const pace = new Pace(PIECES_AT_ONCE);

  const failure = (cause: unknown, key: string): unknown => {
    const status = fieldOf(cause, 'code');
    if (status === STATUS.missing) return fileMissing(url, key, cause);
    return status === STATUS.denied ? unreadable(`${url}/${key}`, cause) : cause;
  };

  const folderReader = (root: string): ReadFolder =>
    async function* (folder, { signal }) {
      try {
        yield* connection.use(signal, (session) => folderParts(session, root, folder, signal));
      } catch (error) {
        if (fieldOf(error, 'code') !== STATUS.missing) throw failure(error, folder);
      }
    };

  async function* readRange(
    session: SftpRequester,
    root: string,
    { key, version }: StoreObject,
    { offset, length, signal }: ReadOptions,
  ) {
    const handle = await session<Buffer>((sftp, done) => sftp.open(root + key, 'r', done));
    try {
      for (let at = offset; at < offset + length; ) {
        throwIfAborted(signal);
        const size = Math.min(offset + length - at, PIECE_SIZE * pace.pieces);
        const [bytes, stats] = await Promise.all([
          pace.time(readPieces(session, handle, at, size)),
          session<Stats>((sftp, done) => sftp.fstat(handle, done)),
        ]);
        if (versionOf(stats) !== version) throw fileChanged(url, key);
        if (bytes.length === 0) return;
        at += bytes.length;
        yield bytes;
      }
    } finally {
      release(session, handle);
    }
  }

  const at = (root: string): Root => ({
    ...treeListing(folderReader(root)),

    async *read(object, range) {
      if (!staysInside(object.key)) throw fileMissing(url, object.key);
      try {
        yield* connection.use(range.signal, (session) => readRange(session, root, object, range));
      } catch (error) {
        throw failure(error, object.key);
      }
    },
  });
  return locatingStore({ url, at, close: () => connection.close() }, spellingsOf(parsed));
}

/**
 * The `litestream` command takes a URL's path as absolute, unless it is empty. Its library, and so
 * litestream-vfs, starts every path at the login's folder.
 */
function spellingsOf({ path, writtenPath, query }: StoreUrl): Spellings {
  const given = query.get('path');
  if (given !== null)
    return plainSpellings(
      given.startsWith('/') ? `/${keyRoot(goCleanPath(given).slice(1))}` : `./${keyRoot(goCleanPath(given))}`,
    );
  const root = keyRoot(path);
  if (root.startsWith('~/')) return plainSpellings(`.${root.slice(1)}`);
  return writtenPath === '' ? plainSpellings('./', '/') : plainSpellings(`/${root}`, `./${root}`);
}

async function* folderParts(
  session: SftpRequester,
  root: string,
  folder: string,
  signal?: AbortSignal,
): AsyncGenerator<FolderContents> {
  const handle = await session<Buffer>((sftp, done) => sftp.opendir(root + folder, done));
  try {
    for (;;) {
      throwIfAborted(signal);
      const entries = await unless(
        STATUS.end,
        session<FileEntryWithStats[]>((sftp, done) => sftp.readdir(handle, done)),
      );
      if (!entries) return;
      const files: StoreObject[] = [];
      const folders: string[] = [];
      for (const { filename, attrs } of entries) {
        const key = folder + filename;
        const stats = attrs.isSymbolicLink()
          ? await unless(
              STATUS.missing,
              session<Stats>((sftp, done) => sftp.stat(root + key, done)),
            )
          : attrs;
        if (stats?.isDirectory()) folders.push(filename);
        else if (stats?.isFile())
          files.push({ key, size: stats.size, version: versionOf(stats), modified: stats.mtime * 1000 });
      }
      yield { files, folders };
    }
  } finally {
    release(session, handle);
  }
}

/** Asks for all the pieces at once, so that they cost one round trip. Gives those up to the first short one. */
async function readPieces(
  session: SftpRequester,
  handle: Buffer,
  offset: number,
  length: number,
): Promise<Uint8Array> {
  const bytes = Buffer.allocUnsafeSlow(length);
  const ends = await Promise.all(
    Array.from({ length: Math.ceil(length / PIECE_SIZE) }, async (_, index) => {
      const start = index * PIECE_SIZE;
      const size = Math.min(PIECE_SIZE, length - start);
      const read = await session<number>((sftp, done) =>
        sftp.read(handle, bytes, start, size, offset + start, done),
      );
      return read < size ? start + read : length;
    }),
  );
  return bytes.subarray(0, Math.min(...ends));
}

function unless<T>(status: number, request: Promise<T>): Promise<T | undefined> {
  return request.catch((error: unknown) => {
    if (fieldOf(error, 'code') !== status) throw error;
    return undefined;
  });
}

function release(session: SftpRequester, handle: Buffer): void {
  session<void>((sftp, done) => sftp.close(handle, done)).catch(ignore);
}

function versionOf({ size, mtime }: Attributes): string {
  return `${size}-${mtime}`;
}
