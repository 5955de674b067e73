// Follows the rows that a script writes through the replica's later history. That shows what no state can: a row that
// was deleted and made again, a value that went away and came back, a table that was renumbered or redefined.
import { formatTxid } from '../../base/txid.js';
import type { Comparison, RowDifference, TableDiff } from '../../history/compare/comparison.js';
import { sourcesByName } from '../../history/compare/mapping.js';
import type { Located, TableRow } from '../../history/compare/rows.js';
import { escapeLine } from '../../output/escape.js';
import { literal } from '../../sqlite/literals.js';
import type { Table } from '../../sqlite/schema/model.js';
import { isIdentical } from '../../sqlite/stored-values.js';
import {
  digestOf,
  isKeyless,
  lastRows,
  type Marks,
  projection,
  type RowId,
  reusesKeys,
  rowId,
  rowsBackwards,
} from '../identity/marks.js';
import { shown } from '../steps.js';

const ROWS_NAMED = 5;
const NO_COLUMNS: readonly number[] = [];

/** Why the script must not write a row, or one column of it. */
export interface Conflict {
  readonly row: TableRow;
  /** A position among the table's columns, or undefined for the whole row. */
  readonly column?: number;
  readonly reason: string;
}

/** A row in both states of a step, with its values in the order of the tracked table's columns. */
interface Edit {
  readonly was: TableRow;
  readonly is: TableRow;
}

export class TrackedTable {
  readonly conflicts = new Map<string, Conflict>();
  /** Rows that the script inserts, and that have been in the table again. */
  readonly returned = new Map<number, Conflict>();
  /** The digests of the rows that it inserts. */
  readonly inserted = new Set<number>();
  /** The newest state of each row that the script updates, if it has been edited. */
  readonly edited = new Map<RowId, TableRow>();
  /** Why its rows could not be followed any further. */
  problem: string | undefined;
  hasCounterLowered = false;
  /** If so, the highest rowid that a later row has been given. */
  highestRowid = 0n;
  /** The table in the last state that was read. */
  #newest: Located;
  #wasRenumbered = false;
  /** As it is where the script starts. */
  readonly #table: Table;
  readonly #isUndo: boolean;
  /** For each row, the columns that the script updates. */
  readonly #updated = new Map<RowId, readonly number[]>();
  readonly #columnLists = new Map<string, readonly number[]>();
  readonly #deleted = new Set<RowId>();
  /** Tracked rows that were deleted, and whose key no row has now. */
  readonly #gone = new Set<RowId>();

  /** A script that goes forward meets its rows' old values only because they came back, so that is no conflict. */
  constructor(
    readonly start: Located,
    readonly marks: Marks,
    isUndo: boolean,
  ) {
    this.#newest = start;
    this.#table = start.table;
    this.#isUndo = isUndo;
  }

