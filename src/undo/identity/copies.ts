// Nothing stops a row without a key from being inserted twice. So the script counts the copies of each that it inserts,
// and stops if there are more than there were at its start.
import type { RowDifference } from '../../history/compare/comparison.js';
import { readRows, type TableRow } from '../../history/compare/rows.js';
import { isVirtual } from '../../sqlite/schema/model.js';
import { namesOf, RowFinder, sameColumns, WANTED_ROWID } from '../row-finder.js';
import type { StagedRows } from '../staged-rows.js';
import { inMain, Stage, type Steps, shown } from '../steps.js';
import { digestOf } from './marks.js';

export class CopyCheck {
  readonly #steps: Steps;
  readonly #rows: StagedRows;
  readonly #inserted = new Set<number>();
  #copies: Stage | undefined;

  constructor(steps: Steps, rows: StagedRows) {
    this.#steps = steps;
    this.#rows = rows;
  }

  note({ old, new: row }: RowDifference): void {
    const { new: table, isRemade } = this.#rows;
    if (old || !row || !table || isRemade || isVirtual(table)) return;
    if (table.key.length === 0 || table.key.some(({ column }) => row.values[column] === null))
      this.#inserted.add(digestOf(row));
  }

  async *lines(): AsyncGenerator<string, void> {
    const start = this.#rows.diff.old;
    if (this.#inserted.size === 0 || !start) return;
    const found = new Map<number, { values: TableRow['values']; count: bigint }>();
    for await (const row of readRows(start)) {
      const digest = digestOf(row);
      if (!this.#inserted.has(digest)) continue;
      found.set(digest, { values: row.detached().values, count: (found.get(digest)?.count ?? 0n) + 1n });
    }
    const names = namesOf(start.table);
    this.#copies = new Stage(
      this.#steps,
      `copies in ${start.table.name}`,
      [...names, 'litetap_count'],
      names,
    );
    yield* this.#copies.create();
    for (const { values, count } of found.values()) yield* this.#copies.add([...values, count]);
  }

  check(): void {
    const [steps, { old: table, inserts, rowid }] = [this.#steps, this.#rows];
    if (!this.#copies || !table) return;
    const names = namesOf(table);
    const isCopy = [...names.map((name) => `s.${name} IS +t.${name}`), sameColumns(names)].join(' AND ');
    const line = `(SELECT min(${WANTED_ROWID}) FROM ${inserts.name} s WHERE ${isCopy})`;
    steps.add(inserts.indexOn(names));
    steps.assumeNone(
      `SELECT ${new RowFinder(table, rowid).label()} FROM ${inMain(table)} t WHERE ${line} NOT NULL
  GROUP BY ${line}
  HAVING count(*) > coalesce((SELECT litetap_count FROM ${this.#copies.name} s WHERE ${isCopy}), 0)`,
      `in table ${shown(table.name)}, a row that the script inserts is there already, as after an earlier run of it`,
    );
  }
}
