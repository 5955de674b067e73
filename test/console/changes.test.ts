import { expect, test } from 'vitest';
import { changedCells } from '../../src/console/result/changed-cells.js';

/** Rows are words, and cells their letters. A cell that lights up is a star. */
function marks(shown: string, earlier: string, first = 0): string {
  const rowsOf = (text: string) => text.split(' ').map((word) => [...word]);
  return changedCells(rowsOf(shown), rowsOf(earlier), first)
    .map((row) => row.map((isChanged) => (isChanged ? '*' : '.')).join(''))
    .join(' ');
}

test('only the cell that changed lights up', () => {
  expect(marks('a1 b3', 'a1 b2')).toBe('.. .*');
  expect(marks('b3', 'a1 b2', 1)).toBe('.*');
});

test('a new row lights up whole, and the rows that it moved do not', () => {
  expect(marks('d1 c1 b1', 'c1 b1 a1')).toBe('** .. ..');
  expect(marks('a1 b1', 'a1')).toBe('.. **');
});
