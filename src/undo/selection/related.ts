// The changed rows that belong with the chosen ones. SQLite follows each link, from a child to its parent, so the cost
// follows the changed rows, and no index on the children is needed.
import type { SqlRunner } from '../../client/history/row-filter.js';
import type { RowDifference, TableDiff } from '../../history/compare/comparison.js';
import type { Both } from '../../history/compare/pairing.js';
import type { Located, TableRow } from '../../history/compare/rows.js';
import { literal } from '../../sqlite/literals.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import type { Link, TableColumns } from '../../sqlite/schema/links.js';
import { rowidName, type Table } from '../../sqlite/schema/model.js';
import { encodeText } from '../../sqlite/text.js';
import type { SqlValue } from '../../sqlite/values.js';
import { type RowId, rowId } from '../identity/marks.js';
import { namesOf } from '../row-finder.js';
import { inMain } from '../steps.js';

const ROWS_AT_ONCE = 1000;
const STATES = ['old', 'new'] as const;

export type State = (typeof STATES)[number];

/** A changed row, or an unchanged one in one state. Of its values it has only the key. */
export interface RowNode extends RowDifference {
  readonly diff: TableDiff;
  readonly isChanged: boolean;
  readonly children: { readonly node: RowNode; readonly link: Link; readonly state: State }[];
}

/** Chosen rows. For an update, which of its changed columns are chosen. */
export type Choices<Row> = Map<Row, ReadonlySet<number>>;

export class RowGraph {
  readonly #runner: SqlRunner;
  readonly #links: Both<readonly Link[]>;
  readonly #diffOf: (table: Table) => Promise<TableDiff>;
  /** By the table of one state. */
  readonly #nodes = new Map<Table, Map<RowId, RowNode>>();

  constructor(runner: SqlRunner, links: Both<readonly Link[]>, diffOf: (table: Table) => Promise<TableDiff>) {
    this.#runner = runner;
    this.#links = links;
    this.#diffOf = diffOf;
  }

