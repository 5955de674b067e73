// Checks chosen pages of a database without reading the rest. A page does not say what it is for, so each is first
// tried as a B-tree page. Only for one that fails are the free list and then the trees' interior pages read, to learn
// whether it should have been one.
import { mapConcurrently } from '../../base/async.js';
import { hasCode, throwIfAborted } from '../../base/errors.js';
import { BtreePage, nextOverflow, overflows } from '../../sqlite/btree.js';
import type { DatabaseSize } from '../../sqlite/header.js';
import { type Header, isReserved, lockPage } from '../../sqlite/header.js';
import { quoteName } from '../../sqlite/quoting.js';
import { decodeRecord, Fields } from '../../sqlite/record.js';
import { schemaObjectOf } from '../../sqlite/schema/schema.js';
import type { CheckOptions, Findings } from './api.js';
import { FindingList } from './findings.js';
import { layoutProblem, readHeader } from './structure/layout.js';
import { PageStates } from './structure/page-states.js';
import { checkFreeList, type PageSource, PageUse } from './structure/page-use.js';
import { runsOf, SCHEMA, type Tree } from './structure/tree.js';

const BATCH_PAGES = 256;
const TREES_AT_ONCE = 8;
const LEFT_OUT = 'indexes against their tables, constraints, and how pages fit together';

/** One state of a database, wherever it is. */
export interface RemotePages extends DatabaseSize {
  read(pages: number[]): Promise<Uint8Array[]>;
}

type Options = Pick<CheckOptions, 'signal' | 'onProgress'>;

/** `pagesRead` counts the other pages that were needed, too. */
export async function checkPages(
  database: RemotePages,
  pages: Iterable<number>,
  options: Options = {},
): Promise<Findings & { pagesRead: number }> {
  const found = new FindingList();
  const source = new BatchedSource(database, options.signal);
  const header = readHeader(database.pageCount > 0 ? await source.read(1) : undefined, database, found);
  if (header) {
    const wanted = [...new Set(pages)].filter(
      (page) => page >= 1 && page <= header.pageCount && !isReserved(page, header),
    );
    const suspects = await findSuspects(
      wanted.sort((a, b) => a - b),
      header,
      source,
      options,
    );
    if (suspects.size > 0) await judge(suspects, header, source, found);
    found.skip(LEFT_OUT, 'only some pages were read');
  }
  return { ...found.sorted(), pagesRead: source.pagesRead };
}

class BatchedSource implements PageSource {
  pagesRead = 0;
  readonly #ahead = new Map<number, Uint8Array>();

  constructor(
    readonly database: RemotePages,
    readonly signal: AbortSignal | undefined,
  ) {}

  arrival(): undefined {}

