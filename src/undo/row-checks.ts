// Checks, before anything is written, that no later row or value is about to go.

import { quoteText } from '../sqlite/quoting.js';
import { isVirtual, type Table } from '../sqlite/schema/model.js';
import { isKeyedByRowid, isKeyless } from './identity/marks.js';
import { identical, namesOf, type RowFinder, sameColumns, stagedRow, stagedRowNames } from './row-finder.js';
import type { StagedRows } from './staged-rows.js';
import { inMain, type Lines, none, Stage, type Steps, shown } from './steps.js';

/** What the row `t` holds in the column that the staged update `s` names. */
export function updatedValue(
  steps: Steps,
  columns: readonly (readonly [staged: string, live: string])[],
): string {
  return `CASE s.litetap_column ${columns.map(([name, live]) => `WHEN ${steps.literal(name)} THEN t.${live}`).join(' ')} END`;
}

/** What triggers did for the rows of `counted` is undone too, and so those must still be there to be undone. */
export async function* checkRows(steps: Steps, rows: StagedRows, old: Table, counted: Stage[]): Lines {
  const { finder, deletes, updates } = rows;
  const table = `table ${shown(old.name)}`;
  if (!rows.isRemade && !isVirtual(old)) checkDefinition(steps, rows, old);
  if (deletes.count > 0)
    steps.assumeNone(
      `SELECT ${finder.label()} FROM ${finder.join(deletes.name)} WHERE NOT ${sameColumns(namesOf(old))}`,
      `in ${table}, a row that the script deletes has changed since`,
    );
  if (updates.count > 0) checkUpdates(steps, rows);
  if (rows.keepsRows) checkDroppedColumns(steps, rows);
  else
    steps.assumeNone(
      finder.live(finder.notAmong(deletes)),
      `${table} has later rows, and the script drops it`,
    );
  // Only for a better message: the insert would fail anyway.
  if (rows.inserts.count > 0 && !rows.isRemade && !isKeyless(old))
    steps.assumeNone(
      `SELECT ${finder.label()} FROM ${finder.join(rows.insertedKeys)} WHERE ${finder.notAmong(deletes)}`,
      `in ${table}, a later row has the key of one that the script inserts`,
    );
  if (rows.changesKeys) {
    // Where rowids have shifted, an update turns one row into another, and a later value would stay with the wrong one.
    const updated = new Stage(steps, `expect in ${old.name}`, stagedRowNames(old));
    for await (const row of updates.count > 0 && isKeyedByRowid(old) ? rows.diff.rows() : [])
      if (row.old && row.new) yield* updated.add(stagedRow(old, row.old));
    const problem = `in ${table}, a row whose key the script changes has been changed or deleted since`;
    for (const stage of [deletes, updated]) checkUnchanged(steps, finder, stage, problem);
  }
  for (const stage of counted.filter((each) => each.count > 0))
    steps.assumeNone(
      finder.staged(stage, none(finder.lookUp())),
      `in ${table}, a row has been deleted since, and the script would undo what its triggers did a second time`,
    );
}

/** For a shadow table, which is right only together with the others, and so must not have changed at all. */
export async function* checkWhole(steps: Steps, { finder, pair }: StagedRows): Lines {
  const { table } = finder;
  const expected = new Stage(steps, `expect in ${table.name}`, stagedRowNames(table));
  for await (const { old } of (await steps.comparison.table({ old: pair.old, new: undefined })).rows())
    if (old) yield* expected.add(stagedRow(table, old));
  const problem = `table ${shown(table.name)} has been written to since, and it stores a virtual table that can only be put back whole`;
  checkUnchanged(steps, finder, expected, problem);
  steps.assumeNone(finder.live(finder.notAmong(expected)), problem);
}

function checkUnchanged(steps: Steps, finder: RowFinder, stage: Stage, problem: string): void {
  const isThere = finder.lookUp(sameColumns(namesOf(finder.table)));
  if (stage.count > 0) steps.assumeNone(finder.staged(stage, none(isThere)), problem);
}

/** The key must be the very one that the rows were staged by, or it could match other rows. */
function checkDefinition(steps: Steps, rows: StagedRows, table: Table): void {
  const onlyUpdates =
    rows.deletes.count + rows.inserts.count === 0 && !rows.changesKeys && !rows.takesRowsOut;
  const key = table.key.map((part) => table.columns[part.column]?.name ?? '');
  const used = table.columns
    .map(({ name }) => name)
    .filter((name, i) => !onlyUpdates || rows.changedColumns.has(i) || key.includes(name));
  const name = steps.literal(table.name);
  const columns = `FROM pragma_table_info(${name}, 'main')`;
  steps.assume(
    `(SELECT count(*) ${columns} WHERE name COLLATE NOCASE IN (${steps.list(used)})) = ${used.length}`,
    `table ${shown(table.name)}, or a column of it that the script needs, has been dropped or renamed since`,
  );
  const collations = isKeyedByRowid(table) ? null : table.key.map((part) => part.collation).join();
  steps.assume(
    `${none(`SELECT 1 ${columns} WHERE (pk > 0) <> (name COLLATE NOCASE IN (${steps.list(key)}))`)}
  AND (SELECT lower(group_concat(c.coll)) FROM pragma_index_list(${name}, 'main') i, pragma_index_xinfo(i.name, 'main') c
    WHERE i.origin = 'pk' AND c.key) IS ${steps.literal(collations)}`,
    `the primary key of table ${shown(table.name)} has changed since`,
  );
}

/**
 * A row that has gone is in nobody's way, and neither is a value that has been put right by other means. But a number
 * may have been counted back to where it was, and would then lose those later counts.
 */
function checkUpdates(steps: Steps, { keptChanges: columns, finder, updates }: StagedRows): void {
  if (columns.length === 0) return;
  const live = [updatedValue(steps, columns)];
  const names = columns.map(([name]) => name);
  steps.assumeNone(
    `SELECT ${finder.label()} || ', column ' || s.litetap_column FROM ${finder.join(updates.name)}
  WHERE s.litetap_column IN (${steps.list(names)})
  AND NOT ${identical(['s.litetap_old'], live)}
  AND NOT (${identical(['s.litetap_new'], live)} AND typeof(s.litetap_new) NOT IN ('integer', 'real'))`,
    `in table ${shown(finder.table.name)}, a value of ${names.map(shown).join(' or ')} that the script replaces has changed since`,
  );
}

function checkDroppedColumns(steps: Steps, { discarded, deletes, diff, finder }: StagedRows): void {
  const { table } = finder;
  for (const column of diff.mapping?.dropped.flatMap((position) => table.columns[position] ?? []) ?? []) {
    const [name = ''] = namesOf(table, [table.columns.indexOf(column)]);
    const isDefault = identical([`${steps.literal(column.default)} COLLATE BINARY`], [`t.${name}`]);
    const isAsItWas =
      discarded.count > 0
        ? `coalesce((SELECT ${sameColumns([name])} FROM ${discarded.name} s WHERE ${finder.matchStaged}), ${isDefault})`
        : isDefault;
    steps.assumeNone(
      `SELECT ${finder.label()} || ${quoteText(`, column ${shown(column.name)}`)} FROM ${inMain(table)} t\n  WHERE t.${name} NOT NULL AND NOT ${isAsItWas} AND ${finder.notAmong(deletes)}`,
      `in table ${shown(table.name)}, column ${shown(column.name)} has later values, and the script drops it`,
    );
  }
}
