// What a table's triggers once did is in the diff, so a script sets them aside. A script for chosen rows has only a part
// of the diff, which may lack it.
import { isVirtual, type SchemaObject, type Trigger } from '../sqlite/schema/model.js';
import type { StagedRows } from './staged-rows.js';
import { isNamed, type Stage, type Steps, shown } from './steps.js';

/**
 * The stages whose rows fire triggers that keep values in another table, such as a count. The script sets those values
 * back for all of the rows together, even where that is no change, so it cannot pass over one that has gone.
 */
export function countedStages(steps: Steps, rows: StagedRows, tables: readonly StagedRows[]): Stage[] {
  const others = tables.flatMap((each) =>
    each !== rows && each.old && !isVirtual(each.old) ? each.old : [],
  );
  const counting = triggersOf(steps, rows).filter(({ writes }) =>
    writes.some(({ action, table }) => action === 'update' && others.some((other) => isNamed(other, table))),
  );
  return [...new Set(counting.map(({ event }) => (event === 'update' ? rows.updates : rows.deletes)))];
}

/**
 * Gives those that are left to fire: the ones that only keep virtual tables in step, such as a full-text index, which the
 * script does not write itself. It warns of any other whose work is not undone.
 */
export function* triggersToFire(
  steps: Steps,
  tables: readonly StagedRows[],
  written: readonly (SchemaObject | undefined)[],
): Generator<string, SchemaObject[]> {
  const { hasChosenRows, schemas } = steps.comparison;
  const isVirtualTable = (name: string) => [schemas.old.find('table', name) ?? []].flat().some(isVirtual);
  const firing: SchemaObject[] = [];
  for (const rows of hasChosenRows ? tables.filter((each) => each.isWritten) : []) {
    const counts = { insert: rows.inserts.count, update: rows.updates.count, delete: rows.deletes.count };
    for (const { name, event, writes } of triggersOf(steps, rows)) {
      const missed = writes.filter(({ table }) => !written.some((each) => isNamed(each, table)));
      const [stale] = missed.filter(({ action, table }) => action !== 'insert' || isVirtualTable(table));
      if (stale && missed.length === writes.length && missed.every(({ table }) => isVirtualTable(table)))
        firing.push(schemas.old.find('trigger', name) as SchemaObject);
      else if (stale && counts[event] > 0)
        yield steps.warning(
          `trigger ${shown(name)} does not fire, so table ${shown(stale.table)} is left as it is; choose its rows too, or put it right afterwards`,
        );
    }
  }
  return firing;
}

function triggersOf({ comparison }: Steps, { old }: StagedRows): Trigger[] {
  return old ? comparison.schemas.old.triggersOn(old.name) : [];
}
