// The rule of a script: it writes a row only if that is still the row that it means, and nothing has happened to what
// it replaces. What the replica holds is read when the script is made. What comes after that, the script must prove.
import { ignore } from '../base/async.js';
import { Comparison } from '../history/compare/comparison.js';
import type { Located } from '../history/compare/rows.js';
import { DiffSnapshot } from '../history/compare/snapshot.js';
import { IdentityCheck } from './identity/checks.js';
import { CopyCheck } from './identity/copies.js';
import { ConflictCheck } from './later/conflicts.js';
import { describeState, followLater, isUndo } from './later/history.js';
import { evidenceOfStart } from './later/start-proof.js';
import { TrackedTable } from './later/tracked-table.js';
import type { RowListener, StagedRows } from './staged-rows.js';
import type { Steps } from './steps.js';

/** Of one table that keeps its rows. */
interface Proof {
  readonly tracked: TrackedTable;
  readonly identity: IdentityCheck;
  readonly copies: CopyCheck;
  readonly conflicts: ConflictCheck;
}

export class Proofs {
  readonly #steps: Steps;
  readonly #comparison: Comparison;
  readonly #tables = new Map<StagedRows, Proof>();
  /** A condition: nothing that the replica holds of later times has happened to this database. */
  #isAtStart = '1';

  constructor(steps: Steps, comparison: Comparison) {
    this.#steps = steps;
    this.#comparison = comparison;
  }

  /** Gives the function that is to hear of each of the table's staged rows. */
  watch(rows: StagedRows): RowListener {
    const [steps, { marks }] = [this.#steps, rows];
    if (!marks) return ignore;
    const tracked = new TrackedTable(rows.diff.old as Located, marks, isUndo(this.#comparison));
    const copies = new CopyCheck(steps, rows);
    this.#tables.set(rows, {
      tracked,
      copies,
      identity: new IdentityCheck(steps, rows, marks, tracked),
      conflicts: new ConflictCheck(steps, rows, marks.table, tracked),
    });
    return (row) => {
      copies.note(row);
      if (!row.new && row.old) tracked.trackDelete(row.old);
      else if (!row.old && row.new && !rows.isRemade) tracked.trackInsert(row.new);
      else if (row.old && row.changed.length > 0) tracked.trackUpdate(row.old, rows.sourcesOf(row.changed));
    };
  }

  /** After the rows. `isWanted` picks further tables whose later rowids matter. */
  async *lines(isWanted: (rows: StagedRows) => boolean): AsyncGenerator<string, void> {
    for (const rows of this.#tables.keys()) if (!rows.isWritten && !isWanted(rows)) this.#tables.delete(rows);
    yield* this.#readLater(isWanted);
    for (const [rows, { identity, copies, conflicts }] of this.#tables) {
      yield* rows.expectUpdated();
      yield* identity.lines();
      yield* copies.lines();
      yield* conflicts.lines();
    }
  }

  check(rows: StagedRows): void {
    const proof = this.#tables.get(rows);
    proof?.identity.check();
    proof?.copies.check();
    proof?.conflicts.check(this.#isAtStart);
  }

  /** An expression for the highest rowid that the table is known to have given to a later row. */
  highestRowid(rows: StagedRows): string {
    const highest = this.#tables.get(rows)?.tracked.highestRowid;
    return highest ? `CASE WHEN ${this.#isAtStart} THEN 0 ELSE ${highest} END` : '0';
  }

  async *#readLater(isWanted: (rows: StagedRows) => boolean): AsyncGenerator<string, void> {
    const tracked = [...this.#tables].flatMap(([rows, { tracked }]) =>
      tracked.hasRows || isWanted(rows) ? tracked : [],
    );
    if (tracked.length === 0) return;
    const { head, warnings } = await followLater(this.#comparison, tracked);
    yield `-- The backup was read up to ${describeState(head)} for what came later.`;
    for (const warning of [...warnings, ...tracked.flatMap((each) => each.warning ?? [])])
      yield this.#steps.warning(warning);
    const deciding = [...this.#tables].filter(
      ([rows, { tracked }]) => tracked.hasFindings || (isWanted(rows) && tracked.highestRowid > 0n),
    );
    if (deciding.length > 0)
      yield* this.#proveStart(
        head,
        deciding.map(([, proof]) => proof.tracked.name),
      );
  }

  async *#proveStart(head: DiffSnapshot, tables: string[]): AsyncGenerator<string, void> {
    const [steps, { old: start }] = [this.#steps, this.#comparison.snapshots];
    const old = await DiffSnapshot.of(start.replica, start.view, start);
    const evidence = await evidenceOfStart(steps, await Comparison.of({ old, new: head }, { tables }));
    // With no evidence either way, an undo is taken to be for the live database, and a forward script for a copy.
    const condition = evidence.join('\n  AND ') || String(Number(!isUndo(this.#comparison)));
    const name = steps.temporary('litetap_start');
    yield `CREATE TEMP TABLE ${name} AS SELECT ${condition} AS is_at_start;`;
    this.#isAtStart = `(SELECT is_at_start FROM temp.${name})`;
  }
}
