import { setImmediate } from 'node:timers/promises';
import { ignore, untilAborted } from '../../base/async.js';
import { dataView } from '../../base/bytes.js';
import { throwIfAborted } from '../../base/errors.js';
import type { Connection } from '../../client/api.js';
import { Handle } from '../../client/handle.js';
import type { OpenReplica } from '../../client/open-replica.js';
import { type Demand, newDemand } from '../../replica/pages/frame-buffer.js';
import type { PageReader } from '../../replica/pages/page-reader.js';
import { Timeline } from '../../replica/timeline.js';
import type { View } from '../../replica/view.js';
import { BtreePage, type Cell } from '../../sqlite/btree.js';
import { malformed } from '../../sqlite/bytes.js';
import { decodeRecord } from '../../sqlite/record.js';
import { Schema, schemaObjectOf } from '../../sqlite/schema/schema.js';
import type { Encoding } from '../../sqlite/text.js';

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
  readonly schemaCookie: number;
  readonly schemaFormat: number;
  readonly isAutoVacuum: boolean;
  readonly pragmas: Readonly<Record<string, number>>;
}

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
  readonly open: OpenReplica;
  readonly view: View;
  readonly header: DatabaseHeader;
  readonly signal: AbortSignal | undefined;
  readonly onPage: () => void;
  /** The view to read a page through. One that both states share is fetched only once. */
  holderOf: (page: number) => View;
  readonly #pages: PageReader;
  /** A tree's interior pages lie among its leaves, and bridging the gaps would fetch the whole table. */
  readonly #demand: Demand = { ...newDemand(), scanning: true, mostWaste: WINDOW_BYTES / 4 };
  readonly #trees = new Map<number, Promise<Tree>>();
  /** By root, as they were in an earlier state. */
  #formerTrees = new Map<number, Promise<Tree>>();
  #schema: Promise<Schema> | undefined;
  #reads = 0;

  private constructor(open: OpenReplica, view: View, first: Uint8Array, options: SnapshotOptions) {
    const fields = dataView(first);
    this.open = open;
    this.view = view;
    this.signal = options.signal;
    this.onPage = options.onPage ?? ignore;
    this.holderOf = () => view;
    this.#pages = open.replica.pages;
    this.header = {
      usable: view.pageSize - fields.getUint8(20),
      encoding: ([undefined, 'utf-8', 'utf-16le', 'utf-16be'] as const)[fields.getUint32(56)] ?? 'utf-8',
      freelist: fields.getUint32(32),
      schemaCookie: fields.getUint32(40),
      schemaFormat: fields.getUint32(44),
      isAutoVacuum: fields.getUint32(52) !== 0,
      pragmas: { user_version: fields.getInt32(60), application_id: fields.getInt32(68) },
    };
  }

  static async of(open: OpenReplica, view: View, options: SnapshotOptions = {}): Promise<DiffSnapshot> {
    const first =
      view.pageCount > 0 ? open.replica.pages.read(view, 1) : Promise.resolve(new Uint8Array(100));
    return new DiffSnapshot(open, view, await untilAborted(first, options.signal), options);
  }

  /** A later state, which takes over what this one has learned of the schema and the trees, as far as that holds. */
  async advance(view: View): Promise<DiffSnapshot> {
    const next = await DiffSnapshot.of(this.open, view, this);
    const isAlike =
      view.lineage === this.view.lineage && next.header.schemaCookie === this.header.schemaCookie;
    if (isAlike || view.txid === this.view.txid) next.#schema = this.#schema;
    const roots = new Set((await next.schema()).roots);
    next.#formerTrees = new Map([...this.#formerTrees, ...this.#trees].filter(([root]) => roots.has(root)));
    return next;
  }

  schema(): Promise<Schema> {
    this.#schema ??= this.#readSchema();
    return this.#schema;
  }

  /** SQL on this state, on a connection that lasts as long as `work`. */
  async query<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const { open, view } = this;
    const timeline = new Timeline(open.replica, { view, target: { kind: 'txid', txid: view.txid } });
    const connection = await new Handle(open, timeline).connection();
    try {
      return await untilAborted(work(connection), this.signal);
    } finally {
      await connection.close();
    }
  }

  async read(page: number): Promise<Uint8Array> {
    if (page < 1 || page > this.view.pageCount)
      throw malformed(`it refers to page ${page}, which does not exist`);
    if (++this.#reads % PAGES_PER_TURN === 0) await setImmediate();
    throwIfAborted(this.signal);
    const holder = this.holderOf(page);
    return (
      this.#pages.take(holder, page, this.#demand) ??
      untilAborted(this.#pages.read(holder, page, this.#demand), this.signal)
    );
  }

  nodeOf(bytes: Uint8Array, page: number): BtreePage {
    return new BtreePage(bytes, page, this.header.usable);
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

  async slots(root: number): Promise<Slots> {
    const tree = this.#trees.get(root) ?? this.#readTree(root);
    this.#trees.set(root, tree);
    return (await tree).slots;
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
        const children = Uint32Array.from({ length: node.cellCount + 1 }, (_, index) => node.child(index));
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

  #prefetch(pages: readonly number[]): void {
    for (const holder of new Set(pages.map(this.holderOf))) {
      const held = pages.filter((page) => this.holderOf(page) === holder);
      this.#pages.prefetch(holder, held, this.#demand);
    }
  }
}
