// A script for chosen rows leaves the schema as it finds it. So it writes them into the tables as they are at its start,
// whatever a migration between the two states has done to those.
import { LitetapError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Comparison, TableDiff } from '../../history/compare/comparison.js';
import { mappingOf } from '../../history/compare/mapping.js';
import { isRedefined } from '../../history/compare/pairing.js';
import type { Located } from '../../history/compare/rows.js';
import type { SchemaObject, Table } from '../../sqlite/schema/model.js';
import { isKeyedByRowid, Marks, projection } from '../identity/marks.js';
import { MoveDetector } from '../identity/moves.js';
import { shown } from '../steps.js';
import type { Selected, SelectedDiff } from './selected.js';
import { withRows } from './selection.js';

/** `selected` has chosen rows of `comparison`. */
export async function inPlace(comparison: Comparison, selected: Selected, log: Log): Promise<Selected> {
  const diffs = new Map<SchemaObject | undefined, SelectedDiff>();
  for (const pair of selected.objects) {
    const diff = await selected.table(pair);
    const name = shown((pair.old ?? pair.new)?.name ?? '');
    const refusal = (cause: string) =>
      new LitetapError(
        'UNSUPPORTED',
        `cannot write only some rows of table ${name}: ${cause} between the two points; choose closer points, or the whole table with --table`,
      );
    if (comparison.schemas.old.ownerOf(pair.old))
      throw new LitetapError(
        'UNSUPPORTED',
        `table ${name} stores a virtual table, and is right only as a whole`,
      );
    if (!diff.old) throw refusal('it was dropped or created');
    if (diff.new && !diff.mapping?.sameKey) throw refusal('its key was changed');
    if (await wereShifted(await comparison.table(pair), diff))
      throw refusal('its rows were renumbered, as by a VACUUM or a reload,');
    const lost =
      diff.new?.table.columns.filter((_, position) => diff.mapping?.sources[position] === -1) ?? [];
    for (const column of lost)
      log.notice(
        `column ${shown(column.name)} of table ${name} is not there where the script starts, and is left out`,
      );
    diffs.set(pair.old, isRedefined(pair) ? reshaped(diff, diff.old, comparison) : diff);
  }
  const { all } = comparison.schemas.old;
  const triggers = all.filter(
    ({ type, parent }) => type === 'trigger' && diffs.has(comparison.schemas.old.find('table', parent)),
  );
  return {
    ...selected,
    objects: [...selected.objects.map((pair) => pair.old), ...triggers].map((old) => ({ old, new: old })),
    table: async (pair) => diffs.get(pair.old) ?? comparison.table(pair),
  };
}

/** Rows that took each other's keys are paired wrongly, which comes right only if all of them are written. */
async function wereShifted(whole: TableDiff, chosen: TableDiff): Promise<boolean> {
  const marks = await Marks.choose(whole);
  if (!marks || !isKeyedByRowid(marks.table)) return false;
  const moves = new MoveDetector(marks, whole);
  let left = 0;
  for await (const row of whole.rows()) {
    moves.note(row);
    left++;
  }
  if (!moves.hasFound || !moves.hasMixedPair) return false;
  for await (const _ of chosen.rows()) left--;
  return left > 0;
}

/** The old table in both states, with only the columns that the new one has too. The others count as added since. */
function reshaped(diff: SelectedDiff, start: Located, { snapshots }: Comparison): SelectedDiff {
  const { mapping } = diff;
  const kept = [...start.table.columns.keys()].filter((position) => !mapping?.dropped.includes(position));
  const columns = start.table.columns.filter((_, position) => kept.includes(position));
  const among = (positions: Iterable<number>) =>
    [...positions].map((at) => kept.indexOf(at)).filter((at) => at >= 0);
  const table: Table = {
    ...start.table,
    columns,
    names: start.table.names.filter(
      (name) => !start.table.columns.some((column) => column.name === name && !columns.includes(column)),
    ),
    key: start.table.key.map((part) => ({ ...part, column: kept.indexOf(part.column) })),
    unique: new Set(among(start.table.unique)),
  };
  const [fromOld, fromNew] = [
    projection(kept),
    projection(kept.map((at) => mapping?.sources.indexOf(at) ?? -1)),
  ];
  const rows = withRows(diff, ({ old, new: next, changed }) => {
    const columns = among(changed.map((position) => mapping?.sources[position] ?? -1));
    // A rebuild may have given it another rowid, which is no change of the row's own.
    const placed = next && { ...fromNew(next), rowid: (old ?? next).rowid };
    return { old: old && fromOld(old), new: placed, changed: columns };
  });
  return {
    ...rows,
    allRows: rows.rows,
    old: { snapshot: snapshots.old, table },
    new: { snapshot: snapshots.new, table },
    mapping: mappingOf(table, table, [...columns.keys()]),
    skipped: new Set(among(diff.skipped ?? [])),
  };
}
