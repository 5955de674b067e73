import { LitetapError } from '../base/errors.js';
import { Spill } from '../base/spill.js';
import type { SpillSpace } from '../base/temp-storage.js';
import { type Original, Shadows } from '../prefetch/passes/shadow.js';
import type { Profile, Progress } from '../sql/profile.js';
import { Sqlite } from '../sql/sqlite.js';
import {
  andThen,
  type Backend,
  type Eventually,
  type ReplicaControls,
  type Steps,
  type ViewInfo,
} from '../sql/vfs/backend.js';
import { fileNumber, Vfs, type VfsSettings } from '../sql/vfs/vfs.js';
import type { SqliteModule } from '../sql/vfs/wa-sqlite.js';
import type { ConnectionHost } from './connection.js';
import { findHistoryTable, type HistoryAsker } from './history-tables.js';
import type { HostChannel } from './host-channel.js';
import type { StoreRoom } from './page-store.js';
import type { Task } from './task.js';

const OPS_BETWEEN_CANCEL_CHECKS = 20_000;

export interface TempSettings extends Pick<VfsSettings, 'tempBytes' | 'createTemp'> {
  readonly spill: SpillSpace;
}

/** What the connections in one worker share: SQLite, the VFS, and the way to the caller's thread. */
export class Engine implements ConnectionHost {
  readonly sqlite: Sqlite;
  readonly host: HostChannel;
  readonly vfs: Vfs;
  /** The statement that is running, or that ran last. */
  task!: Task;
  readonly isAsync: boolean;
  readonly storeRoom: StoreRoom;
  #shadows: Shadows | undefined;

  constructor(module: SqliteModule, host: HostChannel, temp: TempSettings) {
    this.sqlite = new Sqlite(module);
    this.host = host;
    this.isAsync = this.sqlite.isAsync;
    this.storeRoom = { memory: 0, spareBlocks: [], spill: new Spill(temp.spill) };
    const openBackend = (name: string) => this.#backend(fileNumber(name));
    this.vfs = new Vfs(module, { ...temp, isAsync: this.isAsync, openBackend });
  }

  get shadows(): Shadows {
    this.#shadows ??= new Shadows(this.sqlite);
    return this.#shadows;
  }

  profile(): Profile {
    const asker = (): HistoryAsker => ({
      sql: this.task.request.sql,
      ask: (question) => {
        if (question.kind !== 'shape') this.noteAct();
        return this.host.call({ type: 'history', question });
      },
      warn: (warning) => this.task.cursor?.warn(warning),
    });
    return {
      hasExtras: true,
      progress: this.progress(),
      find: (missing) => findHistoryTable(missing, asker),
    };
  }

  noteAct(): void {
    this.task.hasActed = true;
  }

  *closeShadow(original: Original): Steps<void> {
    if (this.#shadows) yield* this.#shadows.close(original);
  }

  protected progress(): Progress {
    const mustStop = () => {
      const { task } = this;
      task.progressed(OPS_BETWEEN_CANCEL_CHECKS);
      return task.isCancelled;
    };
    return { ops: OPS_BETWEEN_CANCEL_CHECKS, mustStop };
  }

  /** The caller's thread chooses the views as it sends a statement, which saves asking for them. */
  #backend(file: number): Backend {
    const { host } = this;
    const replica: ReplicaControls = {
      fact: (name) => host.call({ type: 'fact', file, name }) as Eventually<string>,
      travel: (point) => {
        if (file !== 0) throw new LitetapError('UNSUPPORTED', 'an attached database cannot travel in time');
        this.task.hasActed = true;
        return andThen(host.call({ type: 'travel', point }), (view) => this.task.travelled(view as ViewInfo));
      },
      setPollInterval: (ms) => host.call({ type: 'pollInterval', ms }) as Eventually<number>,
    };
    const peek = () => this.task.views[file] as ViewInfo;
    return { peek, page: (page) => this.task.page(file, page), replica };
  }
}
