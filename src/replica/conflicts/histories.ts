import { ignore } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { identity, type ListedFile } from '../../formats/ltx/listing.js';
import type { FileOpener } from '../files/file-opener.js';
import type { LtxFile } from '../files/ltx-file.js';
import { findTies } from './find-conflicts.js';
import { compactedFrom, findSecondHistory, type SecondHistory } from './second-history.js';

/** Keeps the files that an earlier history left behind out of every plan. */
export class Histories {
  readonly #opener: FileOpener;
  readonly #log: Log;
  /** By identity. They are remembered, because the level-0 files that give them away expire within minutes. */
  readonly #leftovers = new Set<string>();
  #last: SecondHistory | undefined;
  #hasReportedTie = false;

  constructor(opener: FileOpener, log: Log) {
    this.#opener = opener;
    this.#log = log;
  }

  isLeftover(file: ListedFile): boolean {
    return this.#leftovers.size > 0 && this.#leftovers.has(identity(file));
  }

  /** Whether a state that is made of `files` is of an earlier history. */
  areEarlier(files: readonly LtxFile[]): boolean {
    return this.#leftovers.size > 0 && files.some((file) => this.isLeftover(file.object));
  }

  disown(files: Iterable<ListedFile>): void {
    for (const file of files) this.#leftovers.add(identity(file));
  }

  /** The files that are the newest history's own, as far as is known. */
  current(listing: readonly ListedFile[]): readonly ListedFile[] {
    if (this.#leftovers.size === 0) return listing;
    this.disown(compactedFrom(listing, (file) => this.isLeftover(file)));
    return listing.filter((file) => !this.isLeftover(file));
  }

  /** The earlier history's files, if `time` lies before the newest one began. */
  before(time: number, listing: readonly ListedFile[]): readonly ListedFile[] | undefined {
    const since = this.#last?.since;
    return since !== undefined && time < since ? listing.filter((file) => this.isLeftover(file)) : undefined;
  }

  /** Looks for a second history. True if it found one that was not known. */
  async check(listing: readonly ListedFile[]): Promise<boolean> {
    for (let isNews = false; ; isNews = true) {
      const current = this.current(listing);
      const found = await findSecondHistory(this.#opener, current);
      if (!found?.unsound.length) {
        await this.#reportTie(current);
        return isNews;
      }
      this.#last = found;
      this.disown(found.unsound);
      this.#log.notice(`${found.message}; the two are kept apart here, but litestream restore may mix them`);
    }
  }

  /** Runs `work` beside `check`, so that an ordinary replica waits no longer, and again if that changes the files. */
  async whileChecking<T>(listing: readonly ListedFile[], work: () => Promise<T>): Promise<T> {
    const leftovers = this.#leftovers.size;
    const result = work();
    await Promise.all([this.check(listing), result.catch(ignore)]);
    return this.#leftovers.size === leftovers ? result : work();
  }

  /** The true cause of a gap that is there only because the leftovers are not used. */
  explain<T>(problem: T, listing: readonly ListedFile[]): T | LitetapError {
    const isGap =
      problem instanceof LitetapError && (problem.code === 'REPLICA_GAP' || problem.code === 'REPLICA_EMPTY');
    const hasBase = listing.some((file) => file.minTxid === 1n && !this.isLeftover(file));
    if (!isGap || !this.#last || (hasBase && !listing.some((file) => this.isLeftover(file)))) return problem;
    const advice = 'the newer one lacks files of its own, and can be read again after its next snapshot';
    return new LitetapError('REPLICA_CORRUPT', `${this.#last.message}; ${advice}`, { cause: problem });
  }

  async #reportTie(listing: readonly ListedFile[]): Promise<void> {
    const [tie] = this.#hasReportedTie ? [] : await findTies(this.#opener, listing, 2);
    if (!tie) return;
    this.#hasReportedTie = true;
    this.#log.notice(`${tie.message}; files are chosen as litestream restore would, and may mix the two`);
  }
}
