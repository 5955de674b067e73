import { hasCode } from '../../base/errors.js';
import { MAX_LISTED_FILES } from '../../base/limits.js';
import { formatTxid, parseFileName, type TxidRange } from '../../base/txid.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { StoreObject } from '../../store/store.js';
import { compareTxids } from './plan.js';

export const SNAPSHOT_LEVEL = 9;
/** What S3 gives in one request. */
export const FILES_IN_A_PAGE = 1000;

export interface ListedFile extends StoreObject, TxidRange {
  readonly level: number;
}

// One prefix covers every level of a layout. S3 keys start with a slash when the replica's path is empty.
const S3_LAYOUT = '000';
const FOLDER_LAYOUT = 'ltx/';
const ROOTED_S3_LAYOUT = '/000';
const KEY = /^(?:\/?000|ltx\/)(\d)\/([^/]+)$/;
const MOST_RANGES = 16;

/** Equal for the same version of the same object. */
export function identity(file: StoreObject): string {
  return `${file.key} ${file.size} ${file.version}`;
}

/** The LTX files among `objects`. */
export function ltxFilesOf(objects: readonly StoreObject[]): ListedFile[] {
  return objects.flatMap((object) => {
    const [, level, name = ''] = KEY.exec(object.key) ?? [];
    const range = parseFileName(name);
    if (!range) return [];
    // A string that was cut from a reply keeps all of that reply alive, so these are copied.
    const [key, version] = JSON.parse(JSON.stringify([object.key, object.version])) as [string, string];
    // Spreading is slower, which shows in a listing of thousands.
    return [Object.assign({}, object, range, { key, version, level: Number(level) })];
  });
}

/** The levels that have files, lowest first, each in the order of its last TXIDs. */
export function byLevel(listing: readonly ListedFile[]): ListedFile[][] {
  return [...new Set(listing.map((file) => file.level))]
    .sort((a, b) => a - b)
    .map((level) =>
      listing.filter((file) => file.level === level).sort((a, b) => compareTxids(a.maxTxid, b.maxTxid)),
    );
}

/** The folder of `level`, in the layout that `file` is in. */
function folderOf({ key }: ListedFile, level: number): string {
  return `${key.slice(0, key.lastIndexOf('/') - 1)}${level}/`;
}

/** Where Litestream will put the transaction after `file`. */
export function nextKey(file: ListedFile): string {
  const txid = formatTxid(file.maxTxid + 1n);
  return `${folderOf(file, 0)}${txid}-${txid}.ltx`;
}

/** Lists a replica's LTX files, in whichever layout they are. */
export class Lister {
  readonly #store: ReliableStore;
  #layouts: readonly string[] = [];
  /** False once the store is seen to order keys in a way of its own, as Storj does. `startAfter` then loses files. */
  #isOrdered = true;

  constructor(store: ReliableStore) {
    this.#store = store;
  }

