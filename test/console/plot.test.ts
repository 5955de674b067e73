import { expect, test } from 'vitest';
import { MOST_SERIES, stack, toPlot } from '../../src/console/result/plot.js';
import type { Value } from '../../src/service/operations/replies.js';

const NOON = Date.UTC(2025, 2, 9, 12) / 1000;

test.for<[Value[], string, number]>([
  [['2025-03-09 12:00:00', '2025-03-10 12:00:00'], 'time', NOON],
  [['2025-03-10 12:00', '2025-03-09 12:00'], 'time', NOON],
  [['2025-03-09T14:00:00.000+02:00', '2025-03-09T13:00Z'], 'time', NOON],
  [['2025-03-09', '2025-04-01'], 'time', NOON - 12 * 3600],
  [['2025-01', '2025-12'], 'label', 0],
  [[NOON, NOON + 1], 'time', NOON],
  [[NOON * 1000, NOON * 1000 + 500], 'time', NOON],
  [[2025, 2026], 'number', 2025],
  [['2025-03-09'], 'label', 0],
  [['2025-11', '2025-47'], 'label', 0],
  [[1, null], 'label', 0],
  [[2 ** 53 - 2, 2 ** 53 - 1], 'label', 0],
  [[0.3, 0.1 + 0.2], 'label', 0],
])('%j makes a %s axis', ([across, axis, first]) => {
  const rows = across.map((x) => [x, 1]);
  expect(toPlot(['x', 'y'], rows)).toMatchObject({ axis, xs: expect.arrayContaining([first]) });
});

test('numbers are sorted, and each numeric column is a series, even under one name', () => {
  const rows: Value[][] = [
    [2, 'b', 20, { $float: 'Infinity' }],
    [1, 'a', null, { $int: '9007199254740993' }],
  ];
  expect(toPlot(['x', 'note', 'y', 'y'], rows)).toMatchObject({
    xs: [1, 2],
    parts: false,
    series: [
      { name: 'y', values: [null, 20] },
      { name: 'y', values: [2 ** 53, null] },
    ],
  });
});

test('rows of x, name and number make a series for each name, with gaps where rows are missing', () => {
  const rows = [
    ['west', 'tea', 1],
    ['west', 'coffee', 2],
    ['east', 'tea', 3],
  ];
  expect(toPlot(['region', 'kind', 'n'], rows)).toMatchObject({
    labels: ['west', 'east'],
    parts: true,
    series: [
      { name: 'coffee', values: [2, null] },
      { name: 'tea', values: [1, 3] },
    ],
  });
});

test('a result that a chart would misstate gets a reason instead', () => {
  const many = Array.from({ length: MOST_SERIES + 1 }, (_, i) => [1, `s${i}`, i]);
  const repeated = [1, 2].map((y) => ['a', y]);
  expect(toPlot(['x', 'y'], [])).toMatch('no rows');
  expect(toPlot(['x', 'y'], [[1, 'text']])).toMatch('numeric column');
  expect(toPlot(['x', 'y'], repeated)).toMatch('same x');
  expect(toPlot(['x', 'name', 'y'], many)).toMatch(`${MOST_SERIES} series`);
});

test('gains stack upwards and losses downwards', () => {
  const series = [5, -2, null, 1, -3].map((value) => ({ name: '', values: [value] }));
  const bars = stack(series).map(({ starts, ends }) => `${starts[0]} to ${ends[0]}`);
  expect(bars).toEqual(['0 to 5', '0 to -2', '5 to null', '5 to 6', '-2 to -5']);
});
