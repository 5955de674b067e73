// `restore --follow --in-place`: updates that connections which stay open can see.
import { open, stat } from 'node:fs/promises';
import { ignore } from '../../base/async.js';
import { ignoring, throwIfAborted } from '../../base/errors.js';
import type { Output, Size } from '../../formats/format.js';
import { locally } from '../../formats/local-file.js';
import { type FollowedFile, hasWal, headerOf, type State, stampOf } from '../followed-file.js';
import { realPathOf } from '../output-file.js';
import { commitWithJournal, commitWithWal } from './commit.js';
import { findNativeSqlite, heldUp, type Program, withConnection } from './native-lock.js';
import { StagedPages } from './staged-pages.js';

/** Either of these also rolls back the journal that a kill has left. */
const EMPTY_THE_WAL = 'pragma wal_checkpoint(truncate);';
const LOCK = 'begin exclusive;';

export class InPlaceFile {
  readonly #file: FollowedFile;
  readonly #sqlite: Program;
  /** A state that readers can see, but which one of them keeps in the WAL. */
  #unsettled: State | undefined;

  private constructor(file: FollowedFile, sqlite: Program) {
    this.#file = file;
    this.#sqlite = sqlite;
  }

  static async of(file: FollowedFile): Promise<InPlaceFile> {
    return new InPlaceFile(file, await findNativeSqlite());
  }

  /** If not, the file has to be replaced. */
  async canBecome({ pageSize, pageCount }: Size): Promise<boolean> {
    return pageCount > 0 && (await headerOf(this.#file.path)).pageSize === pageSize;
  }

  /** Finishes the last update. Call it before asking what the file holds. */
  async settle(): Promise<void> {
    if (!this.#unsettled) return;
    await this.#flush();
    await this.#file.mark(this.#unsettled);
    this.#unsettled = undefined;
  }

  /** `fill` writes the pages that may have changed: all of them, unless the file holds a state that is known. */
  async update(
    state: State,
    size: Size,
    fill: (output: Output, isKnown: boolean) => Promise<void>,
    signal: AbortSignal,
  ) {
    const path = await realPathOf(this.#file.path);
    const known = await this.#file.holds();
    if (!known) await this.#flush();
    const stamp = known?.stamp ?? stampOf(await locally(path, () => stat(path)));
    const handle = await locally(path, () => open(path, 'r+'));
    let staged: StagedPages | undefined;
    try {
      staged = await StagedPages.for(handle, path, size);
      await fill(staged, known !== undefined);
      throwIfAborted(signal);
      await this.#commit(staged, stamp, state);
    } finally {
      await Promise.all([staged?.close(), handle.close()]);
    }
  }

  async #commit(staged: StagedPages, stamp: string, state: State): Promise<void> {
    const path = staged.database.name;
    await withConnection(this.#sqlite, path, async (execute) => {
      await execute(`${EMPTY_THE_WAL} ${LOCK}`);
      if (stampOf(await stat(path)) !== stamp || (await hasWal(path))) throw heldUp(path);
      await this.#file.mark(state, 'unfinished');
      const { isWal } = await headerOf(path);
      try {
        await locally(path, () => (isWal ? commitWithWal : commitWithJournal)(staged));
      } catch (error) {
        // Readers that may not write could not roll it back.
        await execute(`rollback; ${LOCK}`).catch(ignore);
        throw error;
      }
      // Its answer shows that the lock was held throughout.
      await execute(`rollback; ${isWal ? EMPTY_THE_WAL : ''}`).catch(ignoring('BUSY'));
      if (await hasWal(path)) this.#unsettled = state;
      else await this.#file.mark(state);
    });
  }

  /** Leaves the whole database in the file itself. */
  async #flush(): Promise<void> {
    const path = await realPathOf(this.#file.path);
    await withConnection(this.#sqlite, path, (execute) => execute(EMPTY_THE_WAL));
    if (await hasWal(path)) throw heldUp(path);
  }
}
