// Narrows a comparison to chosen rows, and leaves chosen columns out of its updates.
import { hasCode, invalid } from '../../base/errors.js';
import { RowFilter, type SqlRunner } from '../../client/history/row-filter.js';
import type { Comparison, RowDifference, TableDiff } from '../../history/compare/comparison.js';
import { assertTablesExist, type Pair, selectPairs } from '../../history/compare/pairing.js';
import type { TableRow } from '../../history/compare/rows.js';
import { parseRows, type RowSelector } from '../../history/table/selector.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import { findColumns, type Link, linksOf, parseLink } from '../../sqlite/schema/links.js';
import type { SchemaObject, Table } from '../../sqlite/schema/model.js';
import { rowId } from '../identity/marks.js';
import { isUndo } from '../later/history.js';
import { type Choices, RowGraph, type RowNode } from './related.js';
import type { Selected, SelectedDiff } from './selected.js';

export interface SelectionOptions {
  /** Only these tables and views, with their indexes and triggers. */
  readonly tables?: readonly string[];
  /** Only the rows that meet a condition in either state, as in `customers where id = 42`. The schema is left out. */
  readonly rows?: string | readonly string[];
  /** With `rows`: also the changed rows that refer to them, and the missing parents that all these need. */
  readonly related?: boolean;
  /** With `related`: references that no foreign key declares, as in `orders.customer_id=customers.id`. */
  readonly links?: readonly string[];
  /** Columns whose updates are left out, as in `posts.updated_at`. */
  readonly skipColumns?: readonly string[];
}

export class Selection {
  readonly #runner: SqlRunner;
  readonly #options: SelectionOptions;
  readonly #selectors: RowSelector[];
  readonly #filter: RowFilter;

  constructor(runner: SqlRunner, options: SelectionOptions) {
    const { rows, related, links = [], skipColumns = [] } = options;
    for (const [name, list] of Object.entries({ links, skipColumns }))
      if (!Array.isArray(list) || list.some((each) => typeof each !== 'string'))
        throw invalid(`${name} must be an array of strings`);
    if (related && rows === undefined) throw invalid('related rows need chosen rows to start from');
    if (links.length > 0 && !related) throw invalid('links are followed only for related rows');
    this.#runner = runner;
    this.#options = options;
    this.#selectors = rows === undefined ? [] : parseRows(rows);
    this.#filter = new RowFilter(runner, this.#selectors);
  }

  get isEverything(): boolean {
    return !this.#options.tables && !this.#options.skipColumns?.length && this.#selectors.length === 0;
  }

