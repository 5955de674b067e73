import type { Stats } from 'node:fs';
import { readFile, rename, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignore } from '../base/async.js';
import { invalid } from '../base/errors.js';
import type { Position } from '../client/api.js';
import { locally } from '../formats/local-file.js';
import { existing, type OutputFile, realPathOf } from './output-file.js';

/** A state that was written, and how to know its file again. */
interface Mark extends Position {
  readonly url: string;
  readonly stamp: string;
  /** The time of the last file that held the whole database, as a later one may hold writes that the file lacks. */
  readonly base?: number;
}

/**
 * The file that a restore keeps current. A hidden note beside it says what was written there, so that a later run
 * can carry on, and so that a file which someone else has written to is never built on or replaced unasked.
 */
export class FollowedFile {
  readonly path: string;
  readonly #notePath: string;
  readonly #force: boolean;
  /** The note is written before the file, so a kill between the two leaves the older of its marks true. */
  #marks: readonly Mark[] = [];

  private constructor(path: string, real: string, force: boolean) {
    this.path = path;
    this.#notePath = join(dirname(real), `.${basename(real)}.litetap`);
    this.#force = force;
  }

  static async open(path: string, force: boolean): Promise<FollowedFile> {
    const file = new FollowedFile(path, await realPathOf(path), force);
    const marks: unknown = await readFile(file.#notePath, 'utf8').then(JSON.parse).catch(ignore);
    file.#marks = Array.isArray(marks) ? marks.filter(isMark) : [];
    await file.holds();
    return file;
  }

  /** What we wrote there, if it is untouched. Fails if the file is someone else's, unless it may be replaced. */
  async holds(): Promise<Mark | undefined> {
    const stats = await existing(this.path);
    // In WAL mode a write leaves the file itself as it was.
    const wal = await stat(`${await realPathOf(this.path)}-wal`).catch(ignore);
    const mark = stats && !wal?.size ? this.#marks.find(({ stamp }) => stamp === stampOf(stats)) : undefined;
    if (mark || !stats || this.#force) return mark;
    const problem = this.#marks.length > 0 ? 'has been changed by another program' : 'exists already';
    throw invalid(`${this.path} ${problem}; use --force to replace it`);
  }

  async replaceWith(draft: OutputFile, state: Omit<Mark, 'stamp'>): Promise<void> {
    const current = await this.holds();
    this.#marks = [{ ...state, stamp: stampOf(await draft.stat()) }, ...(current ? [current] : [])];
    await locally(this.#notePath, async () => {
      await writeFile(`${this.#notePath}.new`, `${JSON.stringify(this.#marks)}\n`, { flush: true });
      await rename(`${this.#notePath}.new`, this.#notePath);
    });
    await draft.publish(true);
  }
}

/** A rename keeps these, and a write changes them. */
function stampOf({ ino, size, mtimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs}`;
}

function isMark(value: Partial<Mark> | null): value is Mark {
  return typeof value?.stamp === 'string' && /^[0-9a-f]{16}$/.test(String(value.txid));
}