  /** Gives the changed rows of `roots` and of the tables below them, and the rows between those, with their children. */
  async read(roots: readonly TableDiff[]): Promise<RowNode[]> {
    const diffs = new Set(roots);
    for (const diff of diffs)
      for (const state of STATES)
        for (const { child, parent } of this.#links[state])
          if (parent.table === diff[state]?.table) diffs.add(await this.#diffOf(child.table));
    const found = new Set<RowNode>();
    for (const diff of diffs) for (const node of await this.#load(diff)) found.add(node);
    for (const state of STATES) {
      const tables = new Set([...diffs].map((diff) => diff[state]?.table));
      const links = this.#links[state].filter(({ parent }) => tables.has(parent.table));
      for (let level = [...found]; level.length > 0; ) {
        const next: RowNode[] = [];
        for await (const [node, link, parent] of this.#parents(level, links, state)) {
          parent.children.push({ node, link, state });
          if (!found.has(parent)) next.push(parent);
          found.add(parent);
        }
        level = next;
      }
    }
    return [...found];
  }

  /** The changed rows among `roots` and below them, and the parents that those lack on the way to `goal`. */
  async related(roots: readonly RowNode[], goal: State): Promise<Choices<RowNode>> {
    const chosen: Choices<RowNode> = new Map();
    /** Gives whether that is news. */
    const choose = (node: RowNode, columns: readonly number[]) => {
      const known = chosen.get(node);
      chosen.set(node, new Set([...(known ?? []), ...columns]));
      return chosen.get(node)?.size !== known?.size;
    };
    // Of a row whose link was cut, as by SET NULL, only that link is ours. Its other columns and its children are not.
    const owned = new Set(roots);
    for (const parent of owned) {
      if (parent.isChanged) choose(parent, parent.changed);
      for (const { node, link, state } of parent.children) {
        const cut = changedIn(node, link.child, state);
        if (cut.length > 0) choose(node, cut);
        else owned.add(node);
      }
    }
    for (let level = [...chosen.keys()]; level.length > 0; ) {
      const next: RowNode[] = [];
      for await (const [node, link, parent] of this.#parents(level, this.#links[goal], goal)) {
        const isLeft = changedIn(node, link.child, goal).some((column) => !chosen.get(node)?.has(column));
        const rekeyed = changedIn(parent, link.parent, goal);
        const isMissing = parent.isChanged && (!parent.old || !parent.new || rekeyed.length > 0);
        if (isMissing && !isLeft && choose(parent, rekeyed)) next.push(parent);
      }
      level = next;
    }
    return chosen;
  }

  /** Gives its changed rows, the first time. */
  async #load(diff: TableDiff): Promise<RowNode[]> {
    const tables = STATES.flatMap((state) => diff[state]?.table ?? []);
    if (tables.some((table) => this.#nodes.has(table))) return [];
    for (const table of tables) this.#nodes.set(table, new Map());
    const nodes: RowNode[] = [];
    for await (const row of diff.rows()) {
      const [old, next] = STATES.map(
        (state) => diff[state] && row[state] && keyOnly(diff[state].table, row[state]),
      );
      nodes.push(this.#add({ diff, old, new: next, changed: row.changed, isChanged: true, children: [] }));
    }
    return nodes;
  }

  #add(node: RowNode): RowNode {
    for (const state of STATES) {
      const [table, row] = [node.diff[state]?.table, node[state]];
      if (table && row) this.#nodes.get(table)?.set(placeOf(table, row), node);
    }
    return node;
  }

  /** For each of `nodes` that is in `state`, the row that it refers to there by each of `links`. */
  async *#parents(nodes: readonly RowNode[], links: readonly Link[], state: State) {
    for (const link of links) {
      const children = nodes.filter((node) => node[state] && node.diff[state]?.table === link.child.table);
      if (children.length === 0) continue;
      const diff = await this.#diffOf(link.parent.table);
      await this.#load(diff);
      for (let start = 0; start < children.length; start += ROWS_AT_ONCE) {
        const batch = children.slice(start, start + ROWS_AT_ONCE);
        const rows = batch.map((node) => node[state] as TableRow);
        for (const [index, row] of await this.#follow(link, rows, diff[state] as Located)) {
          const unchanged = { old: undefined, new: undefined, [state]: row, changed: [], isChanged: false };
          const parent =
            this.#nodes.get(link.parent.table)?.get(placeOf(link.parent.table, row)) ??
            this.#add({ ...unchanged, diff, children: [] });
          yield [batch[index] as RowNode, link, parent] as const;
        }
      }
    }
  }

  /** Gives the position of a child among `rows`, with its parent. */
  async #follow({ child, parent }: Link, rows: readonly TableRow[], { snapshot }: Located) {
    const { encoding } = snapshot.header;
    const lines = rows.map((row, index) => {
      const key = child.table.withoutRowid
        ? keyColumns(child.table).map((at) => row.values[at] ?? null)
        : [row.rowid];
      return `(${index}, ${key.map((value) => literal(value, encoding))})`;
    });
    const conditions = [
      ...placeNames(child.table).map((name, i) => `c.${name} = v.column${i + 2}`),
      ...parent.columns.map(
        ({ name }, i) => `p.${quoteName(name)} = +c.${quoteName(child.columns[i]?.name ?? '')}`,
      ),
    ];
    const sql = `select v.column1, ${placeNames(parent.table).map((name) => `p.${name}`)}
      from (values ${lines}) v cross join ${inMain(child.table)} c cross join ${inMain(parent.table)} p
      where ${conditions.join(' and ')}`;
    const options = { ...this.#runner.statementOptions, rowMode: 'array', integers: 'bigint' } as const;
    const found = await this.#runner.sql(snapshot.view).all<SqlValue[]>(sql, undefined, options);
    return found.map(([index, ...place]): [number, TableRow] => {
      if (!parent.table.withoutRowid) return [Number(index), { rowid: place[0] as bigint, values: [] }];
      const values: Value[] = [];
      for (const [i, value] of place.entries())
        values[keyColumns(parent.table)[i] ?? 0] =
          typeof value === 'string' ? encodeText(value, encoding) : value;
      return [Number(index), { rowid: 0n, values }];
    });
  }
}

/** Those of an update's changed columns that are among these, which are of `state`. */
function changedIn({ diff, changed }: RowNode, { table, columns }: TableColumns, state: State): number[] {
  return changed.filter((position) => {
    const own = table.columns[state === 'new' ? position : (diff.mapping?.sources[position] ?? -1)];
    return columns.some((column) => column === own);
  });
}

const keyColumns = ({ key }: Table) => key.map(({ column }) => column);

/** What finds a row within one state. */
function placeOf(table: Table, row: TableRow): RowId {
  return table.withoutRowid ? rowId(table, row) : row.rowid;
}

function placeNames(table: Table): string[] {
  const alias = table.columns.findIndex(({ field }) => field === 'rowid');
  if (table.withoutRowid) return namesOf(table, keyColumns(table));
  return alias >= 0 ? namesOf(table, [alias]) : [rowidName(table)];
}

function keyOnly(table: Table, { rowid, values }: TableRow): TableRow {
  const key: Value[] = [];
  for (const column of keyColumns(table)) key[column] = values[column] ?? null;
  return { rowid, values: key };
}
