import { dataView } from '../../base/bytes.js';
import type { LitetapError } from '../../base/errors.js';
import type { TempStorage } from '../../base/temp-storage.js';
import { andThen, attempt, type Backend, type Eventually } from './backend.js';
import { fromSqlite, toFailure } from './explain.js';
import { addFunctions } from './functions.js';
import { answerPragma } from './pragmas.js';
import { ReplicaFile } from './replica-file.js';
import { TempFile, type TempSpace } from './temp-file.js';
import type { UriParameter } from './uri.js';
import * as sqlite from './wa-sqlite.js';

export const VFS_NAME = 'litestream';

/** In our workers a connection's files are numbered, from 0 for `main`, and a file's name says its number. */
export const fileName = (file: number) => `${VFS_NAME}-${file}`;
export const fileNumber = (name: string) => Number(/-(\d+)$/.exec(name)?.[1] ?? 0);

const FCNTL_PRAGMA = 14;
const FCNTL_PDB = 30;
const DOUBLE_QUOTED_STRINGS = [1013, 1014];
const LOCK_NONE = 0;
const LOCK_SHARED = 1;
const JULIAN_UNIX_EPOCH_MS = 210_866_760_000_000n;
const WAITING_METHODS = ['xOpen', 'xRead', 'xLock', 'xFileControl'];

export interface VfsSettings {
  readonly name?: string;
  /** Whether backends answer with promises, which takes an Asyncify or JSPI build. */
  readonly isAsync: boolean;
  readonly tempBytes: number;
  /** A `TempFile` is a database that may be written, with no journal. */
  openBackend(name: string, parameter: UriParameter): Eventually<Backend | TempFile>;
  createTemp(): TempStorage;
}

/** Emscripten passes a 64-bit integer as two signed halves. */
const join = (low: number, high: number) => high * 2 ** 32 + (low >>> 0);

/** The `sqlite3_vfs`, as wa-sqlite calls it: its arguments are addresses in SQLite's memory. */
export class Vfs {
  readonly name: string;
  readonly mxPathname = 1024;
  readonly #module: sqlite.SqliteModule;
  readonly #settings: VfsSettings;
  readonly #files = new Map<number, ReplicaFile | TempFile>();
  readonly #cleanUps = new Map<ReplicaFile, () => void>();
  readonly #tempSpace: TempSpace;
  #cause: LitetapError | undefined;

  constructor(module: sqlite.SqliteModule, settings: VfsSettings) {
    this.name = settings.name ?? VFS_NAME;
    this.#module = module;
    this.#settings = settings;
    this.#tempSpace = { used: 0, limit: settings.tempBytes };
    module.vfs_register(this, false);
  }

  /** A VFS can only give SQLite a code, so the real cause waits here for the error that SQLite then raises. */
  explain(error: { readonly code: number; readonly message: string }): LitetapError {
    const cause = this.takeCause();
    const code = error.code & 0xff;
    const isOurs = code === sqlite.IOERR || code === sqlite.CANTOPEN || error.message === cause?.message;
    // A virtual table rewords the errors that it meets.
    return cause && (isOurs || /vtable constructor|disk I\/O/.test(error.message))
      ? cause
      : fromSqlite(error);
  }

  /** The cause of the last failure, if no error has claimed it. SQLite carries on past some. */
  takeCause(): LitetapError | undefined {
    const cause = this.#cause;
    this.#cause = undefined;
    return cause;
  }

  /** The replica that a `sqlite3_file` stands for, unless it is a temp file. */
  replicaAt(file: number): ReplicaFile | undefined {
    const handle = this.#files.get(file);
    return handle instanceof ReplicaFile ? handle : undefined;
  }

  hasAsyncMethod(method: string): boolean {
    return this.#settings.isAsync && WAITING_METHODS.includes(method);
  }

