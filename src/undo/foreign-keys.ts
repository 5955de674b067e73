// Foreign keys are off while a script runs. So it asks SQLite for the violations before and after its writes, and stops
// if there is one more, unless the state that it goes to had that one too.
import type { Connection } from '../client/api.js';
import { withConnection } from '../client/history/sql-at.js';
import type { Comparison } from '../history/compare/comparison.js';
import type { TableRow } from '../history/compare/rows.js';
import type { DiffSnapshot } from '../history/compare/snapshot.js';
import { foldName, quoteName } from '../sqlite/quoting.js';
import {
  declaredLink,
  isEnforceable,
  type Link,
  linksOf,
  type TableColumns,
  tablesOf,
} from '../sqlite/schema/links.js';
import type { Table } from '../sqlite/schema/model.js';
import type { Schema } from '../sqlite/schema/schema.js';
import type { RowListener, StagedRows } from './staged-rows.js';
import { inMain, Stage, type Steps } from './steps.js';

/** Values in one statement. Past this many removed parents, reading all of the children costs less than looking. */
const BATCH = 5000;
const VIOLATION = ['"table"', '"rowid"', 'parent'];

/** One link of the new state, and the values that could make it dangle there. */
interface Suspects {
  readonly link: Link;
  /** What written children refer to, and what removed or changed parents had, each as a list of literals. */
  readonly referred: Set<string>;
  readonly removed: Set<string>;
  /** Whether that cannot be told from the rows. */
  isUnknown: boolean;
}

export class ForeignKeyCheck {
  readonly #steps: Steps;
  readonly #schemas: Comparison['schemas'];
  readonly #goal: DiffSnapshot;
  readonly #suspects: Suspects[];
  /** The violations of the new state, in the tables where the script could bring one back. */
  readonly #allowed: Stage;
  #before: string | undefined;

