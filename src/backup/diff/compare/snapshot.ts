import { setImmediate } from 'node:timers/promises';
import { untilAborted } from '../../../base/async.js';
import { dataView } from '../../../base/bytes.js';
import { throwIfAborted } from '../../../base/errors.js';
import { type Demand, newDemand } from '../../../replica/pages/frame-buffer.js';
import type { PageReader } from '../../../replica/pages/page-reader.js';
import type { View } from '../../../replica/view.js';
import { type Cell, INDEX_INTERIOR, malformed, Node } from '../../../sqlite/record.js';
import type { Encoding } from './values.js';

const WINDOW_BYTES = 4 * 2 ** 20;
/** Cached pages come without a turn of the event loop, which other work and cancelling need. */
const PAGES_PER_TURN = 64;
const DEEPEST_TREE = 20;
const LARGEST_ROW = 2 ** 31;
export const WHOLE_PAGE = -1;

/** Where a tree's rows are, in key order: a whole leaf, or one cell of a WITHOUT ROWID table's interior page. */
export interface Slots {
  readonly pages: number[];
  readonly cells: number[];
}

/** The fields of SQLite's database header that a diff needs. */
export interface DatabaseHeader {
  /** The page size, less any space that an extension reserves. */
  readonly usable: number;
  readonly encoding: Encoding;
  readonly freelist: number;
  readonly isAutoVacuum: boolean;
  readonly pragmas: Readonly<Record<string, number>>;
}

/** The pages of one of the two states that are compared. */
export class DiffSnapshot {
  readonly view: View;
  readonly header: DatabaseHeader;
  /** The view to read a page through. One that both sides share is fetched only once. */
  holderOf: (page: number) => View;
  readonly #pages: PageReader;
  readonly #demand: Demand = { ...newDemand(), scanning: true };
  readonly #slots = new Map<number, Slots>();

  readonly #signal: AbortSignal | undefined;
  #reads = 0;

  private constructor(pages: PageReader, view: View, first: Uint8Array, signal?: AbortSignal) {
    this.#signal = signal;
    const fields = dataView(first);
    this.view = view;
    this.holderOf = () => view;
    this.#pages = pages;
    this.header = {
      usable: view.pageSize - fields.getUint8(20),
      encoding: ([undefined, 'utf-8', 'utf-16le', 'utf-16be'] as const)[fields.getUint32(56)] ?? 'utf-8',
      freelist: fields.getUint32(32),
      isAutoVacuum: fields.getUint32(52) !== 0,
      pragmas: { user_version: fields.getInt32(60), application_id: fields.getInt32(68) },
    };
  }

  static async open(pages: PageReader, view: View, signal?: AbortSignal): Promise<DiffSnapshot> {
    const first = view.pageCount > 0 ? await untilAborted(pages.read(view, 1), signal) : new Uint8Array(100);
    return new DiffSnapshot(pages, view, first, signal);
  }

  async read(page: number): Promise<Uint8Array> {
    if (page < 1 || page > this.view.pageCount)
      throw malformed(`it refers to page ${page}, which does not exist`);
    if (++this.#reads % PAGES_PER_TURN === 0) await setImmediate();
    throwIfAborted(this.#signal);
    const holder = this.holderOf(page);
    return (
      this.#pages.take(holder, page, this.#demand) ??
      untilAborted(this.#pages.read(holder, page, this.#demand), this.#signal)
    );
  }

  nodeOf(bytes: Uint8Array, page: number): Node {
    return new Node(bytes.subarray(0, this.header.usable), page);
  }

  /** The pages in the order given, fetched well ahead. */
  async *stream(pages: readonly number[]): AsyncGenerator<[page: number, bytes: Uint8Array], void> {
    const window = WINDOW_BYTES / this.view.pageSize;
    this.#prefetch(pages.slice(0, window));
    for (const [position, page] of pages.entries()) {
      if (position % window === 0) this.#prefetch(pages.slice(position + window, position + 2 * window));
      yield [page, await this.read(page)];
    }
  }

  /** Reads only the tree's interior pages, and one leaf: all leaves are at the same depth. */
  async slots(root: number): Promise<Slots> {
    let level = this.#slots.get(root);
    if (level) return level;
    level = { pages: [root], cells: [WHOLE_PAGE] };
    for (let depth = 0; ; depth++) {
      const first = level.pages[0] as number;
      if (!this.nodeOf(await this.read(first), first).isInterior) break;
      if (depth === DEEPEST_TREE) throw malformed(`the tree at page ${root} has a loop`);
      level = await this.#descend(level);
    }
    this.#slots.set(root, level);
    return level;
  }

  /** How many overflow pages a cell has. */
  chainLength({ size, local }: Cell): number {
    return Math.ceil((size - local.length) / (this.header.usable - 4));
  }

  /** A cell's overflow pages, with their part of the payload. */
  async *chain(cell: Cell): AsyncGenerator<[page: number, content: Uint8Array], void> {
    const length = this.chainLength(cell);
    if (length >= this.view.pageCount || cell.size > LARGEST_ROW)
      throw malformed('a row has an impossible size');
    let ahead = 16;
    for (let page = cell.overflow ?? 0, left = length; left > 0; left--) {
      if (!this.#pages.has(this.holderOf(page), page)) {
        // Chains mostly run through consecutive pages.
        this.#prefetch(Array.from({ length: Math.min(left, ahead) }, (_, i) => page + i));
        ahead = Math.min(4 * ahead, WINDOW_BYTES / this.view.pageSize / 4);
      }
      const bytes = await this.read(page);
      yield [page, bytes.subarray(4, this.header.usable)];
      page = dataView(bytes).getUint32(0);
    }
  }

  async payload(cell: Cell): Promise<Uint8Array> {
    const parts = [cell.local];
    for await (const [, content] of this.chain(cell)) parts.push(content);
    return Buffer.concat(parts, cell.size);
  }

  /** Starts on the overflow pages of cells that are about to be read. */
  expect(cells: readonly Cell[]): void {
    const guesses = cells.flatMap(({ overflow }, i) =>
      overflow === undefined
        ? []
        : Array.from({ length: Math.min(this.chainLength(cells[i] as Cell), 4) }, (_, n) => overflow + n),
    );
    if (guesses.length > 0) this.#prefetch(guesses);
  }

  async #descend({ pages, cells }: Slots): Promise<Slots> {
    const next: Slots = { pages: [], cells: [] };
    const add = (page: number, cell: number) => {
      next.pages.push(page);
      next.cells.push(cell);
    };
    const stream = this.stream(pages.filter((_, position) => cells[position] === WHOLE_PAGE));
    for (const [position, page] of pages.entries()) {
      if (cells[position] !== WHOLE_PAGE) {
        add(page, cells[position] as number);
        continue;
      }
      const node = this.nodeOf(((await stream.next()).value as [number, Uint8Array])[1], page);
      if (!node.isInterior || next.pages.length > 2 * this.view.pageCount)
        throw malformed(`page ${page} does not fit its tree`);
      for (let index = 0; index <= node.cellCount; index++) {
        add(node.child(index), WHOLE_PAGE);
        if (node.type === INDEX_INTERIOR && index < node.cellCount) add(page, index);
      }
    }
    return next;
  }

  #prefetch(pages: readonly number[]): void {
    for (const holder of new Set(pages.map(this.holderOf))) {
      const held = pages.filter((page) => this.holderOf(page) === holder);
      this.#pages.prefetch(holder, held, this.#demand);
    }
  }
}
