// Checks, before anything is written, that no later row or value is about to go.

import { quoteText } from '../sqlite/quoting.js';
import { hasHiddenRowid, isVirtual, type Table } from '../sqlite/schema/model.js';
import { isKeyedByRowid } from './identity/marks.js';
import { identical, namesOf, RowFinder, sameColumns, WANTED_ROWID } from './row-finder.js';
import type { StagedRows } from './staged-rows.js';
import { inMain, none, type Stage, type Steps, shown } from './steps.js';

/** What the row `t` holds in the column that the staged update `s` names. */
export function updatedValue(
  steps: Steps,
  columns: readonly (readonly [staged: string, live: string])[],
): string {
  return `CASE s.litetap_column ${columns.map(([name, live]) => `WHEN ${steps.literal(name)} THEN t.${live}`).join(' ')} END`;
}

/** With `isCounted`, what its triggers did is undone too, and so its rows must still be there to be undone. */
export function checkRows(steps: Steps, rows: StagedRows, isCounted: boolean): void {
  const { old } = rows;
  if (!old || steps.isForced || !(rows.isWritten || rows.isRemade || rows.isExpectedWhole)) return;
  const finder = new RowFinder(old, rows.rowid);
  const table = `table ${shown(old.name)}`;
  const isSame = sameColumns(namesOf(old));
  const mustBeThere = (stage: Stage, problem: string) =>
    steps.assumeNone(
      `SELECT ${finder.label('s')} FROM ${stage.name} s WHERE ${none(finder.lookUp(isSame))}`,
      problem,
    );
  const mustBeAll = (stage: Stage, problem: string) =>
    steps.assumeNone(
      `SELECT ${finder.label()} FROM ${inMain(old)} t${stage.count > 0 ? ` WHERE ${finder.notAmong(stage.name)}` : ''}`,
      problem,
    );

  if (!rows.isRemade && !isVirtual(old)) checkDefinition(steps, rows, old);
  if (rows.isExpectedWhole) {
    const problem = `${table} has been written to since, and it stores a virtual table that can only be put back whole`;
    mustBeThere(rows.expected, problem);
    mustBeAll(rows.expected, problem);
    return;
  }
  if (rows.deletes.count > 0)
    steps.assumeNone(
      `SELECT ${finder.label()} FROM ${finder.join(rows.deletes.name)} WHERE NOT ${isSame}`,
      `in ${table}, a row that the script deletes has changed since`,
    );
  if (!rows.keepsRows) mustBeAll(rows.deletes, `${table} has later rows, and the script drops it`);
  if (rows.updates.count > 0) checkUpdates(steps, rows, finder);
  if (rows.keepsRows) checkDroppedColumns(steps, rows, finder);
  if (rows.inserts.count > 0 && !rows.isRemade) checkKeysAreFree(steps, rows, old);

  for (const stage of [rows.deletes, rows.expected].filter((each) => rows.changesKeys && each.count > 0))
    mustBeThere(stage, `in ${table}, a row whose key the script changes has been changed or deleted since`);
  for (const stage of [rows.deletes, rows.updates].filter((each) => isCounted && each.count > 0))
    steps.assumeNone(
      `SELECT DISTINCT ${finder.label('s')} FROM ${stage.name} s WHERE ${none(finder.lookUp())}`,
      `in ${table}, a row has been deleted since, and the script would undo what its triggers did a second time`,
    );
}

/** The key must be the very one that the rows were staged by, or it could match other rows. */
function checkDefinition(steps: Steps, rows: StagedRows, table: Table): void {
  const onlyUpdates =
    rows.deletes.count + rows.inserts.count + rows.expected.count === 0 && !rows.takesRowsOut;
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
function checkUpdates(steps: Steps, rows: StagedRows, finder: RowFinder): void {
  const columns = rows.keptChanges;
  if (columns.length === 0) return;
  const live = [updatedValue(steps, columns)];
  const names = columns.map(([name]) => name);
  steps.assumeNone(
    `SELECT ${finder.label()} || ', column ' || s.litetap_column FROM ${finder.join(rows.updates.name)}
  WHERE s.litetap_column IN (${steps.list(names)})
  AND NOT ${identical(['s.litetap_old'], live)}
  AND NOT (${identical(['s.litetap_new'], live)} AND typeof(s.litetap_new) NOT IN ('integer', 'real'))`,
    `in table ${shown(finder.table.name)}, a value of ${names.map(shown).join(' or ')} that the script replaces has changed since`,
  );
}

function checkDroppedColumns(
  steps: Steps,
  { discarded, deletes, diff }: StagedRows,
  finder: RowFinder,
): void {
  const { table } = finder;
  for (const column of diff.mapping?.dropped.flatMap((position) => table.columns[position] ?? []) ?? []) {
    const [name = ''] = namesOf(table, [table.columns.indexOf(column)]);
    const isDefault = identical([`${steps.literal(column.default)} COLLATE BINARY`], [`t.${name}`]);
    const isAsItWas =
      discarded.count > 0
        ? `coalesce((SELECT ${sameColumns([name])} FROM ${discarded.name} s WHERE ${finder.matchStaged}), ${isDefault})`
        : isDefault;
    const stays = deletes.count > 0 ? ` AND ${finder.notAmong(deletes.name)}` : '';
    steps.assumeNone(
      `SELECT ${finder.label()} || ${quoteText(`, column ${shown(column.name)}`)} FROM ${inMain(table)} t\n  WHERE t.${name} NOT NULL AND NOT ${isAsItWas}${stays}`,
      `in table ${shown(table.name)}, column ${shown(column.name)} has later values, and the script drops it`,
    );
  }
}

/** Only for a better message: the insert would fail anyway. */
function checkKeysAreFree(steps: Steps, { inserts, deletes, rowid }: StagedRows, table: Table): void {
  if (table.key.length === 0 && !isVirtual(table)) return;
  const key = namesOf(
    table,
    table.key.map((part) => part.column),
  );
  const finder = new RowFinder(table, rowid);
  // A rowid that is only taken does not matter, unless it is the key. NULL in a key is never in the way.
  const keyed =
    key.length === 0
      ? `(SELECT ${WANTED_ROWID} AS litetap_rowid FROM ${inserts.name})`
      : hasHiddenRowid(table)
        ? `(SELECT ${key.join(', ')}, NULL AS litetap_rowid FROM ${inserts.name})`
        : inserts.name;
  steps.assumeNone(
    `SELECT ${finder.label()} FROM ${finder.join(keyed)}${deletes.count > 0 ? ` WHERE ${finder.notAmong(deletes.name)}` : ''}`,
    `in table ${shown(table.name)}, a later row has the key of one that the script inserts`,
  );
}