  constructor(steps: Steps, { schemas, snapshots }: Comparison) {
    this.#goal = snapshots.new;
    this.#steps = steps;
    this.#schemas = schemas;
    this.#suspects = linksOf(schemas.new).map((link) => ({
      link,
      referred: new Set(),
      removed: new Set(),
      isUnknown: false,
    }));
    this.#allowed = new Stage(steps, 'litetap_orphans_of_then', VIOLATION);
  }

  /** Gives the function that is to hear of each of the table's staged rows. */
  watch(rows: StagedRows): RowListener {
    const listeners = (['child', 'parent'] as const).flatMap((side) =>
      this.#suspects
        .filter(({ link }) => link[side].table === rows.new)
        .map((suspects) => this.#listener(suspects, side, rows)),
    );
    return (row) => {
      for (const listener of listeners) listener(row);
    };
  }

  /** Only rarely does this have to read a whole table. */
  async *lines(tables: readonly StagedRows[]): AsyncGenerator<string, void> {
    const schema = this.#schemas.new;
    const remade = tables.flatMap((rows) => (rows.isRemade ? [rows.old, rows.new] : []));
    const isRemade = (name: string) =>
      remade.some((table) => table && foldName(table.name) === foldName(name));
    for (const table of tablesOf(schema).filter((each) => each.foreignKeys.length > 0)) {
      if (isMismatched(schema, table)) continue;
      const suspects = this.#suspects.filter(({ link }) => link.child.table === table);
      const isWritten = tables.some((rows) => rows.new === table && rows.isWritten);
      const isUnknown =
        [table.name, ...table.foreignKeys.map((key) => key.parent)].some(isRemade) ||
        suspects.some((each) => each.isUnknown) ||
        (isWritten && suspects.length < table.foreignKeys.length);
      if (!isUnknown && suspects.every(({ referred, removed }) => referred.size + removed.size === 0))
        continue;
      const found = await withConnection(this.#steps.open, this.#goal, async (connection) => {
        if (!isUnknown && !(await hasAny(connection, suspects.flatMap(danglingQueries)))) return [];
        const sql = `SELECT ${VIOLATION} FROM pragma_foreign_key_check(?, 'main')`;
        const options = { rowMode: 'array', integers: 'bigint' } as const;
        return connection.all<[string, bigint | null, string]>(sql, [table.name], options);
      });
      for (const violation of found) yield* this.#allowed.add(violation);
    }
  }

  before(tables: readonly StagedRows[]): void {
    const query = this.#violations(tables, 'old');
    if (!query) return;
    const name = this.#steps.temporary('litetap_orphans');
    this.#steps.add(`CREATE TEMP TABLE ${name} AS ${query};`);
    this.#before = `temp.${name}`;
  }

  /** This holds for a forced script too. A row of a WITHOUT ROWID table has no name here, so those are counted. */
  after(tables: readonly StagedRows[]): void {
    const query = this.#violations(tables, 'new');
    if (!query) return;
    const sources = [`(${query})`, this.#before, this.#allowed.count > 0 && this.#allowed.name];
    const parts = sources.flatMap((source, i) =>
      source ? `SELECT ${VIOLATION}, ${i} AS source FROM ${source}` : [],
    );
    this.#steps.verifyNone(
      `SELECT 'orphan: "' || "table" || '"' || coalesce(' rowid=' || "rowid", '') || ' refers to no row of "' || parent || '"'
  FROM (${parts.join('\n  UNION ALL ')})
  GROUP BY lower("table"), "rowid", lower(parent) HAVING sum(source = 0) > max(sum(source = 1), sum(source = 2))`,
      'a row would be left without the row that its foreign key refers to',
    );
  }

  #listener(suspects: Suspects, side: keyof Link, rows: StagedRows): RowListener {
    const positions = positionsOf(suspects.link[side]);
    const values = side === 'child' ? suspects.referred : suspects.removed;
    return ({ old, new: next, changed }) => {
      const row = side === 'child' ? next : old;
      const isTouched = !old || !next || changed.some((position) => positions.includes(position));
      if (row && (rows.isRemade || positions.includes(-1))) suspects.isUnknown = true;
      else if (row && isTouched && !suspects.isUnknown) this.#add(values, row, positions);
      if (suspects.removed.size > BATCH) suspects.isUnknown = true;
    };
  }

  #add(values: Set<string>, row: TableRow, positions: readonly number[]): void {
    const tuple = positions.map((position) => row.values[position] ?? null);
    if (!tuple.includes(null)) values.add(`(${this.#steps.list(tuple)})`);
  }

  /** A query for those in every table, later ones included, that has a key which the writes could break. */
  #violations(tables: readonly StagedRows[], which: 'old' | 'new'): string | undefined {
    const steps = this.#steps;
    const atRisk = tables.flatMap((rows) => {
      const names = new Set([rows.old, rows.new].flatMap((table) => table?.name ?? []));
      const isNamed = (column: string) => `${column} COLLATE NOCASE IN (${steps.list(names)})`;
      const still = rows.new?.columns.filter((_, i) => !rows.changedColumns.has(i)).map(({ name }) => name);
      const ends = [
        ['m.name', 'f."from"', rows.inserts],
        ['f."table"', 'f."to"', rows.deletes],
      ] as const;
      return ends.flatMap(([table, column, stage]) => {
        if (rows.isRemade || stage.count > 0) return isNamed(table);
        if (rows.updates.count === 0) return [];
        return `${isNamed(table)} AND ${column} COLLATE NOCASE NOT IN (${steps.list(still ?? [])})`;
      });
    });
    if (atRisk.length === 0) return undefined;
    const schema = this.#schemas[which];
    const unchecked = tablesOf(schema).filter((table) => isMismatched(schema, table));
    return `SELECT ${VIOLATION.map((column) => `v.${column}`).join(', ')} FROM (SELECT name FROM main.sqlite_master m
  WHERE type = 'table' AND rootpage > 0 AND name NOT IN (${steps.list(unchecked.map(({ name }) => name))})
  AND EXISTS (SELECT 1 FROM pragma_foreign_key_list(m.name, 'main') f WHERE ${atRisk.join('\n    OR ')}) LIMIT -1) m,
  pragma_foreign_key_check(m.name, 'main') v`;
  }
}

/** SQLite refuses to check such a table at all. */
function isMismatched(schema: Schema, table: Table): boolean {
  return table.foreignKeys.some((key) => {
    const link = declaredLink(schema, table, key);
    const hasParent = schema.find('table', key.parent) ?? schema.find('view', key.parent);
    return hasParent && !(link && isEnforceable(link, key));
  });
}

/** Among the columns that a row has values for, which generated ones are not. */
function positionsOf({ table, columns }: TableColumns): number[] {
  return columns.map((column) => table.columns.indexOf(column));
}

/** Each gives a row if, in the new state, one of these values is referred to and may be missing. */
function danglingQueries({ link: { child, parent }, referred, removed }: Suspects): string[] {
  const matches = parent.columns.map(({ name }, i) => `p.${quoteName(name)} = v.column${i + 1}`);
  const queries: string[] = [];
  for (let [tuples, start] = [[...referred], 0]; start < tuples.length; start += BATCH)
    queries.push(`SELECT 1 FROM (VALUES ${tuples.slice(start, start + BATCH)}) v
      WHERE NOT EXISTS (SELECT 1 FROM ${inMain(parent.table)} p WHERE ${matches.join(' AND ')})`);
  const columns = child.columns.map(
    ({ name }, i) => `${quoteName(name)} COLLATE ${quoteName(parent.columns[i]?.collation ?? 'binary')}`,
  );
  if (removed.size > 0)
    queries.push(`SELECT 1 FROM ${inMain(child.table)} WHERE (${columns}) IN (VALUES ${[...removed]})`);
  return queries;
}

async function hasAny(connection: Connection, queries: readonly string[]): Promise<boolean> {
  for (const query of queries) if (await connection.get(query)) return true;
  return false;
}
