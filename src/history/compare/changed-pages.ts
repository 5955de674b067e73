import type { ListedFile } from '../../formats/ltx/listing.js';
import { plan } from '../../formats/ltx/plan.js';
import type { FileOpener } from '../../replica/files/file-opener.js';
import type { LtxFile } from '../../replica/files/ltx-file.js';
import { openPlan } from '../../replica/files/open-plan.js';
import type { View } from '../../replica/view.js';

/** Fewer pages than this are quicker to compare than to rule out. */
const FEW_PAGES = 32;

/** A set of page numbers, in a byte a page. Pages beyond its end are all in it. */
export class PageMask {
  readonly #flags: Uint8Array;

  constructor(pageCount: number) {
    this.#flags = new Uint8Array(pageCount + 1);
  }

  static of(pages: readonly number[], pageCount: number): PageMask {
    const set = new PageMask(pageCount);
    for (const page of pages) set.set(page, true);
    return set;
  }

  copy(): PageMask {
    const copy = new PageMask(this.#flags.length - 1);
    copy.#flags.set(this.#flags);
    return copy;
  }

  has(page: number): boolean {
    return this.#flags[page] !== 0;
  }

  set(page: number, isIn: boolean): void {
    this.#flags[page] = Number(isIn);
  }

  /** Those up to its end. */
  list(): number[] {
    const pages: number[] = [];
    for (let page = this.#flags.indexOf(1); page >= 0; page = this.#flags.indexOf(1, page + 1))
      pages.push(page);
    return pages;
  }
}

/** The pages that may differ between two views, found without reading any. */
export async function changedPages(
  opener: FileOpener,
  listing: readonly ListedFile[],
  a: View,
  b: View,
): Promise<PageMask> {
  const [earlier, later] = a.txid <= b.txid ? [a, b] : [b, a];
  if (a.pageSize !== b.pageSize) return new PageMask(0);
  const changed = new PageMask(Math.min(a.pageCount, b.pageCount));
  for (const page of later.changedSince(earlier)) changed.set(page, true);
  const candidates = changed.list();
  if (candidates.length <= FEW_PAGES) return changed;

  // A compaction or a snapshot gives new versions to pages that nobody wrote.
  const files = await filesBetween(opener, listing, earlier, later);
  if (!files) return changed;
  const written = new PageMask(
    files.reduce((least, file) => Math.min(least, file.header.commit), later.pageCount),
  );
  for (const file of files) for (const page of file.pages) written.set(page, true);
  for (const page of candidates) changed.set(page, written.has(page));
  return changed;
}

/** Files, other than snapshots, that hold every transaction after `earlier` up to `later`, and perhaps more. */
async function filesBetween(opener: FileOpener, listing: readonly ListedFile[], earlier: View, later: View) {
  const increments = listing.filter((file) => file.minTxid > 1n && file.minTxid <= later.txid);
  const exact = increments.filter((file) => file.minTxid > earlier.txid && file.maxTxid <= later.txid);
  for (const usable of [exact, increments]) {
    if (plan(usable, earlier.txid).reach < later.txid) continue;
    const { files, reach } = await openPlan(opener, usable, (intact) => plan(intact, earlier.txid));
    if (reach >= later.txid && files.every((file) => belongsWith(file, later))) return files;
  }
  return undefined;
}

/** A replica that started again may hold files of the history before. */
function belongsWith({ header }: LtxFile, later: View): boolean {
  if (header.pageSize !== later.pageSize) return false;
  if (header.maxTxid > later.txid) return true;
  return header.time <= later.time && (header.maxTxid < later.txid || header.commit === later.pageCount);
}
