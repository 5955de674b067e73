// What the replica's history has against writing a table's rows. A conflict counts only while the row's own line is in
// the script, and only in a database that has lived through it.
import { updatedValue } from '../row-checks.js';
import { identical, namesOf, stagedKey, stagedKeyNames } from '../row-finder.js';
import type { StagedRows } from '../staged-rows.js';
import { Stage, type Steps, shown } from '../steps.js';
import type { TrackedTable } from './tracked-table.js';

const REASON = 'litetap_reason';

export function* checkConflicts(steps: Steps, rows: StagedRows, tracked: TrackedTable): Generator<string> {
  const { finder, deletes, updates, diff } = rows;
  const { table } = finder;
  const [key, names] = [stagedKeyNames(table), namesOf(table)];
  const conflicts = new Stage(
    steps,
    `written since in ${table.name}`,
    [...key, 'litetap_column', REASON],
    key,
  );
  for (const { row, column = -1, reason } of tracked.conflicts.values()) {
    const name = column < 0 ? null : rows.new?.columns[diff.mapping?.sources.indexOf(column) ?? -1]?.name;
    yield* conflicts.add([...stagedKey(table, row), name, reason]);
  }
  const returned = new Stage(steps, `put back since in ${table.name}`, [...names, REASON], names);
  for (const { row, reason } of tracked.returned.values()) yield* returned.add([...row.values, reason]);

  if (tracked.problem)
    steps.assume(
      steps.isAtStart,
      `${tracked.problem}, so its rows may not be the ones that the script means`,
    );
  const among = (found: Stage, staged: string, condition = '') =>
    `SELECT ${finder.label('s')} || ' ' || ${REASON} FROM ${staged} CROSS JOIN ${found.name} c
  WHERE NOT ${steps.isAtStart} AND ${found.indexed.map((name) => `c.${name} IS s.${name}`).join(' AND ')}${condition}`;
  const queries: string[] = [];
  if (conflicts.count > 0 && deletes.count > 0) queries.push(among(conflicts, finder.join(deletes.name)));
  if (conflicts.count > 0 && updates.count > 0) {
    const cameBack = `c.litetap_column = s.litetap_column AND ${identical(['s.litetap_old'], [updatedValue(steps, rows.keptChanges)])}`;
    const ifValue = rows.keptChanges.length > 0 ? `\n  AND (c.litetap_column IS NULL OR ${cameBack})` : '';
    queries.push(among(conflicts, finder.join(updates.name), ifValue));
  }
  if (returned.count > 0) queries.push(among(returned, `${rows.insertedKeys} s`));
  if (queries.length > 0)
    steps.assumeNone(
      `SELECT DISTINCT * FROM (${queries.join('\n  UNION ALL ')})`,
      `in table ${shown(table.name)}, the backup shows that a row which the script writes has been written since, or may be another`,
    );
}