  /** The tables that have to be compared. */
  get tables(): readonly string[] | undefined {
    if (this.#selectors.length === 0) return this.#options.tables;
    return this.#options.related ? undefined : this.#selectors.map(({ table }) => table);
  }

  /** What the user should hear of conditions that have met no changed row. */
  get complaints(): string[] {
    return this.#filter.unmatched.map(({ text }) => `${JSON.stringify(text)} matches no changed row`);
  }

  /** Refuses a name or a condition that makes sense in neither state. */
  async check(comparison: Comparison): Promise<void> {
    const { tables = [], links = [], skipColumns = [] } = this.#options;
    const schemas = [comparison.schemas.old, comparison.schemas.new];
    assertTablesExist([...tables, ...this.#selectors.map(({ table }) => table)], schemas);
    for (const selector of this.#selectors) {
      const diffs = await Promise.all(
        pairsNamed(comparison, selector.table).map((pair) => comparison.table(pair)),
      );
      const diff = diffs.find((each) => each.old ?? each.new);
      if (!diff)
        throw invalid(
          `${quoteName(selector.table)} has no rows of its own; choose those of the table that has`,
        );
      await this.#filter.check(selector, diff);
    }
    for (const text of links) if (!linkIn(comparison, 'old', text)) parseLink(text, comparison.schemas.new);
    for (const text of skipColumns) {
      const found = schemas.flatMap((schema) => findColumns(text, schema) ?? []);
      if (found.length === 0)
        throw invalid(`there is no column ${quoteName(text)} at either point; write it as TABLE.COLUMN`);
      for (const { table, columns } of found)
        if (table.key.some((part) => columns.some((column) => column === table.columns[part.column])))
          throw invalid(`cannot skip ${quoteName(text)}: it is part of the table's key`);
    }
  }

  /** Missing parents are those that the new state needs, for a script, and else those that an undo would. */
  async narrow(comparison: Comparison, isScript = false): Promise<Selected> {
    const { tables, related, skipColumns = [] } = this.#options;
    if (this.#selectors.length === 0 && skipColumns.length === 0) return comparison;
    const { snapshots, schemas } = comparison;
    const diffs = new Map<SchemaObject | undefined, SelectedDiff>();
    const diffOf = async (pair: Pair<SchemaObject>) => {
      if (!comparison.objects.some((each) => each.old === pair.old && each.new === pair.new))
        return comparison.table(pair);
      const diff =
        diffs.get(pair.old ?? pair.new) ?? skipping(await comparison.table(pair), skipColumns, schemas);
      diffs.set(pair.old ?? pair.new, diff);
      return diff;
    };
    const whole = { snapshots, schemas, merged: () => comparison.merged() };
    if (this.#selectors.length === 0)
      return { ...whole, objects: comparison.objects, isWhole: comparison.isWhole, table: diffOf };

    const named = new Set(this.#selectors.flatMap(({ table }) => pairsNamed(comparison, table)));
    const roots = await Promise.all([...named].map(diffOf));
    const chosen = new Map<TableDiff, Choices<string>>();
    const choose = (diff: TableDiff, row: RowDifference, columns: ReadonlySet<number>) =>
      chosen.set(diff, (chosen.get(diff) ?? new Map()).set(idOf(diff, row), columns));
    if (related) {
      const goal = isScript || isUndo(snapshots) ? 'new' : 'old';
      for (const [node, columns] of await this.#related(comparison, roots, diffOf, goal))
        choose(node.diff, node, columns);
    } else
      for (const diff of roots) {
        const every = new Set(diff.new?.table.columns.keys());
        for await (const [row, isChosen] of this.#filter.mark(diff)) if (isChosen) choose(diff, row, every);
      }

    const objects = tables ? selectPairs(schemas, [...comparison.objects], tables) : comparison.objects;
    return {
      ...whole,
      objects: objects.filter((pair) => chosen.has(diffs.get(pair.old ?? pair.new) as TableDiff)),
      isWhole: false,
      hasChosenRows: true,
      table: async (pair) => {
        const diff = await diffOf(pair);
        const choices = chosen.get(diff);
        if (!choices) return diff;
        return withRows(diff, (row) => {
          const columns = choices.get(idOf(diff, row));
          return columns && { ...row, changed: row.changed.filter((column) => columns.has(column)) };
        });
      },
    };
  }

  async #related(
    comparison: Comparison,
    roots: readonly TableDiff[],
    diffOf: (pair: Pair<SchemaObject>) => Promise<TableDiff>,
    goal: 'old' | 'new',
  ): Promise<Choices<RowNode>> {
    const pairs = new Map<Table | undefined, Pair<SchemaObject>>();
    for (const pair of comparison.objects)
      for (const which of ['old', 'new'] as const)
        pairs.set(comparison.schemas[which].table(pair[which]), pair);
    const linksIn = (which: 'old' | 'new') =>
      [
        ...linksOf(comparison.schemas[which]),
        ...(this.#options.links ?? []).flatMap((text) => linkIn(comparison, which, text) ?? []),
      ].filter(({ child, parent }) => pairs.has(child.table) && pairs.has(parent.table));
    const graph = new RowGraph(this.#runner, { old: linksIn('old'), new: linksIn('new') }, (table) =>
      diffOf(pairs.get(table) as Pair<SchemaObject>),
    );
    const nodes = await graph.read(roots);
    const chosen: RowNode[] = [];
    for (const diff of roots) {
      async function* candidates() {
        for (const node of nodes) if (node.diff === diff) yield node;
      }
      for await (const [node, isChosen] of this.#filter.mark(diff, candidates()))
        if (isChosen) chosen.push(node as RowNode);
    }
    return graph.related(chosen, goal);
  }
}

/** The same diff, with each row as `edit` gives it. */
export function withRows<Diff extends TableDiff>(
  diff: Diff,
  edit: (row: RowDifference) => RowDifference | undefined,
): Diff {
  async function* edited(isAll: boolean) {
    for await (const given of isAll ? diff.allRows() : diff.rows()) {
      const row = edit(given);
      if (row && (isAll || row.changed.length > 0 || !row.old || !row.new)) yield row;
    }
  }
  return { ...diff, rows: () => edited(false), allRows: () => edited(true) };
}

function skipping(diff: TableDiff, names: readonly string[], schemas: Comparison['schemas']): SelectedDiff {
  const [olds, news] = (['old', 'new'] as const).map((which) =>
    names.flatMap((text) => {
      const { table, columns = [] } = findColumns(text, schemas[which]) ?? {};
      return table && table === diff[which]?.table ? columns.map((each) => table.columns.indexOf(each)) : [];
    }),
  ) as [number[], number[]];
  const { sources = [] } = diff.mapping ?? {};
  if (olds.length + news.length === 0) return diff;
  const isKept = (position: number) => !news.includes(position) && !olds.includes(sources[position] ?? -2);
  const skipped = new Set(sources.filter((_, position) => !isKept(position)));
  return withRows({ ...diff, skipped }, (row) => ({ ...row, changed: row.changed.filter(isKept) }));
}

function pairsNamed({ objects }: Comparison, name: string): Pair<SchemaObject>[] {
  const isNamed = (object?: SchemaObject) =>
    object?.type === 'table' && foldName(object.name) === foldName(name);
  return objects.filter((pair) => isNamed(pair.old) || isNamed(pair.new));
}

/** Undefined if that state lacks one of its columns. */
function linkIn({ schemas }: Comparison, which: 'old' | 'new', text: string): Link | undefined {
  try {
    return parseLink(text, schemas[which]);
  } catch (error) {
    if (hasCode(error, 'INVALID_ARGUMENT')) return undefined;
    throw error;
  }
}

/** A row that the old state lacks may have the key of one that it has, in a table whose key was changed. */
function idOf(diff: TableDiff, row: RowDifference): string {
  const which = row.old ? 'old' : 'new';
  return `${which} ${rowId(diff[which]?.table as Table, row[which] as TableRow)}`;
}
