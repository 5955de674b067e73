// What a script sets besides rows and definitions: AUTOINCREMENT counters, Litestream's own counter, and the pragmas
// in the database's header.

import type { Comparison } from '../history/compare/comparison.js';
import { type Both, isRedefined, type Pair } from '../history/compare/pairing.js';
import type { DiffSnapshot } from '../history/compare/snapshot.js';
import type { SchemaObject } from '../sqlite/schema/model.js';
import { lastRows } from './identity/marks.js';
import { namesOf } from './row-finder.js';
import { smallTable } from './small-table.js';
import type { StagedRows } from './staged-rows.js';
import { inMain, type Steps, shown } from './steps.js';

/** Litestream writes to this table of its own accord, so a later value in it must not stop a script. */
export function isLitestreamCounter(pair: Pair<SchemaObject>): boolean {
  return pair.old?.name === '_litestream_seq' && !isRedefined(pair);
}

/** Sets it only where it has not moved on. */
export async function setLitestreamCounter(steps: Steps, comparison: Comparison): Promise<void> {
  const pair = comparison.objects.find(isLitestreamCounter);
  for await (const row of pair ? (await comparison.table(pair)).rows() : []) {
    const [was, is] = [row.old, row.new].map((each) =>
      each?.values.map((value) => steps.literal(value)).join(', '),
    );
    if (was && is)
      steps.write(`UPDATE main._litestream_seq SET (id, seq) = (${is}) WHERE (id, seq) IS (${was});`);
    else if (was) steps.write(`DELETE FROM main._litestream_seq WHERE (id, seq) IS (${was});`);
    else steps.write(`INSERT OR IGNORE INTO main._litestream_seq VALUES (${is});`);
  }
}

export class Counters {
  readonly #steps: Steps;
  readonly #comparison: Comparison;
  readonly #sequences: Both<Map<string, bigint>>;
  #saved: string | undefined;

  private constructor(steps: Steps, comparison: Comparison, sequences: Both<Map<string, bigint>>) {
    this.#steps = steps;
    this.#comparison = comparison;
    this.#sequences = sequences;
  }

  static async read(steps: Steps, comparison: Comparison): Promise<Counters> {
    const { old, new: next } = comparison.snapshots;
    return new Counters(steps, comparison, {
      old: await sequencesOf(old),
      new: await sequencesOf(next),
    });
  }

  /** Before anything is written: a counter goes with its table. */
  save(tables: readonly StagedRows[]): void {
    const steps = this.#steps;
    for (const [name, was, is] of this.#pragmas())
      steps.assume(`(SELECT * FROM pragma_${name}) IN (${was}, ${is})`, `PRAGMA ${name} has changed since`);
    if (
      !this.#comparison.schemas.old.find('table', 'sqlite_sequence') ||
      !tables.some((rows) => this.#needsSetting(rows))
    )
      return;
    this.#saved = steps.temporary('litetap_sequence');
    steps.add(`CREATE TEMP TABLE ${this.#saved} AS SELECT * FROM main.sqlite_sequence;`);
  }

  /** Whether its counter goes back, so that later rows may have ids beyond it. */
  isLowered(rows: StagedRows): boolean {
    const { was = 0n, is = 0n } = this.#counts(rows);
    return rows.keepsRows && rows.new?.isAutoincrement === true && is < was;
  }

  /**
   * No id is handed out twice: a counter stays at or above every id that a later row has, or is known to have had.
   * `highestRowid` gives an expression for the last of those.
   */
  async set(tables: readonly StagedRows[], highestRowid: (rows: StagedRows) => string): Promise<void> {
    const steps = this.#steps;
    for (const rows of tables.filter((each) => this.#needsSetting(each))) {
      const { was = 0n, is } = this.#counts(rows);
      const name = steps.literal(rows.new?.name);
      const past = `name = ${steps.literal(rows.old?.name)} AND seq > ${was > (is ?? 0n) ? was : (is ?? 0n)}`;
      const choices = this.#saved ? [`(SELECT seq FROM temp.${this.#saved} WHERE ${past})`] : [];
      if (this.isLowered(rows) && rows.diff.new) {
        const { table } = rows.diff.new;
        const [id] = namesOf(table, [table.key[0]?.column ?? 0]);
        // An update can give a row an id that the counter never reached.
        const [last] = await lastRows(rows.diff.new, 1);
        choices.push(`(SELECT max(id) FROM (SELECT max(${id}) AS id FROM ${inMain(table)} WHERE ${id} > ${last?.rowid ?? 0n}
  UNION ALL SELECT ${highestRowid(rows)}) WHERE id > ${is ?? 0n})`);
      }
      const wanted = `coalesce(${[...choices, is ?? 'NULL', 'NULL'].join(', ')})`;
      steps.write(
        `DELETE FROM main.sqlite_sequence WHERE name = ${name};`,
        `INSERT INTO main.sqlite_sequence SELECT ${name}, seq FROM (SELECT ${wanted} AS seq) WHERE seq NOT NULL;`,
      );
      steps.verify(
        `(SELECT seq FROM main.sqlite_sequence WHERE name = ${name}) IS ${wanted}`,
        `the AUTOINCREMENT counter of table ${shown(rows.new?.name ?? '')} could not be set`,
      );
    }
    for (const [name, , is] of this.#pragmas()) {
      steps.write(`PRAGMA ${name} = ${is};`);
      steps.verify(`(SELECT * FROM pragma_${name}) = ${is}`, `PRAGMA ${name} could not be set`);
    }
  }

  #counts({ old, new: next }: StagedRows) {
    return { was: old && this.#sequences.old.get(old.name), is: next && this.#sequences.new.get(next.name) };
  }

  #needsSetting(rows: StagedRows): boolean {
    const { was, is } = this.#counts(rows);
    return rows.new?.isAutoincrement === true && (was !== is || rows.isRemade || rows.isWritten);
  }

  #pragmas(): [name: string, was: number | undefined, is: number][] {
    const { snapshots, isWhole } = this.#comparison;
    return Object.entries(isWhole ? snapshots.new.header.pragmas : {}).flatMap(([name, is]) => {
      const was = snapshots.old.header.pragmas[name];
      return was === is ? [] : [[name, was, is]];
    });
  }
}

async function sequencesOf(snapshot: DiffSnapshot): Promise<Map<string, bigint>> {
  const sequences = new Map<string, bigint>();
  for (const [name, seq] of await smallTable(snapshot, 'sqlite_sequence'))
    sequences.set(
      String(name),
      typeof seq === 'bigint' ? seq : BigInt(Number.parseInt(String(seq), 10) || 0),
    );
  return sequences;
}
