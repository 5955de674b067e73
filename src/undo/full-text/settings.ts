// An FTS5 table's settings, such as its ranking function. It keeps them in a shadow table, and takes them as commands.
import type { Pair } from '../../history/compare/pairing.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import type { SqlValue } from '../../sqlite/values.js';
import { smallTable } from '../small-table.js';
import { inMain, type Steps, shown } from '../steps.js';

/** A setting cannot be taken away, but it can be given its default. */
const DEFAULTS: Readonly<Record<string, string | bigint>> = {
  automerge: 4n,
  crisismerge: 16n,
  deletemerge: 10n,
  hashsize: 1048576n,
  insttoken: 0n,
  pgsz: 4050n,
  rank: 'bm25()',
  'secure-delete': 0n,
  usermerge: 4n,
};

/** Checks the settings now, and gives the function that sets them. */
export async function planSettings(
  steps: Steps,
  { pair, isRemade }: { readonly pair: Pair<SchemaObject>; readonly isRemade: boolean },
): Promise<() => void> {
  const { snapshots, schemas } = steps.comparison;
  const read = async (which: 'old' | 'new') => {
    const storage = schemas[which].storage(pair[which]);
    if (storage?.module !== 'fts5') return undefined;
    const rows = await smallTable(snapshots[which], storage.shadows.get('config')?.name ?? '');
    return new Map(rows as [string, SqlValue][]);
  };
  const [old, next] = [await read('old'), await read('new')];
  const current = (table: SchemaObject, name: string) =>
    `(SELECT v FROM ${inMain({ name: `${table.name}_config` })} WHERE k = '${name}')`;
  const { old: was, new: table } = pair;
  const names = Object.keys(DEFAULTS).filter((name) => isRemade || old?.get(name) !== next?.get(name));
  if (was && old && table && names.length > 0) {
    const isKnown = (name: string) =>
      `quote(${current(was, name)}) IN (${[old, next].map((each) => `quote(${steps.literal(each?.get(name))})`)})`;
    steps.assume(
      names.map(isKnown).join('\n  AND '),
      `a setting of table ${shown(was.name)} has changed since`,
    );
  }
  return () => {
    for (const name of names) {
      if (!table || !next || (isRemade && !next.has(name))) continue;
      const value = steps.literal(next.get(name) ?? DEFAULTS[name]);
      steps.write(
        `INSERT INTO ${inMain(table)} (${quoteName(table.name)}, rank) VALUES ('${name}', ${value});`,
      );
      steps.verify(
        `${current(table, name)} IS ${value}`,
        `the setting ${name} of table ${shown(table.name)} could not be set`,
      );
    }
  };
}
