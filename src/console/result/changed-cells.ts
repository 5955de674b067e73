import type { Value } from '../../service/operations/replies.js';

type Row = readonly Value[];

const keyOf = (item: Row | Value | undefined) => JSON.stringify(item);

/**
 * For each cell of `shown`, whose first row is row `first` of its result, whether it is news since `earlier`.
 * A row that has only moved is not, or each arrival at the top of a feed would light up the whole table.
 */
export function changedCells(shown: readonly Row[], earlier: readonly Row[], first: number): boolean[][] {
  const near = earlier.slice(Math.max(0, first - shown.length), first + 2 * shown.length);
  const [old, current] = [new Set(near.map(keyOf)), new Set(shown.map(keyOf))];
  return shown.map((row, index) => {
    if (old.has(keyOf(row))) return row.map(() => false);
    const before = earlier[first + index];
    const isArrival = !before || current.has(keyOf(before));
    return row.map((value, column) => isArrival || keyOf(value) !== keyOf(before[column]));
  });
}
