// The script's proof that each row which it writes is the one that it means: the rule in marks.ts, as SQL.
import { readRows, type TableRow } from '../../history/compare/rows.js';
import { hasHiddenRowid, isVirtual } from '../../sqlite/schema/model.js';
import type { TrackedTable } from '../later/tracked-table.js';
import { namesOf, ROWID, sameColumns, stagedKey, stagedKeyNames, WANTED_ROWID } from '../row-finder.js';
import { markName, markNames, type StagedRows, stagedMarks, TELLING } from '../staged-rows.js';
import { indexOn, inMain, type Lines, none, Stage, type Steps, shown } from '../steps.js';
import { digestOf, isKeyedByRowid, isKeyless, lastRows, type Marks, reusesKeys } from './marks.js';

/** How many of a table's last rows are staged. While one of them is there, no lower key has been handed out again. */
const WITNESSES = 4;

export async function* checkIdentity(steps: Steps, rows: StagedRows, tracked: TrackedTable): Lines {
  const [{ updates, deletes, finder }, { marks, start }] = [rows, tracked];
  const { table } = marks;
  // A VACUUM and a rebuild both move the schema's version.
  const versions = new Set([start.snapshot.header.schemaCookie, tracked.schemaVersion ?? []].flat());
  const keepsRowids = `${steps.schemaVersion} IN (${[...versions]})`;
  const renumbered = `table ${shown(table.name)} has no primary key, and its rowids have changed since, as a VACUUM may do`;
  if (isKeyless(table) && deletes.count > 0)
    steps.assumeNone(finder.staged(deletes, `NOT ${keepsRowids} AND ${none(finder.lookUp())}`), renumbered);
  if (rows.hasKeylessInserts && !rows.isRemade && !isVirtual(table)) yield* checkCopies(steps, rows, tracked);
  if (updates.count === 0) return;

  const compared = yield* compareMarks(steps, rows, tracked);
  const key = stagedKeyNames(table).map((name) => `c.${name} IS s.${name}`);
  const unless = (condition: string) =>
    finder.staged(
      updates,
      `s.${TELLING} NOT NULL AND ${none(`SELECT 1 FROM ${compared} c\n  WHERE ${key.join(' AND ')} AND (${condition})`)}`,
    );
  if (isKeyless(table)) steps.assumeNone(unless(`${keepsRowids} OR litetap_same = ${marks.all}`), renumbered);
  steps.assumeNone(
    unless(isSameRow(rows, marks, compared, keepsRowids)),
    `in table ${shown(table.name)}, a row that the script updates has changed so much since that it may be another; make the script again`,
  );
}

/**
 * Makes a table of each known state of the updated rows and the witnesses, and gives its name. Its `litetap_same` is the
 * set of marks that the row under that key still has, or NULL if there is no such row.
 */
async function* compareMarks(steps: Steps, rows: StagedRows, tracked: TrackedTable): Lines<string> {
  const { marks } = tracked;
  const { table } = marks;
  const key = stagedKeyNames(table);
  const known = new Stage(steps, `recognise in ${table.name}`, [...key, ...markNames(marks)]);
  const undone = rows.sourcesOf(rows.changedColumns);
  const valuesOf = (row: TableRow) => [...stagedKey(table, row), ...stagedMarks(marks, row, undone)];
  const witnesses =
    reusesKeys(table) && marks.columns.length > 0
      ? [await lastRows(tracked.start, WITNESSES), await tracked.lastRows(WITNESSES)].flat().map(valuesOf)
      : [];
  for (const values of new Map(witnesses.map((each) => [steps.list(each), each])).values())
    yield* known.add(values);
  for (const row of tracked.edited.values()) yield* known.add(valuesOf(row));

  const states = [rows.updates, ...(known.count > 0 ? [known] : [])].map(
    (stage) => `SELECT ${known.columns.join(', ')} FROM ${stage.name} WHERE ${TELLING} NOT NULL`,
  );
  const same = eachMark(marks, (staged, live, bit) => `${bit} * (s.${staged} IS ${live} COLLATE BINARY)`);
  const live = `(SELECT ${same.join(' + ') || 0} FROM ${inMain(table)} t WHERE ${rows.finder.match})`;
  const name = steps.temporary(`compare in ${table.name}`);
  steps.add(
    `CREATE TEMP TABLE ${name} AS SELECT s.*, ${orNull(marks, live)} AS litetap_same\n  FROM (${states.join('\n  UNION ALL ')}) s;`,
    indexOn(name, key),
  );
  return `temp.${name}`;
}

