import { ignore } from '../../../base/async.js';
import { type OnFinal, type Output, runsOf } from '../../format.js';
import type { Header } from '../header.js';
import { identity, type ListedFile } from '../listing.js';
import type { ScannedFile } from './scan.js';

/**
 * A database being put together in an `Output`. It knows from which file each page came, so files can arrive in
 * any order, and a change to another state rewrites only the pages that differ.
 */
export class Assembly {
  readonly #output: Output;
  readonly #pageSize: number;
  /** Files are numbered from 1, and 0 is none. */
  readonly #numbers = new Map<string, number>();
  readonly #files: ListedFile[] = [];
  /** By page, the number of the file that it came from. */
  #sources = new Uint32Array(1);
  /** By number, a file's place in the plan. */
  #ranks = new Map<number, number>();
  #writing: Promise<unknown> | undefined;
  /** A later plan finds pages here that it has yet to replace. */
  #isFirstPlan = true;
  #hasAnnounced = false;

  private constructor(output: Output, pageSize: number) {
    this.#output = output;
    this.#pageSize = pageSize;
  }

  /** Aims `output` at the state after `plan`, whose last file has this header. */
  static async of(
    output: Output,
    plan: readonly ListedFile[],
    { pageSize, commit }: Header,
  ): Promise<Assembly> {
    const { record } = output;
    const isReusable = record instanceof Assembly && record.#pageSize === pageSize;
    const assembly = isReusable ? record : new Assembly(output, pageSize);
    if (!isReusable) await output.truncate(0);
    output.record = assembly;
    assembly.#isFirstPlan = !isReusable;
    await output.truncate(commit * pageSize);
    const sources = new Uint32Array(commit + 1);
    sources.set(assembly.#sources.subarray(0, commit + 1));
    assembly.#sources = sources;
    assembly.#ranks = new Map(plan.map((file, rank) => [assembly.#numberOf(file), rank]));
    return assembly;
  }

  fileOf(page: number): ListedFile | undefined {
    return this.#files[(this.#sources[page] ?? 0) - 1];
  }

  /**
   * Writes those of a file's pages that no later file has written. The caller gives `onFinal` once all of the plan's
   * other files are in, when nothing can replace these pages any more.
   */
  async offer(
    file: ListedFile,
    numbers: Uint32Array,
    pages: readonly Uint8Array[],
    onFinal?: OnFinal,
  ): Promise<void> {
    const rankOf = (page: number) => this.#ranks.get(this.#sources[page] ?? 0) ?? -1;
    const number = this.#numberOf(file);
    const rank = this.#ranks.get(number) ?? -1;
    const wanted: [number, Uint8Array][] = [];
    numbers.forEach((page, position) => {
      const data = pages[position] as Uint8Array;
      if (page >= this.#sources.length || data.length !== this.#pageSize || rankOf(page) > rank) return;
      this.#sources[page] = number;
      wanted.push([page, data]);
    });
    const before = this.#writing;
    const writes = runsOf(wanted).map((run) =>
      this.#output.write(run.pages, (run.first - 1) * this.#pageSize),
    );
    this.#writing = Promise.all([before, ...writes]).then(ignore);
    if (onFinal && this.#isFirstPlan) {
      const size = { pageSize: this.#pageSize, pageCount: this.#sources.length - 1 };
      const final = this.#hasAnnounced
        ? wanted.map(([page]) => page)
        : this.#sources.map((_, page) => page).filter((page) => rankOf(page) >= rank);
      this.#hasAnnounced = true;
      this.#writing = this.#writing.then(() => onFinal(size, final));
    }
    this.#writing.catch(ignore);
    // One batch is written while the next is decoded.
    await before;
  }

  /** For each file of the plan that has any, the pages that should come from it and do not. */
  lacking(plan: readonly ScannedFile[]): [ScannedFile, (page: number) => boolean][] {
    const due = new Uint32Array(this.#sources.length);
    for (const { object, pages } of plan) {
      const number = this.#numberOf(object);
      for (const page of pages) if (page < due.length) due[page] = number;
    }
    const behind = new Set<number>();
    for (let page = 1; page < due.length; page++) {
      if (due[page] !== this.#sources[page]) behind.add(due[page] as number);
    }
    return plan.flatMap((file) => {
      const number = this.#numberOf(file.object);
      const isLacking = (page: number) => due[page] === number && this.#sources[page] !== number;
      return behind.has(number) ? [[file, isLacking]] : [];
    });
  }

  async flush(): Promise<void> {
    await this.#writing;
  }

  #numberOf(file: ListedFile): number {
    const number = this.#numbers.get(identity(file)) ?? this.#files.push(file);
    this.#numbers.set(identity(file), number);
    return number;
  }
}
