// The script's proof that each row which it updates is the one that it means: the rule in marks.ts, as SQL.
import { hasHiddenRowid } from '../../sqlite/schema/model.js';
import type { TrackedTable } from '../later/tracked-table.js';
import { namesOf, ROWID, RowFinder, stagedKey, stagedKeyNames } from '../row-finder.js';
import { markName, markNames, type StagedRows, stagedMarks, TELLING } from '../staged-rows.js';
import { indexOn, inMain, none, Stage, type Steps, shown } from '../steps.js';
import { isKeyedByRowid, isKeyless, lastRows, type Marks, reusesKeys } from './marks.js';

/** How many of a table's last rows are staged. While one of them is there, no lower key has been handed out again. */
const WITNESSES = 4;

export class IdentityCheck {
  readonly #steps: Steps;
  readonly #rows: StagedRows;
  readonly #marks: Marks;
  readonly #tracked: TrackedTable;
  readonly #finder: RowFinder;
  /** The marks of the witnesses, and the newest marks of updated rows that have been edited since. */
  readonly #known: Stage;

  constructor(steps: Steps, rows: StagedRows, marks: Marks, tracked: TrackedTable) {
    const { table } = marks;
    this.#steps = steps;
    this.#rows = rows;
    this.#marks = marks;
    this.#tracked = tracked;
    this.#finder = new RowFinder(table, rows.rowid);
    this.#known = new Stage(steps, `recognise in ${table.name}`, [
      ...stagedKeyNames(table),
      ...markNames(marks),
    ]);
  }

  async *lines(): AsyncGenerator<string, void> {
    const [{ updates, diff, changedColumns }, marks, tracked] = [this.#rows, this.#marks, this.#tracked];
    if (updates.count === 0 || !diff.old) return;
    const undone = this.#rows.sourcesOf(changedColumns.keys());
    const witnesses =
      reusesKeys(marks.table) && marks.columns.length > 0
        ? [await lastRows(diff.old, WITNESSES), await tracked.lastRows(WITNESSES)].flat()
        : [];
    const said = new Set<string>();
    for (const row of [...witnesses, ...tracked.edited.values()]) {
      const values = [...stagedKey(marks.table, row), ...stagedMarks(marks, row, undone)];
      const text = this.#steps.list(values);
      if (!said.has(text)) yield* this.#known.add(values);
      if (witnesses.includes(row)) said.add(text);
    }
  }

  check(): void {
    const [steps, { updates, deletes }, finder] = [this.#steps, this.#rows, this.#finder];
    const { table } = finder;
    const renumbered = `table ${shown(table.name)} has no primary key, and its rowids have changed since, as a VACUUM may do`;
    if (isKeyless(table) && deletes.count > 0)
      steps.assumeNone(
        `SELECT ${finder.label('s')} FROM ${deletes.name} s WHERE NOT ${this.#keepsRowids} AND ${none(finder.lookUp())}`,
        renumbered,
      );
    if (updates.count === 0) return;
    const compared = this.#compare();
    const key = stagedKeyNames(table);
    const unless = (condition: string) =>
      `SELECT ${finder.label('s')} FROM ${updates.name} s WHERE s.${TELLING} NOT NULL AND NOT EXISTS (SELECT 1 FROM ${compared} c
  WHERE ${key.map((name) => `c.${name} IS s.${name}`).join(' AND ')} AND (${condition}))`;
    if (isKeyless(table))
      steps.assumeNone(unless(`${this.#keepsRowids} OR c.litetap_same = ${this.#marks.all}`), renumbered);
    steps.assumeNone(
      unless(this.#isSameRow(compared)),
      `in table ${shown(table.name)}, a row that the script updates has changed so much since that it may be another; make the script again`,
    );
  }

  /** A condition: there has been no VACUUM or rebuild, since either one moves the schema's version. */
  get #keepsRowids(): string {
    const versions = [this.#rows.diff.old?.snapshot.header.schemaCookie, this.#tracked.schemaVersion];
    return `${this.#steps.schemaVersion} IN (${[...new Set(versions)].filter((each) => each !== undefined)})`;
  }

  /** Makes a table of each known state of a row, with the set of its marks that are the same. It is NULL if the row has gone. */
  #compare(): string {
    const [steps, marks, finder] = [this.#steps, this.#marks, this.#finder];
    const known = [this.#rows.updates, this.#known]
      .filter((stage) => stage.count > 0)
      .map(
        (stage) => `SELECT ${this.#known.columns.join(', ')} FROM ${stage.name} WHERE ${TELLING} NOT NULL`,
      );
    const same = this.#eachMark((staged, live, bit) => `${bit} * (s.${staged} IS ${live} COLLATE BINARY)`);
    const live = `SELECT ${same.join(' + ') || 0} FROM ${inMain(marks.table)} t WHERE ${finder.match}`;
    const name = steps.temporary(`compare in ${marks.table.name}`);
    steps.add(
      `CREATE TEMP TABLE ${name} AS SELECT s.*, ${this.#orNull(`(${live})`)} AS litetap_same\n  FROM (${known.join('\n  UNION ALL ')}) s;`,
      indexOn(name, stagedKeyNames(marks.table)),
    );
    return `temp.${name}`;
  }

  /** A condition on a row `c` of `compared`. */
  #isSameRow(compared: string): string {
    const [{ table, all }, finder] = [this.#marks, this.#finder];
    const isRecognised = `(litetap_same = ${all} OR litetap_same & ${TELLING})`;
    const isElsewhere = this.#eachMark(
      (staged, live, bit) =>
        `WHEN ${bit} THEN ${this.#orNull(`c.${staged} IN (SELECT ${live} FROM ${inMain(table)})`)}`,
    );
    const [key] = stagedKeyNames(table);
    const isEdit = [
      `${TELLING} & (${TELLING} - 1) = 0`,
      ...(reusesKeys(table)
        ? [`c.${key} < (SELECT max(${key}) FROM ${compared} WHERE ${isRecognised})`]
        : []),
      ...(isElsewhere.length > 0 ? [`CASE ${TELLING} ${isElsewhere.join('\n    ')} END IS NOT 1`] : []),
    ];
    // Outside a VACUUM or a rebuild, only a delete and an insert give a row another rowid.
    const isMoved =
      hasHiddenRowid(table) && !isKeyedByRowid(table)
        ? `\n  WHEN EXISTS (${finder.lookUp(`t.${this.#rows.rowid} <> c.${ROWID}`)}) THEN ${isRecognised} AND NOT ${this.#keepsRowids}`
        : '';
    return `CASE WHEN litetap_same IS NULL THEN 1${isMoved}\n  WHEN ${isRecognised} THEN 1 ELSE ${isEdit.join('\n    AND ')} END`;
  }

  #eachMark(make: (staged: string, live: string, bit: number) => string): string[] {
    const { table, columns } = this.#marks;
    return namesOf(table, columns).map((live, i) => make(markName(i), live, 2 ** i));
  }

  /** In `expression`, the bare name of a mark whose column has been dropped since is NULL, and not an error. */
  #orNull(expression: string): string {
    const fallbacks = this.#eachMark((_, live) => `NULL AS ${live}`);
    return fallbacks.length > 0 ? `(SELECT ${expression} FROM (SELECT ${fallbacks.join(', ')}))` : expression;
  }
}
