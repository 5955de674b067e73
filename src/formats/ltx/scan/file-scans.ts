import { mapConcurrently } from '../../../base/async.js';
import { hasCode, ignoring } from '../../../base/errors.js';
import {
  byteCounter,
  type CheckOptions,
  type FileFault,
  type FormatContext,
  type OnBytes,
  type Output,
  totalSize,
} from '../../format.js';
import { DAMAGE, FileError, VANISHED } from '../errors.js';
import type { Header } from '../header.js';
import { identity, type ListedFile } from '../listing.js';
import { Assembly } from './assembly.js';
import { findBreak } from './chain.js';
import type { Planner } from './planner.js';
import { forEachFile, readPages, type Scan, type ScannedFile, scanFile } from './scan.js';

const PATCHES_AT_ONCE = 4;

export interface ScanOptions {
  /** Whether a file's frames are left unread. */
  readonly skims?: (file: ListedFile) => boolean;
  readonly onBytes?: OnBytes;
}

type OnPages = (file: ListedFile, numbers: Uint32Array, pages: Uint8Array[]) => Promise<void>;

/** What is known of a replica's files. Each is read once, however often damage or retention changes the plan. */
export class FileScans {
  readonly #context: FormatContext;
  readonly #planner: Planner;
  readonly #scanned = new Map<string, ScannedFile>();
  readonly #damage = new Map<string, FileFault>();
  readonly #sizes = new Map<string, { size: number }>();

  constructor(context: FormatContext, planner: Planner) {
    this.#context = context;
    this.#planner = planner;
  }

  get totals(): { files: number; bytes: number } {
    return { files: this.#sizes.size, bytes: totalSize([...this.#sizes.values()]) };
  }

  faultsIn(listing: readonly ListedFile[]): FileFault[] {
    return listing.flatMap((file) => this.#damage.get(identity(file)) ?? []);
  }

  intact(listing: readonly ListedFile[]): ListedFile[] {
    return listing.filter((file) => !this.#damage.has(identity(file)));
  }

  #blame(file: ListedFile, message: string): void {
    this.#damage.set(identity(file), { kind: 'file', file: file.key, message });
    this.#sizes.set(identity(file), file);
  }

  /**
   * Checks the files of a plan, alone and together, and makes `output` their state. Gives the last one's header,
   * or undefined if any of them is damaged.
   */
  async assemble(
    plan: readonly ListedFile[],
    { output, onFinal, ...options }: ScanOptions & Pick<CheckOptions, 'output' | 'onFinal'>,
  ): Promise<Header | undefined> {
    const assembly = output && (await this.#prepare(plan, output));
    const unread = new Set(plan);
    const onPages: OnPages | undefined =
      assembly &&
      ((file, numbers, pages) => {
        for (const each of unread) {
          if (this.isRead(each)) unread.delete(each);
          else if (each !== file) return assembly.offer(file, numbers, pages);
        }
        return assembly.offer(file, numbers, pages, onFinal);
      });
    await this.#scan(plan, options, onPages);
    if (this.faultsIn(plan).length > 0) return undefined;
    const files = plan.map((file) => this.#scanned.get(identity(file)) as ScannedFile);
    if (!this.#fitTogether(files)) return undefined;
    if (assembly) await this.#patch(assembly, files);
    return files.at(-1)?.header;
  }

  /** Checks each file on its own. */
  async read(files: readonly ListedFile[], options: ScanOptions): Promise<void> {
    try {
      await this.#scan(files, options);
    } finally {
      for (const file of this.intact(files)) {
        const scanned = file.minTxid === 1n && this.#scanned.get(identity(file));
        if (scanned) this.#fitTogether([scanned]);
      }
    }
  }

  /** As `read`, for files that no state at hand needs. One that has gone meanwhile was removed by retention. */
  async others(files: readonly ListedFile[], options: ScanOptions): Promise<void> {
    await this.read(files, options).catch(ignoring(...VANISHED));
  }

  /** Undefined if it is damaged. */
  async header(file: ListedFile): Promise<Header | undefined> {
    return this.#scanned.get(identity(file))?.header ?? this.#blaming(file, () => this.#planner.header(file));
  }

  isRead(file: ListedFile): boolean {
    return this.#scanned.get(identity(file))?.isRead ?? false;
  }

  pagesOf(file: ListedFile): Uint32Array {
    return this.#scanned.get(identity(file))?.pages ?? new Uint32Array(0);
  }

  #fitTogether(files: readonly ScannedFile[]): boolean {
    const broken = findBreak(files);
    if (broken) this.#blame(broken.file, broken.message);
    return !broken;
  }

  /** Undefined if the last file, which gives the size, is damaged. */
  async #prepare(plan: readonly ListedFile[], output: Output): Promise<Assembly | undefined> {
    const last = plan.at(-1) as ListedFile;
    const header = await this.header(last);
    if (!header) return undefined;
    try {
      await output.reserve(header.commit * header.pageSize);
    } catch (error) {
      // A size that no disk holds may be a flipped bit, and a snapshot's index is enough to show that.
      await this.others([last], { skims: (file) => file.minTxid === 1n });
      if (this.faultsIn([last]).length > 0) return undefined;
      throw error;
    }
    return Assembly.of(output, plan, header);
  }

  /** Fetches the pages of files that were read before, for another plan. */
  async #patch(assembly: Assembly, files: readonly ScannedFile[]): Promise<void> {
    const { store, signal } = this.#context;
    const vanished: unknown[] = [];
    await mapConcurrently(assembly.lacking(files), PATCHES_AT_ONCE, ([file, isLacking]) => {
      const onPages: Scan['onPages'] = (numbers, pages) => assembly.offer(file.object, numbers, pages);
      return readPages(store, file, isLacking, { signal, onPages }).catch(putOff(vanished));
    });
    await assembly.flush();
    if (vanished[0]) throw vanished[0];
  }

  async #scan(
    files: readonly ListedFile[],
    { skims, onBytes }: ScanOptions,
    onPages?: OnPages,
  ): Promise<void> {
    const { store, signal } = this.#context;
    const fresh = this.intact(files).filter((file) => {
      const known = this.#scanned.get(identity(file));
      return !known || !(known.isRead || skims?.(file));
    });
    const count = byteCounter(totalSize(fresh), onBytes);
    const vanished: unknown[] = [];
    const check = async (file: ListedFile) => {
      const scan: Scan = {
        signal,
        structureOnly: skims?.(file),
        onPages: onPages && ((numbers, pages) => onPages(file, numbers, pages)),
        onBytes: count,
      };
      const scanned = await this.#blaming(file, () => scanFile(store, file, scan));
      if (scanned) this.#scanned.set(identity(file), scanned);
      this.#sizes.set(identity(file), file);
    };
    await forEachFile(fresh, (file) => check(file).catch(putOff(vanished)));
    if (vanished[0]) throw vanished[0];
  }

  async #blaming<T>(file: ListedFile, read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      if (!hasCode(error, ...DAMAGE)) throw error;
      this.#blame(file, error instanceof FileError ? error.problem : error.message);
      return undefined;
    }
  }
}

/** A file that has vanished fails the work only at the end, when the others are read and have stopped writing. */
function putOff(vanished: unknown[]): (error: unknown) => void {
  return (error) => {
    if (!hasCode(error, ...VANISHED)) throw error;
    vanished.push(error);
  };
}
