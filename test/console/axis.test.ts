import { expect, test } from 'vitest';
import { ticksOf, volumes } from '../../src/console/backup/axis.js';

const writes = (from: number, to: number, bytes: number, transactions = 2) => ({
  since: new Date(from).toISOString(),
  until: new Date(to).toISOString(),
  transactions,
  bytes,
});

test('the bytes of a period are shared among the bars that it covers, and none is lost', () => {
  const axis = { start: 0, end: 4000 };
  expect(volumes([writes(500, 2500, 100)], axis, 4)).toEqual([25, 50, 25, 0]);
  expect(volumes([writes(500, 2500, 100, 1)], axis, 4)).toEqual([0, 0, 100, 0]);
  expect(volumes([writes(1000, 1000, 7), writes(4000, 4000, 9), writes(-50, -10, 1)], axis, 4)).toEqual([
    1, 7, 0, 9,
  ]);
});

test('ticks fall on round times, and midnight gives the date', () => {
  const textsOf = (from: string, to: string) =>
    ticksOf({ start: Date.parse(from), end: Date.parse(to) }).map(({ text }) => text);
  expect(textsOf('2025-03-09T21:40Z', '2025-03-10T03:00Z')).toEqual([
    '22:00',
    '23:00',
    '2025-03-10',
    '01:00',
    '02:00',
  ]);
  expect(textsOf('1970-01-01T00:00Z', '2025-03-10T00:00Z').length).toBeLessThanOrEqual(10);
});
