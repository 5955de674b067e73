// Each page has exactly one use: in a B-tree, in an overflow chain, on the free list, or as a pointer map.
import { uint32At } from '../../../sqlite/bytes.js';
import { type Header, isReserved, pointerMapOf } from '../../../sqlite/header.js';
import type { FindingList } from '../findings.js';
import type { ReadPage } from './page-reader.js';
import type { PageStates } from './page-states.js';

/** A page's role, as a pointer map numbers it. */
export const ROOT = 1;
export const FREE = 2;
export const FIRST_OVERFLOW = 3;
export const LATER_OVERFLOW = 4;
export const CHILD = 5;

export class PageUse {
  readonly header: Header;
  readonly found: FindingList;
  readonly #states: PageStates | undefined;
  readonly #readMap: ReadPage | undefined;

  /** Without `states` nothing is recorded, which is for going over a tree again. Without `readMap`, maps are not checked. */
  constructor(header: Header, found: FindingList, states?: PageStates, readMap?: ReadPage) {
    this.header = header;
    this.found = found;
    this.#states = states;
    this.#readMap = header.largestRoot ? readMap : undefined;
  }

  /** Records that `owner` leads from page `from`, or from the schema if 0, to `page`. False if it must not be followed. */
  claim(owner: string, page: number, from: number): boolean {
    const { header, found } = this;
    if (page < 1 || page > header.pageCount || isReserved(page, this.header)) {
      const problem = `it points to page ${page}, which ${isReserved(page, this.header) ? 'is reserved' : 'does not exist'}`;
      if (from) found.pageFault(owner, from, problem);
      else found.fault(`${owner}: ${problem}`);
      return false;
    }
    if (this.#states?.use(page) !== false) return true;
    found.fault(`page ${page} is used twice, once by ${owner}`);
    return false;
  }

  /** The pointer map that `checkMap` will read for `page`, if any. */
  mapOf(page: number): number | undefined {
    return this.#readMap && page > 1 ? pointerMapOf(page, this.header) : undefined;
  }

  /** Compares a claimed page's entry in the pointer map with its true role and parent. */
  checkMap(page: number, role: number, parent: number): void {
    const map = this.mapOf(page);
    if (map === undefined) return;
    const bytes = (this.#readMap as ReadPage)(map);
    const at = 5 * (page - map - 1);
    if (bytes[at] !== role || uint32At(bytes, at + 1) !== parent)
      this.found.fault(`the pointer map on page ${map} is wrong about page ${page}`);
  }

  /** Call it once everything else has claimed its pages. */
  reportUnused(): void {
    const { pageCount } = this.header;
    const isUnused = (page: number) => !this.#states?.isUsed(page) && !isReserved(page, this.header);
    for (let page = 1; page <= pageCount && !this.found.isFull; page++) {
      if (!isUnused(page)) continue;
      const first = page;
      while (page < pageCount && isUnused(page + 1)) page++;
      this.found.fault(`${first === page ? `page ${page} is` : `pages ${first} to ${page} are`} never used`);
    }
  }
}

/** Reads pages for a walk on the calling thread, which must not block. */
export interface PageSource {
  /** The caller may keep the bytes. */
  read(page: number): Promise<Uint8Array>;
  /** Settles once the page can be read without waiting. Undefined if it can be already. */
  arrival(page: number): Promise<void> | undefined;
  /** Says which pages will be read next. */
  expect?(pages: number[]): Promise<void>;
}

/** Claims a page and checks its entry in the pointer map. */
export async function claimMapped(
  use: PageUse,
  source: PageSource,
  owner: string,
  page: number,
  role: number,
  from: number,
): Promise<boolean> {
  if (!use.claim(owner, page, from)) return false;
  const map = use.mapOf(page);
  if (map !== undefined) await source.arrival(map);
  use.checkMap(page, role, role === CHILD ? from : 0);
  return true;
}

export async function checkFreeList(use: PageUse, source: PageSource): Promise<void> {
  const { header, found } = use;
  const owner = 'the free list';
  let count = 0;
  for (let trunk = header.firstFreeTrunk, from = 1; trunk !== 0; ) {
    if (!(await claimMapped(use, source, owner, trunk, FREE, from))) return;
    const bytes = await source.read(trunk);
    const leaves = uint32At(bytes, 4);
    if (leaves > header.usable / 4 - 2)
      return found.pageFault(owner, trunk, `its ${leaves} entries do not fit`);
    for (let i = 0; i < leaves && !found.isFull; i++)
      await claimMapped(use, source, owner, uint32At(bytes, 8 + 4 * i), FREE, trunk);
    count += 1 + leaves;
    [from, trunk] = [trunk, uint32At(bytes, 0)];
  }
  if (count !== header.freePages)
    found.fault(`the free list has ${count} pages, and the header states ${header.freePages}`);
}
