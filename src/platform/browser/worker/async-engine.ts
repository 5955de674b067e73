import { Engine, OPS_BETWEEN_CANCEL_CHECKS, type Waiting } from '../../../engine/engine.js';
import type { HostChannel } from '../../../engine/host-channel.js';
import type { Eventually } from '../../../vfs/backend.js';
import { MemoryStorage } from '../../../vfs/temp-file.js';
import type { SqliteModule } from '../../../vfs/wa-sqlite.js';
import { nextTask } from '../next-task.js';

/** A cancellation comes as a message, which a computing worker has to pause for. */
const PAUSE_EVERY_MS = 25;

interface AsyncifyModule extends SqliteModule {
  /** Gives a promise only if the call was suspended. */
  ccall(name: string, result: 'number', types: string[], args: number[]): Eventually<number>;
  _libprogress_progress_handler(db: number, ops: number, isOn: number, key: number): void;
}

/** The engine on wa-sqlite's Asyncify build. */
export class AsyncEngine extends Engine {
  readonly #module: AsyncifyModule;
  readonly #progressKey: number;
  #pausedAt = performance.now();

  constructor(module: SqliteModule, host: HostChannel, tempBytes: number) {
    super(module, host, { tempBytes, createTemp: () => new MemoryStorage() });
    this.#module = module as AsyncifyModule;
    // wa-sqlite files a callback under the address of a flag that says whether it is async.
    this.#progressKey = module._sqlite3_malloc(4);
    module.HEAP32[this.#progressKey >>> 2] = 1;
    module.setCallback(this.#progressKey, () => this.#progress());
  }

  override waiting(name: Waiting): (...args: number[]) => Eventually<number> {
    const cName = `sqlite3_${name}`;
    return (...args) => this.#module.ccall(cName, 'number', [], args);
  }

  /** Not through wa-sqlite's `progress_handler`, which frees the callback of the connection before. */
  override watchProgress(db: number): void {
    this.#module._libprogress_progress_handler(db, OPS_BETWEEN_CANCEL_CHECKS, 1, this.#progressKey);
  }

  async #progress(): Promise<number> {
    if (performance.now() - this.#pausedAt > PAUSE_EVERY_MS) {
      await nextTask();
      this.#pausedAt = performance.now();
    }
    return Number(this.mustStop);
  }
}
