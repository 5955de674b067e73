// Which table in each earlier or later state is the one that a name means, and which of its columns are the same.
import { untilAborted } from '../../base/async.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import { foldName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import type { SchemaObject, Table } from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import { Comparison } from '../compare/comparison.js';
import { sourcesByName } from '../compare/mapping.js';
import type { Both } from '../compare/pairing.js';
import type { Located } from '../compare/rows.js';
import { DiffSnapshot } from '../compare/snapshot.js';
import type { Span } from '../span.js';
import { differIn, Walk } from '../walk.js';

export const FIRST_PAGE: ReadonlySet<number> = new Set([1]);

/** The table as it was defined from one change of the schema to the next. */
interface Era {
  /** Undefined while it did not exist. */
  readonly table: Table | undefined;
  /** For each of its columns, what stays the same through renames. */
  readonly columns: readonly ColumnIdentity[];
}

interface ColumnIdentity {
  /** What it reads as before it exists, as SQLite reads a row that is older than a column. */
  default: Value;
}

/** A state with each of a span's schemas, and the steps between them. */
export interface SchemaHistory {
  readonly states: readonly DiffSnapshot[];
  readonly steps: readonly Both<DiffSnapshot>[];
}

/** From the state before `span`. Where it ends with the schema that it began with, no step is looked at. */
export async function readSchemaHistory(span: Span): Promise<SchemaHistory> {
  const { replica, signal } = span;
  const stateAt = async (index: number) => {
    const view = await untilAborted(span.viewAt((span.points[index] as ListedFile).maxTxid), signal);
    const state = await DiffSnapshot.of(replica, view, { signal });
    return { state, schema: await state.schema() };
  };
  if (span.stop === 0) return { states: [], steps: [] };
  const [first, last] = await span.retrying(() =>
    Promise.all([stateAt(Math.max(0, span.start - 1)), stateAt(span.stop - 1)]),
  );
  const textOf = ({ all }: Schema) => all.map(({ sql }) => sql).join();
  const history = { states: [first.state], steps: [] as Both<DiffSnapshot>[] };
  const isSameCookie = first.state.header.schemaCookie === last.state.header.schemaCookie;
  if (isSameCookie && textOf(first.schema) === textOf(last.schema)) return history;

  const walk = new Walk(span, { leaps: true });
  walk.watch(new Set());
  let { state } = first;
  for await (const { view, previous } of walk.forwards()) {
    if (!previous || !differIn(view, previous, FIRST_PAGE)) continue;
    const old = await state.advance(previous);
    state = await old.advance(view);
    const [was, is] = [await old.schema(), await state.schema()];
    if (was === is || textOf(was) === textOf(is)) continue;
    history.states.push(state);
    history.steps.push({ old, new: state });
  }
  return history;
}

/** One table through time. Where it was created, the story goes on with any of its name that was dropped before. */
export class Lineage {
  /** The table in the last schema in which it has its name. */
  readonly anchor: Located;
  /** By each folded name, the column that had it last. */
  readonly #names = new Map<string, ColumnIdentity>();
  readonly #starts: readonly bigint[];
  readonly #eras: readonly Era[];

  private constructor(anchor: Located, starts: readonly bigint[], eras: readonly Era[]) {
    this.anchor = anchor;
    this.#starts = starts;
    this.#eras = eras;
    for (const { table, columns } of eras.toReversed())
      for (const [position, column] of table?.columns.entries() ?? []) {
        const identity = columns[position] as ColumnIdentity;
        identity.default = column.default;
        if (!this.#names.has(foldName(column.name))) this.#names.set(foldName(column.name), identity);
      }
  }

  /** Of the table that last had `name`. Undefined if none whose rows can be read ever did. */
  static async of({ states, steps }: SchemaHistory, name: string): Promise<Lineage | undefined> {
    const named = await Promise.all(states.map(async (state) => tableNamed(await state.schema(), name)));
    const anchor = named.findLastIndex(Boolean);
    const table = named[anchor];
    if (!table) return undefined;
    const known = { table, columns: table.columns.map(() => ({ default: null })) };
    const earlier = await follow(known, steps.slice(0, anchor).reverse(), 'old');
    const later = await follow(known, steps.slice(anchor), 'new');
    const starts = [0n, ...steps.map((step) => step.new.view.txid)];
    return new Lineage({ snapshot: states[anchor] as DiffSnapshot, table }, starts, [
      ...earlier.reverse(),
      known,
      ...later,
    ]);
  }

  /** The table's name at `txid`, if it existed. */
  nameAt(txid: bigint): string | undefined {
    return this.#at(txid).table?.name;
  }

  /** Where, at `txid`, the table has the column that was the last to have `name`. -1 if it did not have it. */
  positionAt(txid: bigint, name: string): number {
    const identity = this.#names.get(foldName(name));
    return identity ? this.#at(txid).columns.indexOf(identity) : -1;
  }

  /** What that column reads as while it does not exist. */
  defaultOf(name: string): Value {
    return this.#names.get(foldName(name))?.default ?? null;
  }

  /** Each definition that the table has had, oldest first. */
  get tables(): Table[] {
    return this.#eras.flatMap(({ table }) => table ?? []);
  }

  /** Every name that a column has had. */
  get names(): string[] {
    return [...this.#names.keys()];
  }

  #at(txid: bigint): Era {
    return this.#eras[this.#starts.findLastIndex((start) => start <= txid)] as Era;
  }
}

export function tableNamed(schema: Schema, name: string | undefined): Table | undefined {
  return name === undefined ? undefined : schema.table(schema.find('table', name));
}

/** The era after each of `steps`, which lead from `start` towards their side `toward`. */
async function follow(
  start: Era & { readonly table: Table },
  steps: readonly Both<DiffSnapshot>[],
  toward: 'old' | 'new',
): Promise<Era[]> {
  const from = toward === 'old' ? 'new' : 'old';
  const eras: Era[] = [];
  let [era, last]: [Era, typeof start] = [start, start];
  for (const step of steps) {
    const { name, sql } = last.table;
    const namesake = tableNamed(await step[toward].schema(), name);
    if (era.table ? namesake?.sql !== sql : namesake) {
      const comparison = await Comparison.of(step);
      const isOurs = (object: SchemaObject | undefined) =>
        object?.type === 'table' && foldName(object.name) === foldName(name);
      const pair = comparison.objects.find((each) =>
        era.table ? isOurs(each[from]) : isOurs(each[toward]) && !each[from],
      );
      // SQLite's own tables are in no pair, and are never renamed.
      const table = pair ? comparison.schemas[toward].table(pair[toward]) : era.table && namesake;
      const mapping = pair && (await comparison.table(pair)).mapping;
      const positions = !table
        ? []
        : mapping && toward === 'old'
          ? table.columns.map((_, position) => mapping.sources.indexOf(position))
          : (mapping?.sources ?? sourcesByName(last.table, table));
      const { columns } = last;
      era = { table, columns: positions.map((position) => columns[position] ?? { default: null }) };
      if (table) last = { ...era, table };
    }
    eras.push(era);
  }
  return eras;
}
