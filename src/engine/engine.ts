import { LitetapError, messageOf, toLitetapError } from '../base/errors.js';
import type { SpillSpace } from '../base/temp-storage.js';
import { Shadows } from '../prefetch/passes/shadow.js';
import { functionAdder } from '../sql/functions/maths.js';
import { Values } from '../sql/values.js';
import { andThen, type Backend, type Eventually, type ViewInfo } from '../sql/vfs/backend.js';
import { fileNumber, Vfs, type VfsSettings } from '../sql/vfs/vfs.js';
import { pointerAt, type SqliteModule, WAITING, type Waiting, withCopy } from '../sql/vfs/wa-sqlite.js';
import type { SqlValue } from '../sqlite/values.js';
import type { HostChannel } from './host-channel.js';
import type { StoreRoom } from './page-store.js';
import type { Task } from './task.js';

export const OPS_BETWEEN_CANCEL_CHECKS = 20_000;

export interface TempSettings extends Pick<VfsSettings, 'tempBytes' | 'createTemp'> {
  readonly spill: SpillSpace;
}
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
  /** What broke SQLite inside one of its own callbacks, where it could not end the worker at once. */
  trap: unknown;
  /** The statement that is running, or that ran last. */
  task!: Task;
  readonly isAsync: boolean;
  readonly addFunctions: (db: number) => void;
  readonly storeRoom: StoreRoom;
  #shadows: Shadows | undefined;

  constructor(module: SqliteModule, host: HostChannel, temp: TempSettings) {
    this.module = module;
    this.host = host;
    this.values = new Values(module);
    this.out = module._sqlite3_malloc(8);
    this.isAsync = Boolean(module.handleAsync);
    this.addFunctions = functionAdder(module);
    this.storeRoom = { memory: 0, spilled: 0, spareBlocks: [], space: temp.spill };
    const openBackend = (name: string) => this.#backend(fileNumber(name));
    this.vfs = new Vfs(module, { ...temp, isAsync: this.isAsync, openBackend });
    // wa-sqlite's own wrappers for these keep a single callback for all connections.
    this.callbacks = {
      progress: module.addFunction(() => this.progressed(), 'ii'),
      authorize: module.addFunction(
        (key, action, ...texts) => this.#authorize(key, action, texts),
        'iiiiiii',
      ),
      function: module.addFunction((context, count, args) => void this.#call(context, count, args), 'viii'),
      collation: module.addFunction((key, ...texts) => this.#compare(key, texts), 'iiiiii'),
    };
  }

  get shadows(): Shadows {
    this.#shadows ??= new Shadows({
      module: this.module,
      isAsync: this.isAsync,
      addFunctions: this.addFunctions,
      waiting: (name) => this.waiting(name),
    });
    return this.#shadows;
  }

  get hasShadows(): boolean {
    return this.#shadows !== undefined;
  }

  /** SQLite's progress handler: not 0 if the statement must stop. */
  progressed(): number {
    const { task } = this;
    try {
      task.progressed(OPS_BETWEEN_CANCEL_CHECKS);
    } catch (error) {
      this.failure ??= toLitetapError(error, 'WORKER_FAILED');
    }
    return Number(task.isCancelled || this.failure !== undefined);
  }

  /** The function `sqlite3_<name>`. Only in an Asyncify build can it give a promise. */
  waiting(name: Waiting): (...args: number[]) => Eventually<number> {
    return this.module[WAITING[name]];
  }

  /** Has SQLite call `progressed` now and then while it runs a statement on `db`. */
  watchProgress(db: number): void {
    this.module._sqlite3_progress_handler(db, OPS_BETWEEN_CANCEL_CHECKS, this.callbacks.progress, 0);
  }

  /** The caller's thread chooses the views as it sends a statement, which saves asking for them. */
  #backend(file: number): Backend {
    const { host } = this;
    const peek = () => this.task.views[file] as ViewInfo;
    return {
      peek,
      pin: peek,
      unpin: () => undefined,
      page: (page) => this.#guarded(file, page),
      fact: (name) => host.call({ type: 'fact', file, name }) as Eventually<string>,
      travel: (point) => {
        if (file !== 0) throw new LitetapError('UNSUPPORTED', 'an attached database cannot travel in time');
        this.task.hasActed = true;
        return andThen(host.call({ type: 'travel', point }), (view) => this.task.travelled(view as ViewInfo));
      },
      setPollInterval: (ms) => host.call({ type: 'pollInterval', ms }) as Eventually<number>,
    };
  }

  /** A pass may run inside this read, and the VFS would make an error code of its trap. */
  #guarded(file: number, page: number): Eventually<Uint8Array> {
    try {
      return this.task.page(file, page);
    } catch (error) {
      if (!(error instanceof LitetapError)) this.trap ??= error;
      throw error;
    }
  }

  #authorize(key: number, action: number, texts: number[]): number {
    const text = (position: number) =>
      texts[position] ? this.module.UTF8ToString(texts[position]) : undefined;
    return this.authorizers.get(key)?.(action, text) ?? 0;
  }

  #call(context: number, count: number, args: number): void {
    const { module, values } = this;
    this.task.hasActed = true;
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