  async expect(pages: number[]): Promise<void> {
    const { pageCount, pageSize } = this.database;
    const real = pages.filter((page) => page >= 1 && page <= pageCount && page !== lockPage(pageSize));
    for (let start = 0; start < real.length; start += BATCH_PAGES) {
      const batch = real.slice(start, start + BATCH_PAGES);
      for (const [i, bytes] of (await this.#fetch(batch)).entries())
        this.#ahead.set(batch[i] as number, bytes);
    }
  }

  async read(page: number): Promise<Uint8Array> {
    const { pageSize } = this.database;
    const bytes = page === lockPage(pageSize) ? new Uint8Array(pageSize) : this.#ahead.get(page);
    this.#ahead.delete(page);
    return bytes ?? ((await this.#fetch([page]))[0] as Uint8Array);
  }

  #fetch(pages: number[]): Promise<Uint8Array[]> {
    throwIfAborted(this.signal);
    this.pagesRead += pages.length;
    return this.database.read(pages);
  }
}

/** The pages that are neither sound B-tree pages nor their overflow pages, with what is wrong if they should be the first. */
async function findSuspects(pages: number[], header: Header, source: BatchedSource, { onProgress }: Options) {
  const suspects = new Map<number, string>();
  const nextOf = new Map<number, number>();
  const chains: { owner: number; first: number; length: number }[] = [];
  for (const [done, number] of pages.entries()) {
    if (done % BATCH_PAGES === 0) {
      onProgress?.(done, pages.length);
      await source.expect(pages.slice(done, done + BATCH_PAGES));
    }
    const bytes = await source.read(number);
    const problem = problemOn(new BtreePage(bytes, number, header.usable), header);
    if (problem) {
      suspects.set(number, problem);
      nextOf.set(number, nextOverflow(bytes));
    } else
      for (const chain of overflows(bytes, number, header.usable)) chains.push({ owner: number, ...chain });
  }
  onProgress?.(pages.length, pages.length);

  for (const { owner, first, length } of chains) {
    const members = new Set<number>();
    let next = first;
    for (; members.size < length && nextOf.has(next) && !members.has(next); next = nextOf.get(next) as number)
      members.add(next);
    const isBroken =
      members.size === length ? next !== 0 : next === 0 || next > header.pageCount || members.has(next);
    if (isBroken) suspects.set(owner, `the overflow chain from page ${first} is broken`);
    else for (const member of members) suspects.delete(member);
  }
  return suspects;
}

const record = new Fields();

function problemOn(page: BtreePage, { pageCount }: Header): string | undefined {
  const problem = layoutProblem(page);
  if (problem) return problem;
  const stray = page.isLeaf ? undefined : page.children().find((child) => child < 2 || child > pageCount);
  if (stray !== undefined) return `it points to page ${stray}, which does not exist`;
  for (let cell = 0; cell < page.cellCount; cell++) {
    const { rowidHigh, rowidLow } = page;
    page.seek(cell);
    const step = page.rowidHigh - rowidHigh || (page.rowidLow >>> 0) - (rowidLow >>> 0);
    if (page.isTable && cell > 0 && step <= 0) return `rowid ${page.rowid} is out of order`;
    const { bytes, payloadAt, payloadSize, localSize } = page;
    const hasHeader = localSize === payloadSize || (bytes[payloadAt] as number) < Math.min(128, localSize);
    if (page.holdsRows && hasHeader && !record.load(bytes, payloadAt, payloadSize))
      return `the record in cell ${cell} is malformed`;
  }
  return undefined;
}

/** A suspect is at fault if a tree leads to it. Any other is free, or overflows from a page that was not read. */
async function judge(
  suspects: Map<number, string>,
  header: Header,
  source: BatchedSource,
  found: FindingList,
) {
  const states = PageStates.create(header.pageCount);
  const use = new PageUse(header, found, states);
  await checkFreeList(use, source);
  for (const page of suspects.keys()) if (states.isUsed(page)) suspects.delete(page);
  if (suspects.size === 0) return;

  const trees: Tree[] = [];
  const walk = async (tree: Tree) => {
    for await (const { leaves } of runsOf(tree, use, source, BATCH_PAGES)) {
      for (const { page } of leaves) {
        const problem = suspects.get(page);
        if (problem) found.pageFault(tree.label, page, problem);
        else if (tree === SCHEMA) trees.push(...(await treesOn(page, header, source, found)));
      }
    }
  };
  await walk(SCHEMA);
  await mapConcurrently(trees, TREES_AT_ONCE, walk);
  for (const [page, problem] of suspects) {
    if (states.isUsed(page) && !found.faults.some((fault) => fault.page === page))
      found.pageFault('a B-tree', page, problem);
  }
}

/** The tables and indexes that a leaf of the schema lists. */
async function treesOn(
  number: number,
  header: Header,
  source: BatchedSource,
  found: FindingList,
): Promise<Tree[]> {
  const { usable, pageCount, encoding } = header;
  const page = new BtreePage(await source.read(number), number, usable);
  const trees: Tree[] = [];
  const problem = problemOn(page, header);
  if (problem) found.pageFault(SCHEMA.label, number, problem);
  for (const [cell, { size, local, overflow }] of (problem ? [] : page.cells()).entries()) {
    const parts = [local];
    for (
      let next = overflow ?? 0, left = size - local.length;
      left > 0 && next >= 1 && next <= pageCount;
      left -= usable - 4
    ) {
      const bytes = await source.read(next);
      parts.push(bytes.subarray(4, usable));
      next = nextOverflow(bytes);
    }
    try {
      const { type, name, root } = schemaObjectOf(
        decodeRecord(Buffer.concat(parts).subarray(0, size)),
        encoding,
      );
      if (root > 0) trees.push({ label: `${type} ${quoteName(name)}`, root, isTable: undefined });
    } catch (error) {
      if (!hasCode(error, 'DATABASE_CORRUPT')) throw error;
      found.pageFault(SCHEMA.label, number, `the record in cell ${cell} is malformed`);
    }
  }
  return trees;
}
