// The statements that apply one table's staged rows.

import { quoteName, quoteText } from '../sqlite/quoting.js';
import { hasHiddenRowid, isVirtual, type Table } from '../sqlite/schema/model.js';
import { updatedValue } from './row-checks.js';
import { listOf, namesOf, ROWID, RowFinder, WANTED_ROWID } from './row-finder.js';
import type { StagedRows } from './staged-rows.js';
import { inMain, none, type Steps, shown } from './steps.js';

/** For a row whose rowid a later one has taken. */
const GIVEN_ROWID = 'litetap_given_rowid';

export class RowWriter {
  /** Queries for the `wanted` and `given` rowids of rows that could not have their own. */
  readonly displaced: string[] = [];
  readonly #steps: Steps;
  readonly #rows: StagedRows;
  readonly #fills: ReadonlyMap<string, string>;
  /** Where rows wait while their table is made anew, or while they trade unique values. */
  #held: string | undefined;

  /** `fills` has the value for each column that was added since and needs one, by its name. */
  constructor(steps: Steps, rows: StagedRows, fills: ReadonlyMap<string, string> = new Map()) {
    this.#fills = fills;
    this.#steps = steps;
    this.#rows = rows;
  }

  /** Before the table is dropped. The copy has the new columns, but no constraints that its rows may not meet yet. */
  hold(): void {
    const [steps, rows] = [this.#steps, this.#rows];
    const { old, new: next, renumbered, deletes } = rows;
    if (!old || !next || !rows.keepsRows || !(rows.isRemade || rows.takesRowsOut)) return;
    const { finder, rowid } = rows;
    const values = next.columns.map((column, position) => {
      const source = rows.diff.mapping?.sources[position] ?? -1;
      return source < 0 ? steps.literal(column.default) : `t.${namesOf(old, [source])}`;
    });
    const was = hasHiddenRowid(old) ? `t.${rowid}` : 'NULL';
    const wanted =
      renumbered.count > 0
        ? `coalesce((SELECT ${WANTED_ROWID} FROM ${renumbered.name} s WHERE ${finder.matchStaged}), ${was})`
        : was;
    const from = `FROM ${inMain(old)} t WHERE ${rows.isRemade ? finder.notAmong(deletes) : this.#takenOut(finder)}`;
    const name = steps.temporary(`hold ${old.name}`);
    this.#held = `temp.${name}`;
    steps.add(
      `CREATE TEMP TABLE ${name} (${[...namesOf(next), ROWID, WANTED_ROWID, GIVEN_ROWID].join(', ')});`,
      `INSERT INTO ${this.#held} SELECT ${[...values, was, wanted].join(', ')}, NULL ${from};`,
    );
    steps.verify(
      `(SELECT count(*) FROM ${this.#held}) = (SELECT count(*) ${from})`,
      `the rows of table ${shown(old.name)} could not be copied`,
    );
  }

  /** Deletes go first and inserts last, so that no unique value is ever there twice. */
  write(): void {
    const rows = this.#rows;
    const table = rows.new;
    if (!table || !(rows.isWritten || this.#held)) return;
    this.#steps.add(`-- Write the rows of ${shown(table.name)}.`);
    if (!rows.isRemade) {
      const finder = new RowFinder(table, rows.rowid);
      const doomed = [
        rows.deletes.count > 0 ? finder.among(rows.deletes.name) : [],
        this.#held ? this.#takenOut(finder) : [],
      ].flat();
      if (doomed.length > 0) this.#delete(finder, doomed.join(' OR '));
    }
    if (rows.updates.count > 0) this.#update(table);
    if (this.#held) this.#putBack(table, this.#held);
    if (rows.inserts.count > 0) this.#insert(table);
  }

  #takenOut(finder: RowFinder): string {
    const { updates, renumbered, uniqueChanges, changedColumns } = this.#rows;
    if (this.#rows.vectors) return finder.among(updates.name);
    const { columns, unique } = finder.table;
    const names = columns.filter((_, i) => unique.has(i) && changedColumns.has(i)).map(({ name }) => name);
    const traded = `(SELECT * FROM ${updates.name} WHERE litetap_column IN (${this.#steps.list(names)}))`;
    return [
      uniqueChanges > 0 ? finder.among(traded) : [],
      renumbered.count > 0 ? finder.among(renumbered.name) : [],
    ]
      .flat()
      .join(' OR ');
  }

  #delete(finder: RowFinder, condition: string): void {
    const { table } = finder;
    if (!this.#steps.isForced && !isVirtual(table)) this.#checkLaterColumns(finder, condition);
    this.#steps.write(`DELETE FROM ${inMain(table)} AS t WHERE ${condition};`);
    this.#steps.verify(
      none(`SELECT 1 FROM ${inMain(table)} t WHERE ${condition}`),
      `rows of table ${shown(table.name)} could not be deleted`,
    );
  }

  /**
   * Columns that were added since cannot be named here. So the rows are put back once with only the known ones: if
   * they then are as they were, the later columns held nothing but their defaults.
   */
  #checkLaterColumns(finder: RowFinder, condition: string): void {
    const [steps, { rowid }, { table }] = [this.#steps, this.#rows, finder];
    const [own, staged] = hasHiddenRowid(table) ? [[rowid], [ROWID]] : [[], []];
    const whole = `SELECT ${own.map(() => `t.${rowid} AS ${ROWID}, `)}t.* FROM ${inMain(table)} t`;
    const query = `${whole}\n  WHERE ${hasLaterColumns(steps, table)} AND (${condition})`;
    const name = steps.keep(`try deleting from ${table.name}`, query);
    const [tried, known] = [finder.among(name), namesOf(table)];
    steps.write(
      `DELETE FROM ${inMain(table)} AS t WHERE ${tried};`,
      `INSERT OR IGNORE INTO ${inMain(table)} (${[...own, ...known].join(', ')}) SELECT ${listOf('s', [...staged, ...known])} FROM ${name} s;`,
    );
    steps.verify(
      none(`SELECT * FROM ${name} EXCEPT ${whole} WHERE ${tried}`),
      `in table ${shown(table.name)}, a row that the script removes has a value in a column that was added since`,
    );
  }

  #update(table: Table): void {
    const [steps, rows] = [this.#steps, this.#rows];
    const { updates, changedColumns } = rows;
    const staged = { table: rows.old as Table, sources: rows.diff.mapping?.sources ?? [] };
    const columns = [...changedColumns].map(
      (position) => [table.columns[position]?.name ?? '', namesOf(table, [position]).join()] as const,
    );
    const value = updatedValue(steps, columns);
    const apply = (target: string, finder: RowFinder, rowsIn: string, narrowing = '') => {
      const isStaged = `FROM ${updates.name} s WHERE ${finder.matchStaged}`;
      const assignments = columns.map(([name, live]) => {
        const query = `SELECT s.litetap_new ${isStaged} AND s.litetap_column = ${steps.literal(name)}`;
        return `${live} = CASE WHEN EXISTS (${query}) THEN (${query}) ELSE t.${live} END`;
      });
      steps.write(
        `UPDATE${steps.orAbort} ${target} AS t SET\n  ${assignments.join(',\n  ')}\n  WHERE ${narrowing}EXISTS (SELECT 1 ${isStaged});`,
      );
      steps.verify(
        none(`SELECT 1 FROM ${rowsIn} WHERE s.litetap_new IS NOT ${value}`),
        `rows of table ${shown(table.name)} could not be updated`,
      );
    };
    const [live, held] = [new RowFinder(table, rows.rowid), new RowFinder(table, ROWID, staged)];
    if (!rows.isRemade && !rows.vectors)
      apply(inMain(table), live, live.join(updates.name), `${live.among(updates.name)} AND `);
    if (this.#held)
      apply(this.#held, held, `${this.#held} t CROSS JOIN ${updates.name} s ON ${held.matchStaged}`);
  }

  #putBack(table: Table, held: string): void {
    const [steps, rows] = [this.#steps, this.#rows];
    if (rows.renumbered.count > 0) {
      const isKept = `${WANTED_ROWID} IN (SELECT ${ROWID} FROM ${held} WHERE ${ROWID} = ${WANTED_ROWID})`;
      this.#displace(
        table,
        held,
        `${WANTED_ROWID} IS NOT ${ROWID} AND (${isKept} OR ${this.#isTaken(table)})`,
      );
    }
    this.#copy(table, held, `coalesce(s.${GIVEN_ROWID}, s.${WANTED_ROWID})`);
    const finder = new RowFinder(table, rows.rowid);
    const isWhole = rows.isRemade
      ? `(SELECT count(*) FROM ${inMain(table)}) = (SELECT count(*) FROM ${held})`
      : none(`SELECT 1 FROM ${held} s WHERE ${none(finder.lookUp())}`);
    steps.verify(
      isWhole,
      `the rows of table ${shown(table.name)} do not all fit it: a later one breaks a constraint`,
    );

    for (const [position, column] of table.columns.entries()) {
      const was = rows.old?.columns[rows.diff.mapping?.sources[position] ?? -1];
      if (!was || was.affinity === column.affinity) continue;
      const [name] = namesOf(table, [position]);
      const back = ['text', 'real', 'integer'].map(
        (type) => `WHEN '${type}' THEN +s.${name} = +CAST(t.${name} AS ${type}) COLLATE BINARY`,
      );
      steps.assumeNone(
        `SELECT ${finder.label('s')} FROM ${held} s WHERE typeof(s.${name}) IN ('text', 'real', 'integer')\n  AND ${none(finder.lookUp(`(+s.${name} = +t.${name} COLLATE BINARY OR CASE typeof(s.${name}) ${back.join(' ')} END)`))}`,
        `in table ${shown(table.name)}, a later value of ${shown(column.name)} does not survive the change of its type`,
      );
    }
  }

  #insert(table: Table): void {
    const [steps, { inserts, rowid }] = [this.#steps, this.#rows];
    let id = `s.${WANTED_ROWID}`;
    if (hasHiddenRowid(table) && !isVirtual(table) && this.#rows.keepsRows) {
      steps.add(`ALTER TABLE ${inserts.name} ADD COLUMN ${GIVEN_ROWID};`);
      this.#displace(table, inserts.name, this.#isTaken(table));
      id = `coalesce(s.${GIVEN_ROWID}, ${id})`;
    }
    if (!this.#rows.isRemade && !isVirtual(table)) this.#checkRequiredColumns(table);
    this.#copy(table, inserts.name, id, this.#fills);
    const names = namesOf(table);
    const isSame = `(${listOf('+t', names)}) IS (${listOf('s', names)})`;
    const isThere = hasHiddenRowid(table)
      ? `SELECT 1 FROM ${inMain(table)} t WHERE t.${rowid} = ${id} AND ${isSame}`
      : new RowFinder(table, rowid).lookUp(isSame);
    steps.verify(
      none(`SELECT 1 FROM ${inserts.name} s WHERE ${none(isThere)}`),
      `rows could not be inserted into table ${shown(table.name)}: a later row or constraint is in their way`,
    );
  }

  /** Only for a better message: the insert would fail anyway. */
  #checkRequiredColumns(table: Table): void {
    const steps = this.#steps;
    steps.verifyNone(
      `SELECT ${quoteText(`added since: ${shown(table.name)}, column `)} || name FROM pragma_table_info(${steps.literal(table.name)}, 'main')
  WHERE "notnull" AND dflt_value IS NULL AND NOT pk AND name COLLATE NOCASE NOT IN (${steps.list([...table.names, ...this.#fills.keys()])})
  AND EXISTS (SELECT 1 FROM ${this.#rows.inserts.name})`,
      `table ${shown(table.name)} has a later column that is NOT NULL and has no default, so the old rows need a value for it: make the script again with --fill TABLE.COLUMN=VALUE`,
    );
  }

  #isTaken(table: Table): string {
    return `${WANTED_ROWID} IN (SELECT t.${this.#rows.rowid} FROM ${inMain(table)} t)`;
  }

  /** Gives the staged rows that meet `condition` rowids beyond all others. */
  #displace(table: Table, stage: string, condition: string): void {
    const { rowid } = this.#rows;
    const last = `max((SELECT coalesce(max(t.${rowid}), 0) FROM ${inMain(table)} t), (SELECT max(${WANTED_ROWID}) FROM ${stage}))`;
    this.#steps.add(`UPDATE ${stage} SET ${GIVEN_ROWID} = ${rowid} + ${last}\n  WHERE ${condition};`);
    this.displaced.push(
      `SELECT ${WANTED_ROWID} AS wanted, ${GIVEN_ROWID} AS given FROM ${stage} WHERE ${GIVEN_ROWID} NOT NULL`,
    );
  }

  #copy(table: Table, stage: string, id: string, fills: ReadonlyMap<string, string> = new Map()): void {
    const names = namesOf(table);
    // sqlite-vec takes a bare blob for floats.
    const values = names.map((name, i) => {
      const column = this.#rows.vectors?.columns.find((each) => each.name === table.columns[i]?.name);
      return column?.kind === 'vector' && column.element !== 'float32'
        ? `vec_${column.element}(s.${name})`
        : `s.${name}`;
    });
    const isHidden = hasHiddenRowid(table);
    const into = `${inMain(table)} (${[...names, ...[...fills.keys()].map(quoteName), ...(isHidden ? [this.#rows.rowid] : [])].join(', ')})`;
    // A row without a rowid gets the next that is free, so it waits until the others have theirs.
    const order =
      isHidden && this.#rows.old && !hasHiddenRowid(this.#rows.old) ? ` ORDER BY ${id} IS NULL` : '';
    this.#steps.write(
      `INSERT${this.#steps.orAbort} INTO ${into} SELECT ${[...values, ...fills.values()].join(', ')}${isHidden ? `, ${id}` : ''} FROM ${stage} s${order};`,
    );
  }
}

export function hasLaterColumns(steps: Steps, { name, columns }: Table): string {
  return `(SELECT count(*) FROM pragma_table_info(${steps.literal(name)}, 'main')) > ${columns.length}`;
}
