// An FTS5 table's settings, such as its ranking function. It keeps them in a shadow table, and takes them as commands.

import type { Comparison } from '../../history/compare/comparison.js';
import type { Pair } from '../../history/compare/pairing.js';
import { moduleOf } from '../../sqlite/definitions.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import { smallTable } from '../small-table.js';
import { inMain, type Steps, shown } from '../steps.js';

type Setting = string | bigint | null;

/** A setting cannot be taken away, but it can be given its default. */
const DEFAULTS: Readonly<Record<string, Setting>> = {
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

export class Settings {
  private constructor(
    readonly steps: Steps,
    readonly pair: Pair<SchemaObject>,
    readonly isRemade: boolean,
    readonly old: ReadonlyMap<string, Setting>,
    readonly next: ReadonlyMap<string, Setting>,
  ) {}

  static async read(
    { snapshots, schemas }: Comparison,
    steps: Steps,
    pair: Pair<SchemaObject>,
    isRemade: boolean,
  ): Promise<Settings> {
    const read = async (which: 'old' | 'new') => {
      const storage = schemas[which].storage(pair[which]);
      const config = storage?.shadows.get('config');
      if (!config || storage?.module !== 'fts5') return new Map();
      return new Map((await smallTable(snapshots[which], config.name)) as [string, Setting][]);
    };
    return new Settings(steps, pair, isRemade, await read('old'), await read('new'));
  }

  check(): void {
    const { steps, pair, old, next } = this;
    if (!pair.old || !pair.new || moduleOf(pair.old.sql) !== 'fts5') return;
    const names = Object.keys(DEFAULTS).filter((name) => this.isRemade || old.get(name) !== next.get(name));
    if (names.length === 0) return;
    const isKnown = (name: string) =>
      `quote(${this.#current(pair.old as SchemaObject, name)}) IN (${[...new Set([old.get(name), next.get(name)])].map((value) => `quote(${steps.literal(value)})`)})`;
    steps.assume(
      names.map(isKnown).join('\n  AND '),
      `a setting of table ${shown(pair.old.name)} has changed since`,
    );
  }

  set(): void {
    const {
      steps,
      pair: { new: table },
      next,
    } = this;
    for (const [name, fallback] of Object.entries(DEFAULTS)) {
      if (
        !table ||
        moduleOf(table.sql) !== 'fts5' ||
        next.get(name) === (this.isRemade ? undefined : this.old.get(name))
      )
        continue;
      const value = steps.literal(next.get(name) ?? fallback);
      steps.write(
        `INSERT INTO ${inMain(table)} (${quoteName(table.name)}, rank) VALUES ('${name}', ${value});`,
      );
      steps.verify(
        `${this.#current(table, name)} IS ${value}`,
        `the setting ${name} of table ${shown(table.name)} could not be set`,
      );
    }
  }

  #current(table: SchemaObject, name: string): string {
    return `(SELECT v FROM ${inMain({ name: `${table.name}_config` })} WHERE k = '${name}')`;
  }
}