  xOpen(_vfs: number, name: number, file: number, flags: number, outFlags: number): Eventually<number> {
    const opened = (handle: ReplicaFile | TempFile, granted: number) => {
      this.#files.set(file, handle);
      if (outFlags) this.#module.HEAP32[outFlags >>> 2] = granted;
      return sqlite.OK;
    };
    return this.#waiting(sqlite.CANTOPEN, () => {
      if (name === 0) return opened(new TempFile(this.#settings.createTemp(), this.#tempSpace), flags);
      if (!(flags & sqlite.OPEN_MAIN_DB)) return sqlite.READONLY;
      const readOnly = (flags & ~(sqlite.OPEN_READWRITE | sqlite.OPEN_CREATE)) | sqlite.OPEN_READONLY;
      const module = this.#module;
      const parameter = (key: string) => {
        const value = sqlite.withCopy(module, key, (text) => module._sqlite3_uri_parameter(name, text));
        return value ? module.UTF8ToString(value) : undefined;
      };
      const backend = this.#settings.openBackend(module.UTF8ToString(name), parameter);
      return andThen(backend, (found) =>
        found instanceof TempFile ? opened(found, flags) : opened(new ReplicaFile(found), readOnly),
      );
    });
  }

  xClose(file: number): number {
    const handle = this.#files.get(file);
    this.#files.delete(file);
    if (handle instanceof TempFile) return this.#guard(() => handle.close());
    if (handle) {
      handle.unlock();
      handle.backend.closed?.();
      this.#cleanUps.get(handle)?.();
      this.#cleanUps.delete(handle);
    }
    return sqlite.OK;
  }

