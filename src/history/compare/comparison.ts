import { mapConcurrently, untilAborted } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import type { Replica } from '../../replica/replica.js';
import type { View } from '../../replica/view.js';
import type { SchemaObject, Table } from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import { isIdentical, sameBytes } from '../../sqlite/stored-values.js';
import type { Merged } from '../api.js';
import { mergedBetween } from '../merged.js';
import { changedPages, PageMask } from './changed-pages.js';
import { type Mapping, mappingOf, sourcesByName } from './mapping.js';
import { matchRows } from './matching.js';
import { findHiddenChanges } from './overflow.js';
import { type Packed, packedAt, packedPairs } from './packed.js';
import { assertTablesExist, type Both, type Pair, pairObjects, selectPairs } from './pairing.js';
import { columnSources, isRenamedTable, type RenameEvidence } from './renames.js';
import { type Located, readRows, StoredRow, type TableRow } from './rows.js';
import { DiffSnapshot, type Slots, type SnapshotOptions } from './snapshot.js';

const TREES_AT_ONCE = 16;
/** Up to this many changed pages are always looked at, however small the tables asked for. */
const AFFORDABLE_PAGES = 1024;

export interface RowDifference extends Pair<TableRow> {
  /** For a row in both states: positions among the new table's columns. */
  readonly changed: readonly number[];
}

/** A table in either state or both, with the rows that differ. */
export interface TableDiff extends Pair<Located> {
  /** Undefined unless it is in both. */
  readonly mapping: Mapping | undefined;
  rows(): AsyncGenerator<RowDifference, void>;
  /** As `rows`, and also those that may differ only in their rowid, or in a column that was dropped. */
  allRows(): AsyncGenerator<RowDifference, void>;
}

export interface CompareOptions {
  readonly tables?: readonly string[];
  /** The replica's files, which can rule out most of the pages that seem to differ. Neighbouring points need none. */
  readonly listing?: readonly ListedFile[];
}

/** What a comparison gives. A part of one can stand in for it. */
export type Differences = Pick<
  Comparison,
  'objects' | 'snapshots' | 'schemas' | 'isWhole' | 'table' | 'merged'
> & {
  /** Set if it has only some of its tables' changed rows, and so none of the changes of schema. */
  readonly hasChosenRows?: boolean;
};

/** Two states of a database, side by side. It holds nothing that needs closing. */
export class Comparison {
  /** Those that were asked for. */
  objects: readonly Pair<SchemaObject>[] = [];
  /** The pages that may have been written, and those of them that are not yet known to be equal all the same. */
  readonly #written: PageMask;
  readonly #changed: PageMask;
  /** Unchanged pages whose rows have changed. Undefined when any may have. */
  #hidden: Promise<Set<number> | undefined> | undefined;

  private constructor(
    changed: PageMask,
    readonly snapshots: Both<DiffSnapshot>,
    readonly schemas: Both<Schema>,
    /** Whether it is of the whole database, and not of chosen tables. */
    readonly isWhole: boolean,
    private readonly listing: readonly ListedFile[],
  ) {
    this.#written = changed.copy();
    this.#changed = changed;
    const [old, next] = [snapshots.old.view, snapshots.new.view];
    snapshots.old.holderOf = (page) => (changed.has(page) ? old : next);
  }

  /** Refuses a name among `tables` that is in neither state. */
  static async between(
    replica: Replica,
    from: View,
    to: View,
    options: CompareOptions & SnapshotOptions,
  ): Promise<Comparison> {
    const [old, next] = await Promise.all([
      DiffSnapshot.of(replica, from, options),
      DiffSnapshot.of(replica, to, options),
    ]);
    assertTablesExist(options.tables, await Promise.all([old.schema(), next.schema()]));
    const { histories } = replica;
    // Files tell what changed only between two states of their own history.
    const isOneHistory =
      from.history.restarts === to.history.restarts &&
      ![from, to].some((view) => histories.areEarlier(view.layout.files));
    const listing = isOneHistory ? histories.current(options.listing ?? []) : [];
    return Comparison.of({ old, new: next }, { tables: options.tables, listing });
  }

