import { MemoryStorage } from '../../../base/temp-storage.js';
import { Engine } from '../../../engine/engine.js';
import type { HostChannel } from '../../../engine/host-channel.js';
import type { WorkerSettings } from '../../../engine/protocol.js';
import type { Progress } from '../../../sql/profile.js';
import type { SqliteModule } from '../../../sql/vfs/wa-sqlite.js';
import { nextTask } from '../next-task.js';

/** A cancellation comes as a message, which a computing worker has to pause for. */
const PAUSE_EVERY_MS = 25;

/** The engine on wa-sqlite's Asyncify build. */
export class AsyncEngine extends Engine {
  #pausedAt = performance.now();

  constructor(module: SqliteModule, host: HostChannel, { tempBytes, spillBytes }: WorkerSettings) {
    const create = () => new MemoryStorage();
    super(module, host, { tempBytes, createTemp: create, spill: { limit: spillBytes, create } });
  }

  protected override progress(): Progress {
    const { ops, mustStop } = super.progress();
    const pauseFirst = async () => {
      if (performance.now() - this.#pausedAt > PAUSE_EVERY_MS) {
        await nextTask();
        this.#pausedAt = performance.now();
      }
      return mustStop();
    };
    return { ops, isAsync: true, mustStop: pauseFirst };
  }
}
