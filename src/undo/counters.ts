// What a script sets besides rows and definitions: AUTOINCREMENT counters, Litestream's own counter, and the pragmas
// in the database's header. Each `plan` function checks now, and gives the function that writes.
import { isRedefined, type Pair } from '../history/compare/pairing.js';
import type { Located } from '../history/compare/rows.js';
import type { SchemaObject } from '../sqlite/schema/model.js';
import { lastRows } from './identity/marks.js';
import { namesOf } from './row-finder.js';
import { smallTable } from './small-table.js';
import type { StagedRows } from './staged-rows.js';
import { inMain, type Steps, shown } from './steps.js';

/** An AUTOINCREMENT counter that is to be set. One that has not counted yet is undefined. */
export interface Counter {
  readonly rows: StagedRows;
  readonly was: bigint;
  readonly is: bigint | undefined;
  /** Whether it goes back, so that later rows may have ids beyond it. */
  readonly isLowered: boolean;
}

/** Litestream writes to this table of its own accord, so a later value in it must not stop a script. */
export function isLitestreamCounter(pair: Pair<SchemaObject>): boolean {
  return pair.old?.name === '_litestream_seq' && !isRedefined(pair);
}

/** Sets it only where it has not moved on. */
export async function setLitestreamCounter(steps: Steps): Promise<void> {
  const pair = steps.comparison.objects.find(isLitestreamCounter);
  for await (const row of pair ? (await steps.comparison.table(pair)).rows() : []) {
    const [was, is] = [row.old, row.new].map((each) => each && steps.list(each.values));
    if (was && is)
      steps.write(`UPDATE main._litestream_seq SET (id, seq) = (${is}) WHERE (id, seq) IS (${was});`);
    else if (was) steps.write(`DELETE FROM main._litestream_seq WHERE (id, seq) IS (${was});`);
    else steps.write(`INSERT OR IGNORE INTO main._litestream_seq VALUES (${is});`);
  }
}

/** A script for chosen rows sets none, since the others' rows stay. */
export async function countersOf({ comparison }: Steps, tables: readonly StagedRows[]): Promise<Counter[]> {
  const counted = tables.filter((rows) => rows.new?.isAutoincrement && !comparison.hasChosenRows);
  const read = async (which: 'old' | 'new') => {
    const rows = counted.length > 0 ? await smallTable(comparison.snapshots[which], 'sqlite_sequence') : [];
    return new Map(rows.map(([name, seq]) => [name, BigInt(/^-?\d+/.exec(String(seq))?.[0] ?? 0)]));
  };
  const [old, next] = [await read('old'), await read('new')];
  return counted.flatMap((rows) => {
    const [was, is] = [old.get(rows.old?.name), next.get(rows.new?.name)];
    if (was === is && !rows.isRemade && !rows.isWritten) return [];
    return { rows, was: was ?? 0n, is, isLowered: rows.keepsRows && (is ?? 0n) < (was ?? 0n) };
  });
}

/** No id is handed out twice: a counter stays at or above every id that a later row has, or is known to have had. */
export function planCounters(steps: Steps, counters: readonly Counter[]): () => Promise<void> {
  // A counter goes with its table.
  const hasAny = counters.length > 0 && steps.comparison.schemas.old.find('table', 'sqlite_sequence');
  const saved = hasAny && steps.keep('litetap_sequence', 'SELECT * FROM main.sqlite_sequence');
  return async () => {
    for (const { rows, was, is, isLowered } of counters) {
      const place = rows.diff.new as Located;
      const name = steps.literal(place.table.name);
      const past = `name = ${steps.literal(rows.old?.name)} AND seq > max(${was}, ${is ?? 0n})`;
      const choices = saved ? [`(SELECT seq FROM ${saved} WHERE ${past})`] : [];
      if (isLowered) {
        const [id] = namesOf(place.table, [place.table.key[0]?.column ?? 0]);
        // An update can give a row an id that the counter never reached.
        const [last] = await lastRows(place, 1);
        choices.push(`(SELECT max(id) FROM (SELECT max(${id}) AS id FROM ${inMain(place.table)} WHERE ${id} > ${last?.rowid ?? 0n}
  UNION ALL SELECT ${rows.tracked?.highestRowid ?? 0n} WHERE NOT ${steps.isAtStart}) WHERE id > ${is ?? 0n})`);
      }
      const wanted = `coalesce(${[...choices, is ?? 'NULL', 'NULL'].join(', ')})`;
      steps.write(
        `DELETE FROM main.sqlite_sequence WHERE name = ${name};`,
        `INSERT INTO main.sqlite_sequence SELECT ${name}, seq FROM (SELECT ${wanted} AS seq) WHERE seq NOT NULL;`,
      );
      steps.verify(
        `(SELECT seq FROM main.sqlite_sequence WHERE name = ${name}) IS ${wanted}`,
        `the AUTOINCREMENT counter of table ${shown(place.table.name)} could not be set`,
      );
    }
  };
}

export function setPragmas(steps: Steps): void {
  const { snapshots, isWhole } = steps.comparison;
  for (const [name, is] of Object.entries(isWhole ? snapshots.new.header.pragmas : {})) {
    const was = snapshots.old.header.pragmas[name];
    if (was === is) continue;
    steps.assume(`(SELECT * FROM pragma_${name}) IN (${was}, ${is})`, `PRAGMA ${name} has changed since`);
    steps.write(`PRAGMA ${name} = ${is};`);
    steps.verify(`(SELECT * FROM pragma_${name}) = ${is}`, `PRAGMA ${name} could not be set`);
  }
}
