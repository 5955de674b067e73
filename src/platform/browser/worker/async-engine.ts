import { MemoryStorage } from '../../../base/temp-storage.js';
import { Engine, OPS_BETWEEN_CANCEL_CHECKS } from '../../../engine/engine.js';
import type { HostChannel } from '../../../engine/host-channel.js';
import type { WorkerSettings } from '../../../engine/protocol.js';
import type { Eventually } from '../../../sql/vfs/backend.js';
import { addCallback, type SqliteModule, type Waiting } from '../../../sql/vfs/wa-sqlite.js';
import { nextTask } from '../next-task.js';

/** A cancellation comes as a message, which a computing worker has to pause for. */
const PAUSE_EVERY_MS = 25;

interface AsyncifyModule extends SqliteModule {
  /** Gives a promise only if the call was suspended. */
  ccall(name: string, result: 'number', types: string[], args: number[]): Eventually<number>;
}

/** The engine on wa-sqlite's Asyncify build. */
export class AsyncEngine extends Engine {
  readonly #module: AsyncifyModule;
  readonly #progressKey: number;
  #pausedAt = performance.now();

  constructor(module: SqliteModule, host: HostChannel, { tempBytes, spillBytes }: WorkerSettings) {
    const create = () => new MemoryStorage();
    super(module, host, { tempBytes, createTemp: create, spill: { limit: spillBytes, create } });
    this.#module = module as AsyncifyModule;
    this.#progressKey = addCallback(module, () => this.#progress(), true);
  }

  override waiting(name: Waiting): (...args: number[]) => Eventually<number> {
    const cName = `sqlite3_${name}`;
    return (...args) => this.#module.ccall(cName, 'number', [], args);
  }

  override watchProgress(db: number): void {
    this.#module._libprogress_progress_handler(db, OPS_BETWEEN_CANCEL_CHECKS, 1, this.#progressKey);
  }

  async #progress(): Promise<number> {
    if (performance.now() - this.#pausedAt > PAUSE_EVERY_MS) {
      await nextTask();
      this.#pausedAt = performance.now();
    }
    return this.progressed();
  }
}
