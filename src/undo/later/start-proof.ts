// A script also serves a copy of the state that it starts from, to which the later history has not happened.
import type { Comparison, RowDifference } from '../../history/compare/comparison.js';
import { rowidName, type Table } from '../../sqlite/schema/model.js';
import { identical, namesOf, needsRowid, RowFinder, stagedKey, stagedKeyNames } from '../row-finder.js';
import type { Steps } from '../steps.js';

const MOST_ROWS = 16;

/**
 * Conditions that hold at the old state of `since`, and not at its new one. There are none if the two are alike in the
 * tables that were compared.
 */
export async function evidenceOfStart(steps: Steps, since: Comparison): Promise<string[]> {
  const { old, new: next } = since.snapshots;
  // This only ever grows, so it is proof enough.
  if (old.header.schemaCookie !== next.header.schemaCookie)
    return [`${steps.schemaVersion} = ${old.header.schemaCookie}`];
  const evidence: string[] = [];
  for (const pair of since.objects) {
    const diff = await since.table(pair);
    let count = 0;
    for await (const row of diff.old ? diff.rows() : []) {
      evidence.push(isAsItWas(steps, diff.old?.table as Table, row));
      if (++count === MOST_ROWS) break;
    }
  }
  return evidence;
}

function isAsItWas(steps: Steps, table: Table, { old, new: next, changed }: RowDifference): string {
  const row = old ?? next;
  if (!row) return '1';
  const values = stagedKey(table, row);
  const key = stagedKeyNames(table).map((name, i) => `${steps.literal(values[i])} AS ${name}`);
  const finder = new RowFinder(table, needsRowid(table) ? rowidName(table) : '');
  const query = `SELECT 1 FROM ${finder.join(`(SELECT ${key.join(', ')})`)}`;
  const [column] = changed;
  if (column === undefined) return `${old ? '' : 'NOT '}EXISTS (${query})`;
  const isSame = identical(
    [`${steps.literal(row.values[column])} COLLATE BINARY`],
    [`t.${namesOf(table, [column])}`],
  );
  return `EXISTS (${query} WHERE ${isSame})`;
}
