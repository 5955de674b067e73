import { type LitetapError, messageOf, toLitetapError } from '../base/errors.js';
import type { SqlValue } from '../sqlite/values.js';
import type { Eventually } from '../vfs/backend.js';
import { Vfs, type VfsSettings } from '../vfs/vfs.js';
import { pointerAt, type SqliteModule, withCopy } from '../vfs/wa-sqlite.js';
import type { HostChannel } from './host-channel.js';
import { Values } from './values.js';

export const OPS_BETWEEN_CANCEL_CHECKS = 20_000;

/** The C functions that can reach the VFS. */
export type Waiting = 'open_v2' | 'exec' | 'prepare_v3' | 'step' | 'reset' | 'finalize' | 'close_v2';
export type TempSettings = Pick<VfsSettings, 'tempBytes' | 'createTemp'>;
export type UserFunction = (args: SqlValue[]) => SqlValue;
export type Authorizer = (action: number, text: (position: 0 | 1 | 2) => string | undefined) => number;

/** What the connections in one worker share: SQLite, the VFS, and the C callbacks that lead back to JavaScript. */
export class Engine {
  readonly module: SqliteModule;
  readonly host: HostChannel;
  readonly vfs: Vfs;
  readonly values: Values;
  /** Room for C's out-parameters. */
  readonly out: number;
  /** By the number that SQLite passes back to each callback. */
  readonly authorizers = new Map<number, Authorizer>();
  readonly userFunctions = new Map<number, UserFunction>();
  readonly callbacks: Record<'progress' | 'authorize' | 'function' | 'collation', number>;
  /** Why a callback stopped the running statement. */
  failure: LitetapError | undefined;

  constructor(module: SqliteModule, host: HostChannel, temp: TempSettings) {
    this.module = module;
    this.host = host;
    this.values = new Values(module);
    this.out = module._sqlite3_malloc(8);
    this.vfs = new Vfs(module, { ...temp, isAsync: Boolean(module.handleAsync), openBackend: () => host });
    // wa-sqlite's own wrappers for these keep a single callback for all connections.
    this.callbacks = {
      progress: module.addFunction(() => Number(this.mustStop), 'ii'),
      authorize: module.addFunction(
        (key, action, ...texts) => this.#authorize(key, action, texts),
        'iiiiiii',
      ),
      function: module.addFunction((context, count, args) => void this.#call(context, count, args), 'viii'),
      collation: module.addFunction((key, ...texts) => this.#compare(key, texts), 'iiiiii'),
    };
  }

  get mustStop(): boolean {
    return this.host.isCancelled || this.failure !== undefined;
  }

  /** The function `sqlite3_<name>`. Only in an Asyncify build can it give a promise. */
  waiting(name: Waiting): (...args: number[]) => Eventually<number> {
    return this.module[`_sqlite3_${name}`];
  }

  /** Has SQLite ask `mustStop` now and then while it runs a statement on `db`. */
  watchProgress(db: number): void {
    this.module._sqlite3_progress_handler(db, OPS_BETWEEN_CANCEL_CHECKS, this.callbacks.progress, 0);
  }

  #authorize(key: number, action: number, texts: number[]): number {
    const text = (position: number) =>
      texts[position] ? this.module.UTF8ToString(texts[position]) : undefined;
    return this.authorizers.get(key)?.(action, text) ?? 0;
  }

  #call(context: number, count: number, args: number): void {
    const { module, values } = this;
    try {
      const body = this.userFunctions.get(module._sqlite3_user_data(context)) as UserFunction;
      values.result(
        context,
        body(Array.from({ length: count }, (_, i) => values.argument(pointerAt(module, args + 4 * i)))),
      );
    } catch (error) {
      this.failure = toLitetapError(error, 'SQL_ERROR');
      withCopy(module, messageOf(error), (...text) => module._sqlite3_result_error(context, ...text));
    }
  }

  /** A collation has no way to fail, so its failure stops the statement from outside. */
  #compare(key: number, [leftLength = 0, left = 0, rightLength = 0, right = 0]: number[]): number {
    try {
      const texts = [this.values.text(left, leftLength), this.values.text(right, rightLength)];
      return this.failure ? 0 : Math.sign(Number(this.userFunctions.get(key)?.(texts)));
    } catch (error) {
      this.failure = toLitetapError(error, 'SQL_ERROR');
      return 0;
    }
  }
}
