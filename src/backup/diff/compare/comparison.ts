import { mapConcurrently, untilAborted } from '../../../base/async.js';
import { LitetapError } from '../../../base/errors.js';
import { Handle } from '../../../client/handle.js';
import type { OpenReplica } from '../../../client/open-replica.js';
import type { ListedFile } from '../../../formats/ltx/listing.js';
import { Timeline } from '../../../replica/timeline.js';
import type { View } from '../../../replica/view.js';
import type { Progress } from '../../api.js';
import { type Mapping, mapColumns, type Pair, pairObjects, type Schemas } from '../schema/pairing.js';
import { Schema, type SchemaObject } from '../schema/schema.js';
import { changedPages, type PageSet } from './changed-pages.js';
import { findHiddenChanges, type Snapshots } from './overflow.js';
import { type Located, mergeRows, type RowDifference, readRows } from './rows.js';
import { DiffSnapshot, type Slots } from './snapshot.js';

const TREES_AT_ONCE = 16;
/** Up to this many changed pages are always looked at, however small the tables asked for. */
const AFFORDABLE_PAGES = 1024;

/** A table on either side or both, with the rows that differ. */
export interface TableDiff extends Pair<Located> {
  /** Undefined unless it is on both. */
  readonly mapping: Mapping | undefined;
  /** May be called again. */
  rows(): AsyncGenerator<RowDifference, void>;
}

export interface CompareOptions {
  readonly tables?: readonly string[];
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
  /** The replica's files. It is asked for only if many pages seem to differ, to rule most of them out. */
  list(): Promise<readonly ListedFile[]>;
}

/** Two states of a database, side by side. It holds nothing that needs closing. */
export class Comparison {
  readonly #options: CompareOptions;
  readonly #changed: PageSet;
  /** Unchanged pages whose rows have changed. Undefined when any may have. */
  #hidden: Promise<Set<number> | undefined> | undefined;
  #pagesRead = 0;

  private constructor(
    options: CompareOptions,
    changed: PageSet,
    readonly snapshots: Snapshots,
    readonly schemas: Schemas,
    readonly objects: readonly Pair<SchemaObject>[],
  ) {
    this.#options = options;
    this.#changed = changed;
    snapshots.old.holderOf = (page) => (changed.has(page) ? snapshots.old.view : snapshots.new.view);
  }

  static async of(open: OpenReplica, from: View, to: View, options: CompareOptions): Promise<Comparison> {
    const { tables, signal } = options;
    if (tables !== undefined && !Array.isArray(tables))
      throw new LitetapError('INVALID_ARGUMENT', 'tables must be an array of names');
    const { opener, pages, histories } = open.replica;
    // Files tell what changed only between two states of their own history.
    const isOneHistory =
      from.history.restarts === to.history.restarts &&
      ![from, to].some((view) => histories.areEarlier(view.layout.files));
    const list = async () => (isOneHistory ? histories.current(await options.list()) : []);
    const [old, next] = await Promise.all([
      DiffSnapshot.open(pages, from, signal),
      DiffSnapshot.open(pages, to, signal),
    ]);
    const read = async ({ view, header }: DiffSnapshot) => {
      const timeline = new Timeline(open.replica, { view, target: { kind: 'txid', txid: view.txid } });
      const connection = await new Handle(open, timeline).connection();
      try {
        return await untilAborted(Schema.read(connection, header.encoding), signal);
      } finally {
        await connection.close();
      }
    };
    const [changed, oldSchema, newSchema] = await Promise.all([
      untilAborted(changedPages(opener, list, from, to), signal),
      read(old),
      read(next),
    ]);
    const schemas = { old: oldSchema, new: newSchema };
    if (old.header.encoding !== next.header.encoding && oldSchema.objects.length && newSchema.objects.length)
      throw new LitetapError(
        'UNSUPPORTED',
        'the two states have different text encodings, so they are not one database',
      );
    return new Comparison(options, changed, { old, new: next }, schemas, await pairObjects(schemas, tables));
  }

  /** Whether it is of the whole database, and not of chosen tables. */
  get isWhole(): boolean {
    return this.#options.tables === undefined;
  }

  async table(pair: Pair<SchemaObject>): Promise<TableDiff> {
    const [old, next] = [await this.#locate('old', pair.old), await this.#locate('new', pair.new)];
    const mapping = old && next && mapColumns(old.table, next.table);
    return { old, new: next, mapping, rows: () => this.#rows(old, next, mapping) };
  }

  async #locate(which: keyof Snapshots, object: SchemaObject | undefined): Promise<Located | undefined> {
    const schema = this.schemas[which];
    const table = object?.type === 'table' ? await schema.table(object) : undefined;
    if (!table) return undefined;
    const defaults = await mapConcurrently(table.columns, 1, (column) => schema.defaultOf(column));
    return { snapshot: this.snapshots[which], table, defaults };
  }

  async *#rows(old?: Located, next?: Located, mapping?: Mapping): AsyncGenerator<RowDifference, void> {
    const slotsOf = ({ snapshot, table }: Located) => snapshot.slots(table.root);
    const read = (place: Located, slots: Slots) => readRows(place, slots, this.#onPage);
    if (!old || !next || !mapping?.sameKey) {
      if (old)
        for await (const row of read(old, await slotsOf(old)))
          yield { old: row, new: undefined, changed: [] };
      if (next)
        for await (const row of read(next, await slotsOf(next)))
          yield { old: undefined, new: row, changed: [] };
      return;
    }

    this.#hidden ??= this.#findHidden();
    const hidden = await this.#hidden;
    let [was, is] = [await slotsOf(old), await slotsOf(next)];
    if (hidden && mapping.sameLayout) {
      // A page that has not changed, and is in this table on both sides, holds the same rows on both.
      const inOld = new Set(was.pages);
      const shared = new Set(
        is.pages.filter((page) => inOld.has(page) && !this.#changed.has(page) && !hidden.has(page)),
      );
      [was, is] = [without(was, shared), without(is, shared)];
    }
    yield* mergeRows({ ...old, rows: read(old, was) }, { ...next, rows: read(next, is) }, mapping);
  }

  async #findHidden(): Promise<Set<number> | undefined> {
    const { old, new: next } = this.snapshots;
    if (old.view.pageSize !== next.view.pageSize || old.header.usable !== next.header.usable)
      return undefined;
    const tables = this.objects.filter((pair) => pair.old && pair.new?.type === 'table');
    const sizes = await mapConcurrently(tables, TREES_AT_ONCE, async (pair) => {
      const table = pair.new && (await this.schemas.new.table(pair.new));
      return table ? (await next.slots(table.root)).pages.length : 0;
    });
    // With little to go by, comparing the tables whole costs less than sifting the pages first.
    const tablePages = sizes.reduce((sum, size) => sum + size, 0);
    if (this.#changed.list().length > Math.max(AFFORDABLE_PAGES, tablePages)) return undefined;
    return findHiddenChanges(this.snapshots, this.#changed, this.schemas.new.roots, this.#onPage);
  }

  readonly #onPage = (): void => {
    this.#options.onProgress?.({
      step: 'comparing',
      unit: 'pages',
      done: ++this.#pagesRead,
      total: undefined,
    });
  };
}

function without({ pages, cells }: Slots, skipped: ReadonlySet<number>): Slots {
  const isKept = (_: number, position: number) => !skipped.has(pages[position] as number);
  return { pages: pages.filter(isKept), cells: cells.filter(isKept) };
}
