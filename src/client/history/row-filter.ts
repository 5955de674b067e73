// Decides which changed rows a selector means. SQLite evaluates its condition in each state, on those rows alone.
import { hasCode, LitetapError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { RowDifference, TableDiff } from '../../history/compare/comparison.js';
import type { Located, TableRow } from '../../history/compare/rows.js';
import type { RowSelector } from '../../history/table/selector.js';
import type { View } from '../../replica/view.js';
import { literal } from '../../sqlite/literals.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import { freeRowidName, rowidName } from '../../sqlite/schema/model.js';
import type { Queryable, QueryOptions } from '../api.js';
import { isSchemaMiss } from '../condition.js';

const ROWS_AT_ONCE = 500;

/** Names that a condition may use in a state that lacks them: each for one of its columns, or else for a value. */
export type OtherNames = (
  place: Located,
) => Iterable<[name: string, meaning: { position: number } | { value: Value }]>;

/** What a job has, for running SQL. */
export interface SqlRunner {
  readonly log: Log;
  readonly statementOptions: QueryOptions;
  sql(view: View): Queryable;
}

export class RowFilter {
  readonly #runner: SqlRunner;
  readonly #selectors: readonly RowSelector[];
  readonly #matched = new Set<RowSelector>();
  readonly #warned = new Set<RowSelector>();

  constructor(runner: SqlRunner, selectors: readonly RowSelector[]) {
    this.#runner = runner;
    this.#selectors = selectors;
  }

  /** Those that no row has met so far. */
  get unmatched(): RowSelector[] {
    return this.#selectors.filter((selector) => !this.#matched.has(selector));
  }

  /** Those that name the table, as either state has it. */
  selectorsOf({ old, new: next }: TableDiff): RowSelector[] {
    const names = [old, next].flatMap((place) => (place ? foldName(place.table.name) : []));
    return this.#selectors.filter(({ table }) => names.includes(foldName(table)));
  }

  /** Fails unless `selector` is sound SQL in one of the two states. Call it even where no row has changed. */
  async check(selector: RowSelector, diff: Sides, otherNames = namesAcross(diff)): Promise<void> {
    let failure: LitetapError | undefined;
    for (const place of [diff.new, diff.old].flatMap((side) => side ?? [])) {
      try {
        return void (await this.#run(selector, place, [], otherNames));
      } catch (error) {
        if (!hasCode(error, 'SQL_ERROR')) throw error;
        failure ??= error;
      }
    }
    const message = `cannot read the rows ${JSON.stringify(selector.text)}: ${failure?.message}`;
    throw new LitetapError('SQL_ERROR', message, { cause: failure });
  }

  /** Each of `rows`, with whether it meets a condition in either state. */
  async *mark(
    diff: TableDiff,
    rows: AsyncIterable<RowDifference> = diff.rows(),
    selectors = this.selectorsOf(diff),
    otherNames = namesAcross(diff),
  ): AsyncGenerator<[row: RowDifference, isChosen: boolean], void> {
    for await (const batch of batchesOf(rows)) {
      const chosen = new Set<RowDifference>();
      for (const selector of selectors)
        for (const which of ['new', 'old'] as const)
          for (const row of await this.#choose(selector, diff[which], which, batch, otherNames)) {
            chosen.add(row);
            this.#matched.add(selector);
          }
      for (const row of batch) yield [row, chosen.has(row)];
    }
  }

  async #choose(
    selector: RowSelector,
    place: Located | undefined,
    which: 'old' | 'new',
    batch: readonly RowDifference[],
    otherNames: OtherNames,
  ): Promise<readonly RowDifference[]> {
    const present = batch.filter((row) => row[which]);
    if (!place || present.length === 0 || selector.condition === '(1)') return present;
    try {
      const rows = present.map((row) => row[which] as TableRow);
      return (await this.#run(selector, place, rows, otherNames)).map(
        ([index]) => present[index] as RowDifference,
      );
    } catch (error) {
      if (!isSchemaMiss(error)) throw error;
      if (!this.#warned.has(selector))
        this.#runner.log.notice(
          `${JSON.stringify(selector.text)} meets no row in some states: ${error.message}`,
        );
      this.#warned.add(selector);
      return [];
    }
  }

  /** Gives the positions of those of `rows` that meet the condition. */
  #run(selector: RowSelector, place: Located, rows: readonly TableRow[], otherNames: OtherNames) {
    const { table, snapshot } = place;
    const shown = (value: Value = null) => literal(value, snapshot.header.encoding);
    const columnAt = (position: number) =>
      `${quoteName(selector.table)}.${quoteName(table.columns[position]?.name ?? '')}`;
    const byKey = table.withoutRowid || (table.key.length > 0 && !freeRowidName(table));
    const keys = byKey
      ? table.key.map(({ column }) => columnAt(column))
      : [`${quoteName(selector.table)}.${rowidName(table)}`];
    const keyOf = (row?: TableRow) =>
      byKey ? table.key.map(({ column }) => shown(row?.values[column])) : [shown(row?.rowid)];
    const lines = (rows.length > 0 ? rows : [undefined]).map((row, index) => `(${index}, ${keyOf(row)})`);
    // A WHERE clause may use the names of results, where no column has them.
    const aliases = Array.from(otherNames(place), ([name, meaning]) => {
      return `, ${'position' in meaning ? columnAt(meaning.position) : shown(meaning.value)} as ${quoteName(name)}`;
    });
    const sql = `with litetap_rows (litetap_position, ${keys.map((_, i) => `litetap_key${i}`)}) as (values ${lines})
      select litetap_position${aliases.join('')}
      from litetap_rows cross join main.${quoteName(table.name)} as ${quoteName(selector.table)}
      where ${keys.map((key, i) => `${key} is litetap_key${i}`).join(' and ')} and ${selector.condition}`;
    const options = { ...this.#runner.statementOptions, rowMode: 'array' } as const;
    return this.#runner.sql(snapshot.view).all<[number]>(sql, undefined, options);
  }
}

type Sides = Pick<TableDiff, 'old' | 'new' | 'mapping'>;

/** In each state, the names that the other has for its columns. */
function namesAcross({ old, new: next, mapping }: Sides): OtherNames {
  return (place) => {
    const isOld = place === old;
    return ((isOld ? next : old)?.table.columns ?? []).map((column, other) => {
      const position = (isOld ? mapping?.sources[other] : mapping?.sources.indexOf(other)) ?? -1;
      return [column.name, position >= 0 ? { position } : { value: isOld ? column.default : null }];
    });
  };
}

async function* batchesOf<T>(items: AsyncIterable<T>): AsyncGenerator<T[], void> {
  let batch: T[] = [];
  for await (const item of items) {
    if (batch.push(item) < ROWS_AT_ONCE) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}
