import { ignore, takeTurn, untilAborted } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';
import { type Demand, newDemand } from '../../replica/pages/frame-buffer.js';
import type { Replica } from '../../replica/replica.js';
import type { View } from '../../replica/view.js';
import { BtreePage, type Cell, nextOverflow } from '../../sqlite/btree.js';
import { malformed } from '../../sqlite/bytes.js';
import { type Header, parseHeader } from '../../sqlite/header.js';
import { decodeRecord } from '../../sqlite/record.js';
import { Schema, schemaObjectOf } from '../../sqlite/schema/schema.js';

const WINDOW_BYTES = 4 * 2 ** 20;
export const DEEPEST_TREE = 20;
export const WHOLE_PAGE = -1;

/** Where a tree's rows are, in key order: a whole leaf, or one cell of a WITHOUT ROWID table's interior page. */
export interface Slots {
  readonly pages: number[];
  readonly cells: number[];
}

/** What a database of no pages would have. */
const NO_HEADER: Header = {
  ...{ pageSize: 0, pageCount: 0, usable: 0, encoding: 'utf-8', schemaCookie: 0, schemaFormat: 0 },
  ...{ firstFreeTrunk: 0, freePages: 0, largestRoot: 0, writerVersion: 0, userVersion: 0, applicationId: 0 },
};

export interface SnapshotOptions {
  readonly signal?: AbortSignal;
  /** Called for each page that is compared. */
  readonly onPage?: () => void;
}

/** An interior page, and the version in which it was read. */
interface Interior {
  readonly version: number;
  readonly children: Uint32Array;
  /** In a WITHOUT ROWID table there is a row between every two children. */
  readonly holdsRows: boolean;
}

interface Tree {
  readonly slots: Slots;
  readonly interiors: ReadonlyMap<number, Interior>;
  readonly rootVersion: number;
}

/** One of the two states that are compared: its pages, its trees and its schema. */
export class DiffSnapshot {
  readonly replica: Replica;
  readonly view: View;
  readonly header: Header & { readonly pragmas: Readonly<Record<string, number>> };
  readonly signal: AbortSignal | undefined;
  readonly onPage: () => void;
  /** The view to read a page through. One that both states share is fetched only once. */
  holderOf: (page: number) => View;
  /** A tree's interior pages lie among its leaves, and bridging the gaps would fetch the whole table. */
  readonly #demand: Demand = { ...newDemand(), scanning: true, mostWaste: WINDOW_BYTES / 4 };
  readonly #trees = new Map<number, Promise<Tree>>();
  /** By root, as they were in an earlier state. */
  #formerTrees = new Map<number, Promise<Tree>>();
  #schema: Promise<Schema> | undefined;

  private constructor(replica: Replica, view: View, header: Header, options: SnapshotOptions) {
    this.replica = replica;
    this.view = view;
    this.signal = options.signal;
    this.onPage = options.onPage ?? ignore;
    this.holderOf = () => view;
    this.header = {
      ...header,
      pragmas: { user_version: header.userVersion, application_id: header.applicationId },
    };
  }

  static async of(replica: Replica, view: View, options: SnapshotOptions = {}): Promise<DiffSnapshot> {
    const first = view.pageCount > 0 && (await untilAborted(replica.pages.read(view, 1), options.signal));
    const header = first ? parseHeader(first, view) : NO_HEADER;
    if (typeof header === 'string') throw malformed(header);
    return new DiffSnapshot(replica, view, header, options);
  }

  /** A later state, which takes over what this one has learned of the schema and the trees, as far as that holds. */
  async advance(view: View): Promise<DiffSnapshot> {
    if (view === this.view) return this;
    const next = await DiffSnapshot.of(this.replica, view, this);
    const isAlike =
      view.lineage === this.view.lineage && next.header.schemaCookie === this.header.schemaCookie;
    if (isAlike) next.#schema = this.#schema;
    const roots = new Set((await next.schema()).roots);
    next.#formerTrees = new Map([...this.#formerTrees, ...this.#trees].filter(([root]) => roots.has(root)));
    return next;
  }

  schema(): Promise<Schema> {
    this.#schema ??= this.#readSchema();
    return this.#schema;
  }