  /** Level 0 is listed first, and compaction moves data out of it, so none slips between two requests. */
  async all(signal?: AbortSignal): Promise<ListedFile[]> {
    for (const layouts of [this.#layouts, [S3_LAYOUT, FOLDER_LAYOUT], [ROOTED_S3_LAYOUT]]) {
      const found = await Promise.all(layouts.map((prefix) => this.#listLayout(prefix, signal)));
      this.#layouts = layouts.filter((_, index) => found[index]?.length);
      if (this.#layouts.length > 0) return found.flat();
    }
    return [];
  }

  /** `anchor` and what follows it in its level, with all of level 0 unless that is `anchor`'s and too long. */
  async tail(
    anchor: ListedFile,
    level0Files: number,
  ): Promise<{ files: ListedFile[]; hasAllOfLevel0: boolean }> {
    const isWhole = anchor.level > 0 || level0Files < 0.9 * FILES_IN_A_PAGE;
    const [level0, rest] = await Promise.all([
      isWhole ? this.#list(folderOf(anchor, 0)) : [],
      anchor.level > 0 || !isWhole ? this.#from(anchor) : [],
    ]);
    return { files: [...level0, ...rest], hasAllOfLevel0: isWhole };
  }

  /** Whether Litestream 0.3 has written here. */
  async hasGenerations(signal?: AbortSignal): Promise<boolean> {
    try {
      return (await this.#store.list('generations/', { limit: 1, signal })).length > 0;
    } catch (error) {
      // A policy may grant only the folders that 0.5 writes.
      if (hasCode(error, 'LIMIT_EXCEEDED', 'STORE_DENIED')) return error.code === 'LIMIT_EXCEEDED';
      throw error;
    }
  }

  async #from(anchor: ListedFile): Promise<ListedFile[]> {
    const folder = folderOf(anchor, anchor.level);
    const startAfter = anchor.key.slice(0, -1);
    const onPage = (page: readonly StoreObject[]) => {
      this.#isOrdered &&= page.every(({ key }) => key > startAfter);
      return this.#isOrdered;
    };
    const files = this.#isOrdered ? await this.#list(folder, { startAfter, onPage }) : [];
    return this.#isOrdered ? files : (await this.#list(folder)).filter(({ key }) => key > startAfter);
  }

  /** A store's pages come one after another. When the first is full, the rest is listed as ranges, side by side. */
  async #listLayout(prefix: string, signal: AbortSignal | undefined): Promise<ListedFile[]> {
    let starts: string[] = [];
    let pages = 0;
    const onPage = (page: readonly StoreObject[]) => {
      if (pages++ === 0 && this.#isOrdered && page.length >= FILES_IN_A_PAGE && isSorted(page, ''))
        starts = rangesAfter(ltxFilesOf(page));
      return starts.length === 0;
    };
    const first = await this.#list(prefix, { signal, onPage });
    const ranges = await Promise.all(
      starts.map((start, index) => this.#range(prefix, start, starts[index + 1], signal)),
    );
    return starts.length > 0 && !this.#isOrdered ? this.#list(prefix, { signal }) : [first, ...ranges].flat();
  }

  async #range(prefix: string, startAfter: string, end: string | undefined, signal: AbortSignal | undefined) {
    const isWithin = ({ key }: StoreObject) => end === undefined || key <= end;
    const onPage = (page: readonly StoreObject[]) => {
      this.#isOrdered &&= isSorted(page, startAfter);
      return this.#isOrdered && page.every(isWithin);
    };
    return (await this.#list(prefix, { startAfter, signal, onPage })).filter(isWithin);
  }

  async #list(prefix: string, options?: Parameters<ReliableStore['list']>[1]): Promise<ListedFile[]> {
    return ltxFilesOf(await this.#store.list(prefix, { ...options, limit: MAX_LISTED_FILES }));
  }
}

function isSorted(page: readonly StoreObject[], after: string): boolean {
  return page.every(({ key }, index) => key > (page[index - 1]?.key ?? after));
}

/**
 * The keys at which to split what follows a first page, so that each range takes about one request. None unless that
 * page runs from level 0 into the next without a hole, which shows that the store lists across folders in key order.
 */
function rangesAfter(page: readonly ListedFile[]): string[] {
  const last = page.at(-1);
  const newest = page.findLast((file) => file.level === 0)?.maxTxid;
  const level = page.filter((file) => file.level === last?.level);
  const hasHole = level.some(
    (file, index) => file.minTxid > (level[index - 1]?.maxTxid ?? file.minTxid) + 1n,
  );
  if (!last || !newest || last.level === 0 || last.level === SNAPSHOT_LEVEL || hasHole) return [];
  const txidsInFile = Number(last.maxTxid - (level[0] as ListedFile).minTxid + 1n) / level.length;
  const txidsLeft = Math.max(0, Number(newest - last.maxTxid));
  const count = Math.min(MOST_RANGES, Math.ceil(txidsLeft / txidsInFile / (0.8 * FILES_IN_A_PAGE)));
  const within = Array.from({ length: Math.max(0, count - 1) }, (_, index) => {
    const txid = last.maxTxid + BigInt(Math.ceil(((index + 1) * txidsLeft) / count));
    return folderOf(last, last.level) + formatTxid(txid);
  });
  return [last.key, ...within, folderOf(last, last.level + 1)];
}