  static async of(
    snapshots: Both<DiffSnapshot>,
    { tables, listing = [] }: CompareOptions = {},
  ): Promise<Comparison> {
    const { old, new: next } = snapshots;
    const [changed, oldSchema, newSchema] = await Promise.all([
      untilAborted(changedPages(old.replica.opener, listing, old.view, next.view), old.signal),
      old.schema(),
      next.schema(),
    ]);
    if (old.header.encoding !== next.header.encoding && oldSchema.objects.length && newSchema.objects.length)
      throw new LitetapError(
        'UNSUPPORTED',
        'the two states have different text encodings, so they are not one database',
      );
    const comparison = new Comparison(
      changed,
      snapshots,
      { old: oldSchema, new: newSchema },
      tables === undefined,
      listing,
    );
    const pairs = await pairObjects(comparison.schemas, (pair) => comparison.#wasRenamed(pair));
    comparison.objects = tables ? selectPairs(comparison.schemas, pairs, tables) : pairs;
    return comparison;
  }

  /** The steps between the two states that hold several TXIDs, if there are any. */
  async merged(): Promise<Merged | undefined> {
    const { old, new: next } = this.snapshots;
    const [was, is] = [old, next].map(({ view }) => old.replica.histories.areEarlier(view.layout.files));
    // No steps lead from one history to another.
    if (was !== is) return undefined;
    return mergedBetween(old.replica.opener, this.listing, old.view, next.view);
  }

  /** With `among`, only those rows are compared. */
  async table(pair: Pair<SchemaObject>, among?: Both<readonly StoredRow[]>): Promise<TableDiff> {
    const [old, next] = [this.#locate('old', pair), this.#locate('new', pair)];
    const packed = { old: packedAt(old, this.schemas.old), new: packedAt(next, this.schemas.new) };
    let mapping: Mapping | undefined;
    if (old && next) {
      const sources =
        (packed.old ?? packed.new)
          ? sourcesByName(old.table, next.table)
          : await columnSources(this.#evidence(old, next));
      mapping = mappingOf(old.table, next.table, sources);
      // Packed rows are matched only with those of the same module.
      if (packed.old?.constructor !== packed.new?.constructor) mapping = { ...mapping, sameKey: false };
    }
    const pairs = () => this.#pairs({ old, new: next }, mapping, packed, among);
    async function* differences(all: boolean): AsyncGenerator<RowDifference, void> {
      for await (const rows of pairs()) {
        const changed = mapping && next ? changedColumns(rows, next, mapping) : [];
        if (changed && (all || changed.length > 0 || !rows.old || !rows.new)) yield { ...rows, changed };
        else if (all && rows.old?.rowid !== rows.new?.rowid) yield { ...rows, changed: [] };
      }
    }
    return { old, new: next, mapping, rows: () => differences(false), allRows: () => differences(true) };
  }

  #locate(which: 'old' | 'new', pair: Pair<SchemaObject>): Located | undefined {
    const table = this.schemas[which].table(pair[which]);
    return table && { snapshot: this.snapshots[which], table };
  }

  async #wasRenamed(pair: Both<SchemaObject>): Promise<boolean> {
    // A full-text index or a table of vectors has no records of its own, so its shadow table speaks for it.
    const holder = (which: 'old' | 'new') => {
      const storage = this.schemas[which].storage(pair[which]);
      if (storage?.vectors) return storage.shadows.get('rowids');
      return storage?.content === undefined ? pair[which] : storage.shadows.get('data');
    };
    const holders = { old: holder('old'), new: holder('new') };
    const [old, next] = [this.#locate('old', holders), this.#locate('new', holders)];
    const isAlike = (holders.old === pair.old) === (holders.new === pair.new);
    return !!old && !!next && isAlike && isRenamedTable(this.#evidence(old, next));
  }

  #evidence(old: Located, next: Located): RenameEvidence {
    const untouchedRecord = async () => {
      const [was, is] = await Promise.all([
        old.snapshot.slots(old.table.root),
        next.snapshot.slots(next.table.root),
      ]);
      for await (const row of readRows(next, filtered(is, this.#sharing(was, is, this.#written), 1)))
        return row.payload;
      return undefined;
    };
    return { old, new: next, untouchedRecord };
  }

  async *#pairs(
    { old, new: next }: Pair<Located>,
    mapping: Mapping | undefined,
    packed: Pair<Packed>,
    among?: Both<readonly StoredRow[]>,
  ): AsyncGenerator<Pair<TableRow>, void> {
    if (old && next && !mapping?.sameKey) {
      yield* this.#pairs({ old, new: undefined }, undefined, { old: packed.old, new: undefined }, among);
      yield* this.#pairs(
        { old: undefined, new: next },
        undefined,
        { old: undefined, new: packed.new },
        among,
      );
    } else if (packed.old || packed.new) {
      yield* packedPairs(packed, (tables) => this.#shadowRows(tables));
    } else if (old && next && mapping) {
      const slots = among ? undefined : await this.#changedSlots(old, next, mapping);
      const read = () =>
        among
          ? { old: each(among.old), new: each(among.new) }
          : { old: readRows(old, slots?.old), new: readRows(next, slots?.new) };
      const { encoding } = next.snapshot.header;
      yield* matchRows({ tables: { old: old.table, new: next.table }, mapping, encoding, read });
    } else {
      if (old) for await (const row of among?.old ?? readRows(old)) yield { old: row, new: undefined };
      if (next) for await (const row of among?.new ?? readRows(next)) yield { old: undefined, new: row };
    }
  }

  async *#shadowRows(tables: Pair<Table>): AsyncGenerator<RowDifference, void> {
    const find = (which: 'old' | 'new') => this.schemas[which].find('table', tables[which]?.name ?? '');
    yield* (await this.table({ old: find('old'), new: find('new') })).rows();
  }

  /** A page that has not changed, and is in this table in both states, holds the same rows in both. */
  async #changedSlots(old: Located, next: Located, { sameLayout }: Mapping): Promise<Both<Slots>> {
    this.#hidden ??= this.#findHidden();
    const [hidden, was, is] = await Promise.all([
      this.#hidden,
      old.snapshot.slots(old.table.root),
      next.snapshot.slots(next.table.root),
    ]);
    if (!hidden || !sameLayout) return { old: was, new: is };
    const isShared = this.#sharing(was, is, this.#changed);
    const isKept = (page: number) => !isShared(page) || (hidden.size > 0 && hidden.has(page));
    const kept = filtered(was, isKept);
    return { old: kept, new: is === was ? kept : filtered(is, isKept) };
  }

  #sharing(was: Slots, is: Slots, changed: PageMask): (page: number) => boolean {
    if (was === is) return (page) => !changed.has(page);
    const [inOld, inNew] = [was, is].map(({ pages }) =>
      PageMask.of(pages, this.snapshots.new.view.pageCount),
    ) as [PageMask, PageMask];
    return (page) => !changed.has(page) && inOld.has(page) && inNew.has(page);
  }

  async #findHidden(): Promise<Set<number> | undefined> {
    const { old, new: next } = this.snapshots;
    if (old.view.pageSize !== next.view.pageSize || old.header.usable !== next.header.usable)
      return undefined;
    const changedCount = this.#changed.list().length;
    if (changedCount > AFFORDABLE_PAGES) {
      const schema = this.schemas.new;
      const wanted = this.objects.flatMap((pair) => (pair.old && pair.new?.type === 'table' ? pair.new : []));
      const tables = wanted.flatMap((object) => [...(schema.storage(object)?.shadows.values() ?? [object])]);
      const sizes = await mapConcurrently(
        tables,
        TREES_AT_ONCE,
        async ({ root }) => (await next.slots(root)).pages.length,
      );
      // With little to go by, comparing the tables whole costs less than sifting the pages first.
      if (changedCount > sizes.reduce((sum, size) => sum + size, 0)) return undefined;
    }
    const sparesTrees = !this.isWhole && changedCount <= AFFORDABLE_PAGES;
    return findHiddenChanges(this.snapshots, this.#changed, this.schemas.new.roots, sparesTrees);
  }
}

/** Undefined for two records that are the same. */
function changedColumns(
  { old, new: next }: Pair<TableRow>,
  { table }: Located,
  mapping: Mapping,
): number[] | undefined {
  if (!old || !next) return [];
  const areRecords = mapping.sameLayout && old instanceof StoredRow && next instanceof StoredRow;
  if (areRecords && sameBytes(old.payload, next.payload)) return undefined;
  return mapping.sources.flatMap((source, position) => {
    const former = (source < 0 ? table.columns[position]?.default : old.values[source]) ?? null;
    return isIdentical(former, next.values[position] ?? null) ? [] : position;
  });
}

async function* each<T>(items: readonly T[]): AsyncGenerator<T, void> {
  yield* items;
}

function filtered({ pages, cells }: Slots, isKept: (page: number) => boolean, most = pages.length): Slots {
  const kept: Slots = { pages: [], cells: [] };
  for (let i = 0; i < pages.length && kept.pages.length < most; i++) {
    if (!isKept(pages[i] as number)) continue;
    kept.pages.push(pages[i] as number);
    kept.cells.push(cells[i] as number);
  }
  return kept;
}