  /** The last rows of the newest state. */
  async lastRows(count: number): Promise<TableRow[]> {
    return (await lastRows(this.#newest, count)).map(this.#reader(this.#newest.table));
  }

  /** That of the newest state in which its rows are known to have their rowids still. */
  get schemaVersion(): number | undefined {
    return this.#wasRenumbered ? undefined : this.#newest.snapshot.header.schemaCookie;
  }

  get name(): string {
    return this.#table.name;
  }

  get isWorthFollowing(): boolean {
    return (
      this.hasCounterLowered ||
      this.#updated.size + this.#deleted.size > 0 ||
      (this.#isUndo && this.inserted.size > 0)
    );
  }

  /** What the user should know before running the script. A row that has gone is in nobody's way. */
  get warning(): string | undefined {
    const rows = [...this.conflicts.values(), ...this.returned.values()].filter(
      ({ row }) => !this.#gone.has(rowId(this.#table, row)),
    );
    const named = rows.slice(0, ROWS_NAMED).map(({ row, reason }) => `${this.#label(row)} ${reason}`);
    const more = rows.length > ROWS_NAMED ? `, and ${rows.length - ROWS_NAMED} more` : '';
    const cause =
      this.problem ?? (named.length > 0 && `in table ${shown(this.name)}, ${named.join(', ')}${more}`);
    return cause && this.#isUndo ? `the script may stop on the live database: ${cause}` : undefined;
  }

  get hasFindings(): boolean {
    return this.conflicts.size > 0 || this.returned.size > 0 || !!this.problem || this.highestRowid > 0n;
  }

  /** For each staged row, with the old positions of the columns that change. */
  track({ old, new: next, changed }: RowDifference, columns: readonly number[]): void {
    if (!old && next) this.inserted.add(digestOf(next));
    else if (old && !next && this.#isUndo) this.#deleted.add(rowId(this.#table, old));
    else if (old && changed.length > 0) {
      if (!this.#columnLists.has(columns.join())) this.#columnLists.set(columns.join(), columns);
      this.#updated.set(rowId(this.#table, old), this.#columnLists.get(columns.join()) ?? columns);
    }
  }

  /** For a row that the script does not write, of which only its deletion matters. */
  trackKey(rowid: bigint): void {
    this.#updated.set(rowid, NO_COLUMNS);
  }

  async follow(step: Comparison): Promise<void> {
    if (this.problem) return;
    const { schemas, snapshots } = step;
    const [old, next] = [schemas.old, schemas.new].map((schema) => schema.find('table', this.name));
    const diff = await step.table({ old, new: next });
    const when = `at txid:${formatTxid(snapshots.new.view.txid)}`;
    const redefinition = this.#redefinition(diff);
    if (redefinition || !diff.old || !diff.new) {
      this.problem = `${redefinition} ${when}`;
      return;
    }
    this.#newest = diff.new;
    const mayRenumber = snapshots.old.header.schemaCookie !== snapshots.new.header.schemaCookie;
    const [before, after] = [this.#reader(diff.old.table), this.#reader(diff.new.table)];
    const doubtful: Edit[] = [];
    /** The rowids of rows that are gone or are not recognised, tracked or not. */
    const unproven = new Set<bigint>();
    for await (const row of diff.allRows()) {
      const [was, is] = [row.old && before(row.old), row.new && after(row.new)];
      const isMoved = was?.rowid !== is?.rowid;
      if (!isMoved && row.changed.length === 0) continue;
      if (is) this.#noteArrival(is, row, when);
      if (!was) continue;
      const id = rowId(this.#table, was);
      const likeness = is && this.marks.compare(was, is, this.#updated.get(id));
      if (likeness !== 'recognised') unproven.add(was.rowid);
      if (!this.#updated.has(id) && !this.#deleted.has(id)) continue;

      // Outside a VACUUM or a rebuild, only a delete and an insert give a row another rowid.
      const isReplaced = isKeyless(this.#table)
        ? !is || isMoved || (mayRenumber && this.marks.same(was, is) !== this.marks.all)
        : isMoved && (!mayRenumber || likeness !== 'recognised');
      this.#wasRenumbered ||= isKeyless(this.#table) && mayRenumber && isReplaced;
      if (!is) this.#gone.add(id);
      if (!is) this.#refuse(was, `was deleted ${when}, and its key has been taken again`);
      else if (isReplaced || likeness === 'replaced') this.#refuse(was, mayBeAnother(when));
      else if (likeness === 'doubtful') doubtful.push({ was, is });
      if (is) this.#noteEdit({ was, is }, row.changed.length > 0, when);
    }
    for (const { was } of await this.#unexplained(doubtful, diff, unproven))
      this.#refuse(was, mayBeAnother(when));
  }

  #redefinition({ old, new: next, mapping }: TableDiff): string | undefined {
    const table = `table ${shown(this.#table.name)}`;
    if (!old || !next || !mapping) return `${table} was dropped or renamed`;
    if (!mapping.sameKey) return `${table} was given another key`;
    const [was, is] = [sourcesByName(old.table, this.#table), sourcesByName(next.table, this.#table)];
    const used = [...this.#table.key.map((part) => part.column), ...[...this.#columnLists.values()].flat()];
    const lost = used.find((column) => mapping.sources[is[column] ?? -1] !== was[column]);
    if (lost === undefined) return undefined;
    return `column ${shown(this.#table.columns[lost]?.name ?? '')} of ${table} was dropped or renamed`;
  }

  #noteArrival(is: TableRow, { old }: RowDifference, when: string): void {
    if (!old) this.#gone.delete(rowId(this.#table, is));
    if (!old && this.hasCounterLowered && is.rowid > this.highestRowid) this.highestRowid = is.rowid;
    // A row without a key may have an older twin, which is edited or moved like any other row.
    if (!this.#isUndo || this.inserted.size === 0 || (old && isKeyless(this.#table))) return;
    const digest = digestOf(is);
    if (this.inserted.has(digest) && !this.returned.has(digest))
      this.returned.set(digest, { row: is, reason: `was put back ${when}` });
  }

  #noteEdit({ was, is }: Edit, isChanged: boolean, when: string): void {
    const id = rowId(this.#table, was);
    if (this.#updated.has(id)) this.edited.set(id, is);
    else if (isChanged) this.#refuse(was, `was changed ${when}`);
    for (const column of (this.#isUndo && this.#updated.get(id)) || [])
      if (!isIdentical(was.values[column] ?? null, is.values[column] ?? null))
        this.#refuse(was, `was changed ${when}`, column);
  }

  /** Those of the doubtful rows that cannot be taken for edits. */
  async #unexplained(doubtful: Edit[], diff: TableDiff, unproven: ReadonlySet<bigint>): Promise<Edit[]> {
    if (doubtful.length === 0 || !diff.old || !diff.new) return [];
    const marks = this.marks;
    let safeBelow = reusesKeys(this.#table) ? -(2n ** 63n) : 2n ** 63n;
    if (reusesKeys(this.#table))
      for await (const { rowid } of rowsBackwards(diff.old)) {
        if (unproven.has(rowid)) continue;
        safeBelow = rowid;
        break;
      }
    const lostMark = ({ was }: Edit) => {
      const bit = marks.telling(was, this.#updated.get(rowId(this.#table, was)));
      return bit ? marks.fingerprint(was, bit) : undefined;
    };
    const stillLost = new Set(doubtful.map(lostMark));
    const read = this.#reader(diff.new.table);
    for await (const row of diff.rows())
      for (let bit = 1; row.new && bit <= marks.all; bit *= 2)
        stillLost.delete(marks.fingerprint(read(row.new), bit));
    return doubtful.filter((edit) => edit.was.rowid >= safeBelow || !stillLost.has(lostMark(edit)));
  }

  #refuse(row: TableRow, reason: string, column?: number): void {
    const id = `${column} ${rowId(this.#table, row)}`;
    if (!this.conflicts.has(id)) this.conflicts.set(id, { row, column, reason });
  }

  /** Gives a row of `table`, a later state of ours, our columns. */
  #reader(table: Table): (row: TableRow) => TableRow {
    return projection(sourcesByName(table, this.#table));
  }

  #label({ rowid, values }: TableRow): string {
    const { key, columns } = this.#table;
    const { encoding } = this.#newest.snapshot.header;
    const parts = key.map(
      ({ column }) => `${shown(columns[column]?.name ?? '')}=${literal(values[column] ?? null, encoding)}`,
    );
    return escapeLine(parts.join(' ')) || `rowid=${rowid}`;
  }
}

const mayBeAnother = (when: string) => `may be another row since the changes ${when}`;
