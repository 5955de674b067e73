import type { Value } from '../http/replies.js';
import { kindOf, textOf, toCell } from './values.js';

export interface Order {
  readonly column: number;
  readonly direction: 'ascending' | 'descending';
}

const RANKS = { null: 0, number: 1, text: 2, blob: 3 };

/** Compares with `<` as its value does in SQLite. */
function keyOf(value: Value): number | bigint | string {
  const kind = kindOf(value);
  if (kind === 'number') return toCell(value) as number | bigint;
  if (kind === 'blob') return textOf(value).slice(0, -1);
  // In UTF-16 a surrogate sorts before U+E000 to U+FFFF, and in SQLite's UTF-8 after them.
  return textOf(value).replace(/[\ud800-\udbff]/g, '\uffff$&');
}

/** As ORDER BY sorts: NULL, numbers, text by its bytes, then blobs. Equal rows keep their order. */
export function sortRows(rows: Value[][], order: Order | undefined): Value[][] {
  if (!order) return rows;
  const sign = order.direction === 'ascending' ? 1 : -1;
  return rows
    .map((row) => {
      const value = row[order.column] ?? null;
      return { row, rank: RANKS[kindOf(value)], key: keyOf(value) };
    })
    .sort((a, b) => sign * (a.rank - b.rank || Number(a.key > b.key) - Number(a.key < b.key)))
    .map(({ row }) => row);
}
