// Checks, before anything is written, that no later row or value is about to go.

import { quoteText } from '../sqlite/quoting.js';
import { hasHiddenRowid, isVirtual, type Table } from '../sqlite/schema/model.js';
import { identical, listOf, namesOf, RowFinder, sameColumns } from './row-finder.js';
import { type StagedRows, WANTED_ROWID } from './staged-rows.js';
import { inMain, none, type Stage, type Steps, shown } from './steps.js';

/** What the row `t` holds in the column that the staged update `s` names. */
export function updatedValue(
  steps: Steps,
  columns: readonly (readonly [staged: string, live: string])[],
): string {
  return `CASE s.litetap_column ${columns.map(([name, live]) => `WHEN ${steps.literal(name)} THEN t.${live}`).join(' ')} END`;
}

export function checkRows(steps: Steps, rows: StagedRows): void {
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

  if (!rows.isRemade && !isVirtual(old)) checkColumns(steps, rows, old);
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

  for (const stage of [rows.deletes, rows.expected].filter((each) => each.count > 0)) {
    if (changesKeys(rows))
      mustBeThere(stage, `in ${table}, a row whose key the script changes has been changed or deleted since`);
    else if (rows.isKeyless && rows.keepsRows) checkNotMoved(steps, stage, finder);
  }
}

/** Whether the same row may be staged under one key as deleted or updated, and under another as inserted. */
function changesKeys({ old, new: next, diff, inserts, isKeyless, wasRenumbered }: StagedRows): boolean {
  if (!old || !next) return false;
  if (isKeyless && diff.mapping?.sameKey) return wasRenumbered;
  if (inserts.count === 0) return false;
  if (!diff.mapping?.sameKey) return true;
  return next.key.some(
    ({ column }) =>
      next.columns[column]?.affinity !== old.columns[diff.mapping?.sources[column] ?? 0]?.affinity,
  );
}

function checkColumns(steps: Steps, rows: StagedRows, table: Table): void {
  const onlyUpdates =
    rows.deletes.count + rows.inserts.count + rows.expected.count === 0 && !rows.takesRowsOut;
  const used = table.columns.filter(
    (_, i) => !onlyUpdates || rows.changedColumns.has(i) || table.key.some((part) => part.column === i),
  );
  const names = used.map(({ name }) => steps.literal(name)).join(', ');
  steps.assume(
    `(SELECT count(*) FROM pragma_table_info(${steps.literal(table.name)}, 'main') WHERE name COLLATE NOCASE IN (${names})) = ${used.length}`,
    `table ${shown(table.name)}, or a column of it that the script needs, has been dropped or renamed since`,
  );
}

/** A value that has been put right by other means is in nobody's way, and neither is a row that has gone. */
function checkUpdates(steps: Steps, rows: StagedRows, finder: RowFinder): void {
  const columns = [...rows.changedColumns.keys()].flatMap((position) => {
    const source = rows.diff.mapping?.sources[position] ?? -1;
    return source < 0
      ? []
      : [[rows.new?.columns[position]?.name ?? '', namesOf(finder.table, [source]).join()] as const];
  });
  if (columns.length === 0) return;
  const live = [updatedValue(steps, columns)];
  const names = columns.map(([name]) => name);
  steps.assumeNone(
    `SELECT ${finder.label()} || ', column ' || s.litetap_column FROM ${finder.join(rows.updates.name)}
  WHERE s.litetap_column IN (${names.map((name) => steps.literal(name)).join(', ')})
  AND NOT ${identical(['s.litetap_old'], live)}
  AND NOT ${identical(['s.litetap_new'], live)}`,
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

/** A row that is not under its rowid, but is elsewhere, shows that the rowids no longer mean what they did. */
function checkNotMoved(steps: Steps, stage: Stage, finder: RowFinder): void {
  const names = namesOf(finder.table);
  const quoted = (alias: string) => names.map((name) => `quote(${listOf(alias, [name])})`).join(', ');
  steps.assumeNone(
    `SELECT ${finder.label('s')} FROM ${stage.name} s WHERE CASE WHEN EXISTS (${finder.lookUp(sameColumns(names))}) THEN 0
  WHEN (${quoted('s')}) IN (SELECT ${quoted('t')} FROM ${inMain(finder.table)} t) THEN 1 END`,
    `table ${shown(finder.table.name)} has no primary key, and its rowids have changed since, as a VACUUM may do`,
  );
}
