import { type FileHandle, open } from 'node:fs/promises';
import { LitetapError, messageOf } from '../../base/errors.js';
import { expandHome } from '../../store/local-files.js';
import { redirecting } from '../output/stdout.js';

interface Target {
  readonly path: string;
  readonly file: FileHandle;
  readonly once: boolean;
  isUsed?: boolean;
}

/** Where `.output` and `.once` send results. */
export class Redirection {
  #target: Target | undefined;

  /** Replaces the file, as `sqlite3` does. If it cannot be opened, results go where they went. */
  async open(path: string, { once = false } = {}): Promise<void> {
    const file = await open(expandHome(path), 'w').catch(cannotWrite(path));
    await this.close();
    this.#target = { path, file, once };
  }

  async close(): Promise<void> {
    const target = this.#target;
    this.#target = undefined;
    await target?.file.close().catch(cannotWrite(target.path));
  }

  /** Runs one command. That uses a `.once` up, even if it fails; a `.read` counts as one command. */
  async around(command: () => Promise<void>): Promise<void> {
    const target = this.#target;
    const isLast = target?.once && !target.isUsed;
    if (target) target.isUsed = true;
    const write =
      target && ((data: string | Uint8Array) => target.file.writeFile(data).catch(cannotWrite(target.path)));
    try {
      await redirecting(write, command);
    } finally {
      if (isLast && this.#target === target) await this.close();
    }
  }
}

function cannotWrite(path: string): (cause: unknown) => never {
  return (cause) => {
    throw new LitetapError('LOCAL_IO', `cannot write ${path}: ${messageOf(cause)}`, { cause });
  };
}
