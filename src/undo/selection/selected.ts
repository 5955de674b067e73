// What is left of a comparison once rows have been chosen.
import type { Differences, TableDiff } from '../../history/compare/comparison.js';
import type { Pair } from '../../history/compare/pairing.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';

/** A table's rows that differ. `skipped` has the old positions of the columns that are left as they are. */
export interface SelectedDiff extends TableDiff {
  readonly skipped?: ReadonlySet<number>;
}

export interface Selected extends Differences {
  table(pair: Pair<SchemaObject>): Promise<SelectedDiff>;
}
