// How the rows of a table that is in both states relate.
import { foldName } from '../../sqlite/quoting.js';
import { isVirtual, type Table } from '../../sqlite/schema/model.js';
import { isIdentical } from '../../sqlite/stored-values.js';

export interface Mapping {
  /** For each new column, the position of the old one, or -1. */
  readonly sources: readonly number[];
  /** The positions of the old columns that the new table lacks. */
  readonly dropped: readonly number[];
  /** Whether the same columns identify a row. If not, none is the same row in both. */
  readonly sameKey: boolean;
  /** Whether equal records mean equal rows. */
  readonly sameLayout: boolean;
}

export function sourcesByName(old: Table, next: Table): number[] {
  const positions = new Map(old.columns.map(({ name }, position) => [foldName(name), position]));
  return next.columns.map(({ name }) => positions.get(foldName(name)) ?? -1);
}

export function mappingOf(old: Table, next: Table, sources: readonly number[]): Mapping {
  const dropped = [...old.columns.keys()].filter((position) => !sources.includes(position));
  const sameKey =
    old.key.length === next.key.length &&
    next.key.every(({ column }) => old.key.some((part) => part.column === sources[column]));
  const isInPlace = next.columns.every((column, position) => {
    const was = old.columns[sources[position] as number];
    if (!was) return column.field !== 'rowid' && column.field >= old.fields;
    return (
      was.field === column.field &&
      was.affinity === column.affinity &&
      isIdentical(was.default, column.default)
    );
  });
  const sameLayout =
    isInPlace &&
    old.withoutRowid === next.withoutRowid &&
    isVirtual(old) === isVirtual(next) &&
    dropped.every((position) => Number(old.columns[position]?.field) >= next.fields);
  return { sources, dropped, sameKey, sameLayout };
}