/** A condition on a row `c` of `compared`. */
function isSameRow(rows: StagedRows, marks: Marks, compared: string, keepsRowids: string): string {
  const { table } = marks;
  const [key] = stagedKeyNames(table);
  const isRecognised = `(litetap_same = ${marks.all} OR litetap_same & ${TELLING})`;
  const isEdit = [`${TELLING} & (${TELLING} - 1) = 0`];
  if (reusesKeys(table))
    isEdit.push(`c.${key} < (SELECT max(${key}) FROM ${compared} WHERE ${isRecognised})`);
  const isNowhereElse = (staged: string, live: string, bit: number) =>
    `(${TELLING} <> ${bit} OR ${orNull(marks, `c.${staged} IN (SELECT ${live} FROM ${inMain(table)})`)} IS NOT 1)`;
  isEdit.push(...eachMark(marks, isNowhereElse));
  // Outside a VACUUM or a rebuild, only a delete and an insert give a row another rowid.
  const ifMoved =
    hasHiddenRowid(table) && !isKeyedByRowid(table)
      ? `\n  WHEN EXISTS (${rows.finder.lookUp(`t.${rows.rowid} <> c.${ROWID}`)}) THEN ${isRecognised} AND NOT ${keepsRowids}`
      : '';
  return `CASE WHEN litetap_same IS NULL THEN 1${ifMoved}\n  WHEN ${isRecognised} THEN 1 ELSE ${isEdit.join('\n    AND ')} END`;
}

function eachMark(marks: Marks, make: (staged: string, live: string, bit: number) => string): string[] {
  return namesOf(marks.table, marks.columns).map((live, i) => make(markName(i), live, 2 ** i));
}

/** In `expression`, the bare name of a mark whose column has been dropped since is NULL, and not an error. */
function orNull(marks: Marks, expression: string): string {
  const fallbacks = eachMark(marks, (_, live) => `NULL AS ${live}`);
  return fallbacks.length > 0 ? `(SELECT ${expression} FROM (SELECT ${fallbacks.join(', ')}))` : expression;
}

/** Nothing stops a row without a key from being inserted twice. So there must be no more copies of it than at the start. */
async function* checkCopies(steps: Steps, { inserts, finder }: StagedRows, tracked: TrackedTable): Lines {
  const { table } = finder;
  const found = new Map<number, [values: TableRow['values'], count: bigint]>();
  for await (const row of readRows(tracked.start)) {
    const digest = digestOf(row);
    if (tracked.inserted.has(digest))
      found.set(digest, [row.detached().values, (found.get(digest)?.[1] ?? 0n) + 1n]);
  }
  const names = namesOf(table);
  const copies = new Stage(steps, `copies in ${table.name}`, [...names, 'litetap_count'], names);
  yield* copies.create();
  for (const [values, count] of found.values()) yield* copies.add([...values, count]);
  const isCopy = [...names.map((name) => `s.${name} IS +t.${name}`), sameColumns(names)].join(' AND ');
  const line = `(SELECT min(${WANTED_ROWID}) FROM ${inserts.name} s WHERE ${isCopy})`;
  steps.add(indexOn(inserts.bareName, names));
  steps.assumeNone(
    `${finder.live(`${line} NOT NULL`)}\n  GROUP BY ${line}
  HAVING count(*) > coalesce((SELECT litetap_count FROM ${copies.name} s WHERE ${isCopy}), 0)`,
    `in table ${shown(table.name)}, a row that the script inserts is there already, as after an earlier run of it`,
  );
}