  xRead(file: number, target: number, length: number, low: number, high: number): Eventually<number> {
    const handle = this.#files.get(file) as ReplicaFile | TempFile;
    // SQLite answers an I/O error by ending the transaction, and the next statement would see a newer snapshot.
    return this.#waiting(handle instanceof TempFile ? sqlite.IOERR : sqlite.CANTOPEN, () => {
      if (handle instanceof TempFile) {
        return handle.read(this.#memory(target, length), join(low, high))
          ? sqlite.OK
          : sqlite.IOERR_SHORT_READ;
      }
      return andThen(handle.read(join(low, high)), (bytes) => {
        this.#module.HEAPU8.set(bytes.length > length ? bytes.subarray(0, length) : bytes, target);
        if (bytes.length >= length) return sqlite.OK;
        this.#memory(target, length).fill(0, bytes.length);
        return sqlite.IOERR_SHORT_READ;
      });
    });
  }

  xWrite(file: number, source: number, length: number, low: number, high: number): number {
    const handle = this.#files.get(file);
    if (!(handle instanceof TempFile)) return sqlite.READONLY;
    return this.#guard(() => handle.write(this.#memory(source, length), join(low, high)));
  }

  xTruncate(file: number, low: number, high: number): number {
    const handle = this.#files.get(file);
    return handle instanceof TempFile ? this.#guard(() => handle.truncate(join(low, high))) : sqlite.READONLY;
  }

  xFileSize(file: number, out: number): number {
    const size = this.#files.get(file)?.size ?? 0;
    this.#module.HEAP32[out >>> 2] = size | 0;
    this.#module.HEAP32[(out >>> 2) + 1] = Math.floor(size / 2 ** 32);
    return sqlite.OK;
  }

  xLock(file: number, level: number): Eventually<number> {
    const handle = this.#files.get(file);
    return this.#waiting(sqlite.CANTOPEN, () => {
      if (!(handle instanceof ReplicaFile)) return sqlite.OK;
      return level > LOCK_SHARED ? sqlite.READONLY : andThen(handle.lock(), () => sqlite.OK);
    });
  }

  xUnlock(file: number, level: number): number {
    const handle = this.#files.get(file);
    if (handle instanceof ReplicaFile && level === LOCK_NONE) handle.unlock();
    return sqlite.OK;
  }

  xFileControl(file: number, operation: number, argument: number): Eventually<number> {
    const handle = this.#files.get(file);
    return this.#waiting(sqlite.ERROR, () => {
      const db = operation === FCNTL_PDB ? sqlite.pointerAt(this.#module, argument) : 0;
      // Old schemas and views hold double-quoted string literals, which this build rejects by default.
      if (db) for (const option of DOUBLE_QUOTED_STRINGS) sqlite.configure(this.#module, db, option, 1);
      if (!(handle instanceof ReplicaFile)) return sqlite.NOTFOUND;
      if (db) this.#extend(handle, db);
      return operation === FCNTL_PRAGMA ? this.#pragma(handle, argument) : sqlite.NOTFOUND;
    });
  }

  xFullPathname(_vfs: number, name: number, room: number, out: number): number {
    const length = this.#module.HEAPU8.indexOf(0, name) - name + 1;
    if (length > room) return sqlite.CANTOPEN;
    this.#module.HEAPU8.copyWithin(out, name, name + length);
    return sqlite.OK;
  }

  /** No journal or WAL ever exists. */
  xAccess(_vfs: number, _name: number, _flags: number, out: number): number {
    this.#module.HEAP32[out >>> 2] = 0;
    return sqlite.OK;
  }

  xCheckReservedLock(_file: number, out: number): number {
    return this.xAccess(0, 0, 0, out);
  }

  xCurrentTimeInt64(_vfs: number, out: number): number {
    dataView(this.#memory(out, 8)).setBigInt64(0, JULIAN_UNIX_EPOCH_MS + BigInt(Date.now()), true);
    return sqlite.OK;
  }

  xRandomness(_vfs: number, length: number, out: number): number {
    this.#module.HEAPU8.set(crypto.getRandomValues(new Uint8Array(length)), out);
    return length;
  }

  readonly xDelete = () => sqlite.OK;
  readonly xSync = () => sqlite.OK;
  readonly xGetLastError = () => sqlite.OK;
  readonly xSectorSize = () => 512;
  readonly xDeviceCharacteristics = () => 0;

  /** `args` holds three strings: our answer, the pragma's name and its value. */
  #pragma(file: ReplicaFile, args: number): Eventually<number> {
    const module = this.#module;
    const [name = '', value] = [4, 8].map((offset) => {
      const text = sqlite.pointerAt(module, args + offset);
      return text ? module.UTF8ToString(text) : undefined;
    });
    const reply = (code: number, text: string | null) => {
      const pointer = text === null ? 0 : sqlite.allocate(module, text).pointer;
      module.HEAP32[args >>> 2] = pointer;
      return code;
    };
    return attempt(
      () =>
        andThen(answerPragma(module, file, name.toLowerCase(), value), (answer) =>
          answer === undefined ? sqlite.NOTFOUND : reply(sqlite.OK, answer),
        ),
      (error) => reply(sqlite.ERROR, this.#fail(error).message),
    );
  }

  /** SQLite says which connection a file is for while it opens it. The functions speak of a connection's first replica. */
  #extend(file: ReplicaFile, db: number): void {
    const isFirst = ![...this.#cleanUps.keys()].some((other) => other.db === db);
    file.db = db;
    file.backend.opened?.(db);
    if (!isFirst) return;
    const fail = (error: unknown) => this.#fail(error);
    this.#cleanUps.set(file, addFunctions(this.#module, file, this.#settings.isAsync, fail));
  }

  #memory(address: number, length: number): Uint8Array {
    return this.#module.HEAPU8.subarray(address, address + length);
  }

  #fail(error: unknown): LitetapError {
    this.#cause = toFailure(error, 'LOCAL_IO');
    return this.#cause;
  }

  #guard(work: () => void): number {
    try {
      work();
      return sqlite.OK;
    } catch (error) {
      this.#fail(error);
      return sqlite.IOERR;
    }
  }

  #waiting(failure: number, work: () => Eventually<number>): Eventually<number> {
    const result = attempt(work, (error) => {
      this.#fail(error);
      return failure;
    });
    return this.#settings.isAsync ? Promise.resolve(result) : result;
  }
}
