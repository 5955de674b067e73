// A row that comes back refers to its parent by a key. If that parent was deleted since, and SQLite has handed its key out
// again, the foreign key holds, and the row would belong to a stranger.
import { quoteName } from '../../sqlite/quoting.js';
import { type Link, linksOf } from '../../sqlite/schema/links.js';
import { Marks, reusesKeys } from '../identity/marks.js';
import { RowFinder, stagedKeyNames } from '../row-finder.js';
import type { StagedRows } from '../staged-rows.js';
import { isNamed, Stage, type Steps, shown } from '../steps.js';
import { isUndo } from './history.js';
import { TrackedTable } from './tracked-table.js';

/** The parents that one foreign key of the written rows refers to. */
export interface Parents {
  readonly link: Link;
  readonly children: StagedRows;
  readonly tracked: TrackedTable;
}

export async function trackParents(steps: Steps, tables: readonly StagedRows[]): Promise<Parents[]> {
  const { schemas, snapshots } = steps.comparison;
  const found: Parents[] = [];
  for (const link of steps.isForced || !isUndo(snapshots) ? [] : linksOf(schemas.old)) {
    const [{ table, columns }, [column]] = [link.parent, link.child.columns];
    const children = tables.find((rows) => rows.isWritten && isNamed(rows.new, link.child.table.name));
    const position = children?.new?.columns.findIndex((each) => isNamed(column, each.name)) ?? -1;
    if (!children || position < 0 || columns[0]?.field !== 'rowid' || !reusesKeys(table)) continue;
    const tracked = new TrackedTable({ snapshot: snapshots.old, table }, Marks.none(table), true);
    for await (const { old, new: next, changed } of children.diff.rows()) {
      const rowid = next?.values[position];
      if (typeof rowid === 'bigint' && (!old || changed.includes(position))) tracked.trackKey(rowid);
    }
    if (tracked.isWorthFollowing) found.push({ link, children, tracked });
  }
  return found;
}

export function* checkParents(steps: Steps, { link, children, tracked }: Parents): Generator<string> {
  const [{ table }, name] = [link.parent, link.child.columns[0]?.name ?? ''];
  const key = stagedKeyNames(table);
  const problem = `a row of table ${shown(link.child.table.name)} may refer to another row than it did`;
  if (tracked.problem) steps.assume(steps.isAtStart, `${tracked.problem}, so ${problem}`);
  const gone = new Stage(steps, `deleted since in ${table.name}`, key);
  for (const { row } of tracked.conflicts.values()) yield* gone.add([row.rowid]);
  if (gone.count === 0) return;
  const { inserts, updates } = children;
  const referred = [
    inserts.count > 0 ? `SELECT ${quoteName(name)} FROM ${inserts.name}` : [],
    updates.count > 0
      ? `SELECT litetap_new FROM ${updates.name} WHERE litetap_column = ${steps.literal(name)}`
      : [],
  ].flat();
  const finder = new RowFinder(table);
  steps.assumeNone(
    finder.staged(
      gone,
      `NOT ${steps.isAtStart} AND EXISTS (${finder.lookUp()}) AND s.${key} IN (${referred.join(' UNION ')})`,
    ),
    `a row of table ${shown(table.name)} was deleted since and its key was taken again, so ${problem}`,
  );
}
