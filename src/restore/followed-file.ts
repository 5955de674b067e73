import { createReadStream, type Stats } from 'node:fs';
import { readFile, rename, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { ignore } from '../base/async.js';
import { invalid } from '../base/errors.js';
import type { Position } from '../client/api.js';
import { locally } from '../formats/local-file.js';
import { pageSizeIn } from '../sqlite/header.js';
import type { FollowRestoreOptions } from './api.js';
import { existing, type OutputFile, realPathOf } from './output-file.js';

/** A state that was written. */
export interface State extends Position {
  readonly url: string;
  /** The time of the last file that held the whole database, as a later one may hold writes that the file lacks. */
  readonly base?: number;
}

/** A state, and how to know its file again. */
interface Mark extends State {
  readonly stamp: string;
  /** For a file that follows in place. While an update is `unfinished`, it is ours whatever it holds. */
  readonly inPlace?: 'journal' | 'wal' | 'unfinished';
}

/**
 * The file that a restore keeps current. A hidden note beside it says what was written there, so that a later run
 * can carry on, and so that a file which someone else has written to is never built on or replaced unasked.
 */
export class FollowedFile {
  readonly path: string;
  readonly #notePath: string;
  readonly #force: boolean;
  readonly #inPlace: boolean;
  /** The note is written before the file, so a kill between the two leaves the older of its marks true. */
  #marks: readonly Mark[] = [];

  private constructor(path: string, real: string, { force = false, inPlace = false }: FollowRestoreOptions) {
    this.path = path;
    this.#notePath = join(dirname(real), `.${basename(real)}.litetap`);
    this.#force = force;
    this.#inPlace = inPlace;
  }

  static async open(path: string, options: FollowRestoreOptions): Promise<FollowedFile> {
    const file = new FollowedFile(path, await realPathOf(path), options);
    const marks: unknown = await readFile(file.#notePath, 'utf8').then(JSON.parse).catch(ignore);
    file.#marks = Array.isArray(marks) ? marks.filter(isMark) : [];
    await file.holds();
    return file;
  }

  /** What we wrote there, if it is untouched. Fails if the file is someone else's, unless it may be replaced. */
  async holds(): Promise<Mark | undefined> {
    const stats = await existing(this.path);
    const isPlain = stats && !(await hasWal(await realPathOf(this.path)));
    const mark = isPlain ? this.#marks.find(({ stamp }) => stamp === stampOf(stats)) : undefined;
    if (mark || !stats || this.#force) return mark;
    const { inPlace, stamp } = this.#marks[0] ?? {};
    // A reader may turn on WAL mode, which changes the file.
    const isExpected =
      inPlace === 'unfinished' || (inPlace === 'journal' && (await headerOf(this.path)).isWal);
    if (isExpected && stamp?.startsWith(`${stats.ino} `)) return undefined;
    const problem = this.#marks.length > 0 ? 'has been changed by another program' : 'exists already';
    throw invalid(`${this.path} ${problem}; use --force to replace it`);
  }

  async replaceWith(draft: OutputFile, state: State): Promise<void> {
    const current = await this.holds();
    const inPlace = this.#inPlace ? 'journal' : undefined;
    await this.#note([
      { ...state, stamp: stampOf(await draft.stat()), inPlace },
      ...(current ? [current] : []),
    ]);
    await draft.publish(true);
  }

  /** Notes that the file has been brought to `state` in place, or is about to be. */
  async mark(state: State, unfinished?: 'unfinished'): Promise<void> {
    const [stats, { isWal }] = await Promise.all([
      locally(this.path, () => stat(this.path)),
      headerOf(this.path),
    ]);
    const stamp = unfinished ? `${stats.ino} ` : stampOf(stats);
    await this.#note([{ ...state, stamp, inPlace: unfinished ?? (isWal ? 'wal' : 'journal') }]);
  }

  #note(marks: readonly Mark[]): Promise<void> {
    this.#marks = marks;
    return locally(this.#notePath, async () => {
      await writeFile(`${this.#notePath}.new`, `${JSON.stringify(marks)}\n`, { flush: true });
      await rename(`${this.#notePath}.new`, this.#notePath);
    });
  }
}

/** A rename keeps these, and a write changes them. */
export function stampOf({ ino, size, mtimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs}`;
}

/** In WAL mode a write leaves the file itself as it was. */
export async function hasWal(path: string): Promise<boolean> {
  return !!(await stat(`${path}-wal`).catch(ignore))?.size;
}

/** The page size is undefined if there is no database. */
export async function headerOf(path: string): Promise<{ pageSize: number | undefined; isWal: boolean }> {
  const bytes = await buffer(createReadStream(path, { end: 99 })).catch(() => new Uint8Array());
  return { pageSize: pageSizeIn(bytes), isWal: bytes[19] === 2 };
}

function isMark(value: Partial<Mark> | null): value is Mark {
  return typeof value?.stamp === 'string' && /^[0-9a-f]{16}$/.test(String(value.txid));
}
