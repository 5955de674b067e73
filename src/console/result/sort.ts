import type { Value } from '../../service/operations/replies.js';
import type { Sort } from '../state/link.js';
import { exactNumber, kindOf, textOf } from './values.js';

const RANKS = { null: 0, number: 1, text: 2, blob: 3 };

/** Compares with `<` as its value does in SQLite. */
function keyOf(value: Value): number | bigint | string {
  const kind = kindOf(value);
  if (kind === 'number') return exactNumber(value);
  if (kind === 'blob') return textOf(value).slice(0, -1);
  // In UTF-16 a surrogate sorts before U+E000 to U+FFFF, and in SQLite's UTF-8 after them.
  return textOf(value).replace(/[\ud800-\udbff]/g, '\uffff$&');
}

/** As ORDER BY sorts: NULL, numbers, text by its bytes, then blobs. Equal rows keep their order. */
export function sortRows(rows: Value[][], sort: Sort | undefined): Value[][] {
  if (!sort) return rows;
  const sign = Math.sign(sort);
  return rows
    .map((row) => {
      const value = row[Math.abs(sort) - 1] ?? null;
      return { row, rank: RANKS[kindOf(value)], key: keyOf(value) };
    })
    .sort((a, b) => sign * (a.rank - b.rank || Number(a.key > b.key) - Number(a.key < b.key)))
    .map(({ row }) => row);
}