  async read(page: number): Promise<Uint8Array> {
    if (page < 1 || page > this.view.pageCount)
      throw malformed(`it refers to page ${page}, which does not exist`);
    await takeTurn();
    throwIfAborted(this.signal);
    const holder = this.holderOf(page);
    return (
      this.replica.pages.take(holder, page, this.#demand) ??
      untilAborted(this.replica.pages.read(holder, page, this.#demand), this.signal)
    );
  }

  nodeOf(bytes: Uint8Array, page: number): BtreePage {
    return new BtreePage(bytes, page, this.header.usable);
  }

  /** The pages in the order given, fetched well ahead. */
  async *stream(pages: readonly number[]): AsyncGenerator<[page: number, bytes: Uint8Array], void> {
    const window = WINDOW_BYTES / this.view.pageSize;
    this.prefetch(pages.slice(0, window));
    for (const [position, page] of pages.entries()) {
      if (position % window === 0) this.prefetch(pages.slice(position + window, position + 2 * window));
      yield [page, await this.read(page)];
    }
  }

  async slots(root: number): Promise<Slots> {
    return (await this.#tree(root)).slots;
  }

  async interiors(root: number): Promise<Iterable<number>> {
    return (await this.#tree(root)).interiors.keys();
  }

  #tree(root: number): Promise<Tree> {
    const tree = this.#trees.get(root) ?? this.#readTree(root);
    this.#trees.set(root, tree);
    return tree;
  }

  /** How many overflow pages a cell has. */
  chainLength({ size, local }: Cell): number {
    return Math.ceil((size - local.length) / (this.header.usable - 4));
  }

  /** A cell's overflow pages, with their part of the payload. */
  async *chain(cell: Cell): AsyncGenerator<[page: number, content: Uint8Array], void> {
    const length = this.chainLength(cell);
    if (length >= this.view.pageCount) throw malformed('a row has an impossible size');
    let ahead = 16;
    for (let page = cell.overflow ?? 0, left = length; left > 0; left--) {
      if (!this.replica.pages.has(this.holderOf(page), page)) {
        // Chains mostly run through consecutive pages.
        this.prefetch(Array.from({ length: Math.min(left, ahead) }, (_, i) => page + i));
        ahead = Math.min(4 * ahead, WINDOW_BYTES / this.view.pageSize / 4);
      }
      const bytes = await this.read(page);
      yield [page, bytes.subarray(4, this.header.usable)];
      page = nextOverflow(bytes);
    }
  }

  async payload(cell: Cell, onPage: (page: number) => void = ignore): Promise<Uint8Array> {
    let payload = cell.local;
    let at = payload.length;
    for await (const [page, content] of this.chain(cell)) {
      if (payload === cell.local) {
        payload = new Uint8Array(cell.size);
        payload.set(cell.local);
      }
      payload.set(content.subarray(0, cell.size - at), at);
      at += content.length;
      onPage(page);
    }
    return payload;
  }

  /** Starts on the overflow pages of cells that are about to be read. */
  expect(cells: readonly Cell[]): void {
    const guesses = cells.flatMap(({ overflow }, i) =>
      overflow === undefined
        ? []
        : Array.from({ length: Math.min(this.chainLength(cells[i] as Cell), 4) }, (_, n) => overflow + n),
    );
    if (guesses.length > 0) this.prefetch(guesses);
  }

  async #readSchema(): Promise<Schema> {
    const rows = [];
    for await (const [page, bytes] of this.stream(
      this.view.pageCount > 0 ? (await this.slots(1)).pages : [],
    )) {
      const node = this.nodeOf(bytes, page);
      if (!node.isLeaf || !node.isTable) throw malformed(`page ${page} does not fit the schema`);
      for (const cell of node.cells())
        rows.push(schemaObjectOf(decodeRecord(await this.payload(cell)), this.header.encoding));
    }
    return new Schema(rows, this.header);
  }

  /** Reads only the tree's interior pages, and one leaf: all leaves are at the same depth. */
  async #readTree(root: number): Promise<Tree> {
    const former = await this.#formerTrees.get(root);
    const unchanged = new Map(
      [...(former?.interiors ?? [])].filter(([page, { version }]) => version === this.view.version(page)),
    );
    const rootVersion = this.view.version(root);
    if (former?.rootVersion === rootVersion && unchanged.size === former.interiors.size) return former;

    const interiors = new Map<number, Interior>();
    let slots: Slots = { pages: [root], cells: [WHOLE_PAGE] };
    for (let depth = 0; ; depth++) {
      const first = slots.pages[0] as number;
      if (!unchanged.has(first) && !this.nodeOf(await this.read(first), first).isInterior) break;
      if (depth === DEEPEST_TREE) throw malformed(`the tree at page ${root} has a loop`);
      const { pages, cells } = slots;
      const level = pages.filter((_, position) => cells[position] === WHOLE_PAGE);
      for (const page of level) if (unchanged.has(page)) interiors.set(page, unchanged.get(page) as Interior);
      for await (const [page, bytes] of this.stream(level.filter((page) => !unchanged.has(page)))) {
        const node = this.nodeOf(bytes, page);
        if (!node.isInterior) throw malformed(`page ${page} does not fit its tree`);
        const children = node.children();
        interiors.set(page, { version: this.view.version(page), children, holdsRows: node.holdsRows });
      }
      slots = this.#descend(slots, interiors);
    }
    return { slots, interiors, rootVersion };
  }

  #descend({ pages, cells }: Slots, interiors: ReadonlyMap<number, Interior>): Slots {
    const next: Slots = { pages: [], cells: [] };
    const add = (page: number, cell: number) => {
      next.pages.push(page);
      next.cells.push(cell);
    };
    for (const [position, page] of pages.entries()) {
      if (cells[position] !== WHOLE_PAGE) {
        add(page, cells[position] as number);
        continue;
      }
      if (next.pages.length > 2 * this.view.pageCount) throw malformed(`page ${page} does not fit its tree`);
      const { children, holdsRows } = interiors.get(page) as Interior;
      for (let index = 0; index < children.length; index++) {
        add(children[index] as number, WHOLE_PAGE);
        if (holdsRows && index < children.length - 1) add(page, index);
      }
    }
    return next;
  }

  prefetch(pages: readonly number[]): void {
    for (const holder of new Set(pages.map(this.holderOf))) {
      const held = pages.filter((page) => this.holderOf(page) === holder);
      this.replica.pages.prefetch(holder, held, this.#demand);
    }
  }
}
