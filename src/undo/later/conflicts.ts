// What the replica's history has against writing a table's rows, as lines of the script and checks on them.

import { hasHiddenRowid, type Table } from '../../sqlite/schema/model.js';
import { updatedValue } from '../row-checks.js';
import {
  identical,
  namesOf,
  ROWID,
  RowFinder,
  stagedKey,
  stagedKeyNames,
  WANTED_ROWID,
} from '../row-finder.js';
import type { StagedRows } from '../staged-rows.js';
import { Stage, type Steps, shown } from '../steps.js';
import type { TrackedTable } from './tracked-table.js';

export class ConflictCheck {
  readonly #steps: Steps;
  readonly #rows: StagedRows;
  readonly #table: Table;
  readonly #tracked: TrackedTable;
  readonly #conflicts: Stage;
  readonly #returned: Stage;

  constructor(steps: Steps, rows: StagedRows, table: Table, tracked: TrackedTable) {
    this.#steps = steps;
    this.#rows = rows;
    this.#table = table;
    this.#tracked = tracked;
    const [key, names] = [stagedKeyNames(table), namesOf(table)];
    const reason = 'litetap_reason';
    this.#conflicts = new Stage(
      steps,
      `written since in ${table.name}`,
      [...key, 'litetap_column', reason],
      key,
    );
    this.#returned = new Stage(steps, `put back since in ${table.name}`, [...names, reason], names);
  }

  *lines(): Generator<string> {
    const { diff, new: next } = this.#rows;
    for (const { row, column, reason } of this.#tracked.conflicts.values()) {
      const name =
        column === undefined ? null : next?.columns[diff.mapping?.sources.indexOf(column) ?? -1]?.name;
      yield* this.#conflicts.add([...stagedKey(this.#table, row), name, reason]);
    }
    for (const { row, reason } of this.#tracked.returned) yield* this.#returned.add([...row.values, reason]);
  }

  /** A conflict counts only while the row's own line is in the script, and only in a database that has lived through it. */
  check(isAtStart: string): void {
    const [steps, rows, table] = [this.#steps, this.#rows, this.#table];
    const { problem } = this.#tracked;
    if (problem) steps.assume(isAtStart, `${problem}, so its rows may not be the ones that the script means`);
    const finder = new RowFinder(table, rows.rowid);
    const among = (found: Stage, staged: string, condition = '') =>
      `SELECT ${finder.label('s')} || ' ' || c.litetap_reason FROM ${staged} CROSS JOIN ${found.name} c
  WHERE NOT ${isAtStart} AND ${found.indexed.map((name) => `c.${name} IS s.${name}`).join(' AND ')}${condition}`;
    const queries: string[] = [];
    if (this.#conflicts.count > 0 && rows.deletes.count > 0)
      queries.push(among(this.#conflicts, finder.join(rows.deletes.name)));
    if (this.#conflicts.count > 0 && rows.updates.count > 0) {
      const cameBack = `c.litetap_column = s.litetap_column AND ${identical(['s.litetap_old'], [updatedValue(steps, rows.keptChanges)])}`;
      const isInTheWay = rows.keptChanges.length > 0 ? `c.litetap_column IS NULL OR ${cameBack}` : '1';
      queries.push(among(this.#conflicts, finder.join(rows.updates.name), `\n  AND (${isInTheWay})`));
    }
    if (this.#returned.count > 0) {
      const rowid = hasHiddenRowid(table) ? WANTED_ROWID : 'NULL';
      queries.push(among(this.#returned, `(SELECT *, ${rowid} AS ${ROWID} FROM ${rows.inserts.name}) s`));
    }
    if (queries.length > 0)
      steps.assumeNone(
        `SELECT DISTINCT * FROM (${queries.join('\n  UNION ALL ')})`,
        `in table ${shown(table.name)}, the backup shows that a row which the script writes has been written since, or may be another`,
      );
  }
}
