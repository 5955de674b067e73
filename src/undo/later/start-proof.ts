// A script also serves a copy of the state that it starts from, to which the later history has not happened.
import { Comparison, type RowDifference } from '../../history/compare/comparison.js';
import type { Both } from '../../history/compare/pairing.js';
import { DiffSnapshot } from '../../history/compare/snapshot.js';
import type { Table } from '../../sqlite/schema/model.js';
import { identical, namesOf, RowFinder, stagedKey, stagedKeyNames } from '../row-finder.js';
import type { Steps } from '../steps.js';

const MOST_ROWS = 16;

/** The statement that decides `steps.isAtStart`, by what differs in `tables` between the start and the head. */
export async function proveStart(
  steps: Steps,
  { old: start, new: head }: Both<DiffSnapshot>,
  tables: string[],
  isUndo: boolean,
): Promise<string> {
  const evidence: string[] = [];
  const version = start.header.schemaCookie;
  // This only ever grows, so it is proof enough.
  if (version !== head.header.schemaCookie) evidence.push(`${steps.schemaVersion} = ${version}`);
  else {
    const old = await DiffSnapshot.of(start.replica, start.view, start);
    const since = await Comparison.of({ old, new: head }, { tables });
    for (const pair of since.objects) {
      const diff = await since.table(pair);
      for await (const row of diff.old ? diff.rows() : [])
        if (evidence.push(isAsItWas(steps, diff.old?.table as Table, row)) >= MOST_ROWS) break;
    }
  }
  // With no evidence either way, an undo is taken to be for the live database, and a forward script for a copy.
  const name = steps.temporary('litetap_start');
  steps.isAtStart = `(SELECT is_at_start FROM temp.${name})`;
  return `CREATE TEMP TABLE ${name} AS SELECT ${evidence.join('\n  AND ') || Number(!isUndo)} AS is_at_start;`;
}

function isAsItWas(steps: Steps, table: Table, { old, new: next, changed }: RowDifference): string {
  const { rowid = 0n, values = [] } = old ?? next ?? {};
  const literals = stagedKey(table, { rowid, values }).map((value) => steps.literal(value));
  const key = stagedKeyNames(table).map((name, i) => `${literals[i]} AS ${name}`);
  const query = `SELECT 1 FROM ${new RowFinder(table).join(`(SELECT ${key.join(', ')})`)}`;
  const [column] = changed;
  if (column === undefined) return `${old ? '' : 'NOT '}EXISTS (${query})`;
  const value = `${steps.literal(values[column])} COLLATE BINARY`;
  return `EXISTS (${query} WHERE ${identical([value], [`t.${namesOf(table, [column])}`])})`;
}
