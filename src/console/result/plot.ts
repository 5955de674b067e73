// Finds the chart in a result: the first column goes across, and each numeric column after it is a series.
// Rows of (x, name, number) make a series for each name.
import type { Value } from '../../service/operations/replies.js';
import { isNumeric, kindOf, numberOf, textOf } from './values.js';

export const MOST_SERIES = 12;
/** `2025-03` may be a month or a week, so it is only a label. */
const SQL_TIME = /^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?$/;
/** Unix seconds from 2001 to 2096. */
const UNIX_SECONDS = { min: 1e9, max: 4e9 };
const LARGEST_X = 1e13;
/** As a share of the largest x. */
const FINEST_SPAN = 1e-11;

export interface Series {
  readonly name: string;
  readonly values: (number | null)[];
}

export interface Plot {
  readonly axis: 'time' | 'number' | 'label';
  readonly xName: string;
  /** Ascending: Unix seconds, numbers, or places in `labels`. */
  readonly xs: number[];
  readonly labels: string[];
  readonly series: Series[];
  /** Whether the series are parts of one measure, which can be stacked. */
  readonly parts: boolean;
}

type Rows = readonly Value[][];

/** Without a zone a time is UTC, as in SQLite. */
function secondsOf(value: Value): number | null {
  if (typeof value !== 'string' || !SQL_TIME.test(value)) return null;
  const needsZone = value.length > 10 && !/(Z|[+-]\d\d:\d\d)$/.test(value);
  const time = Date.parse(value.replace(' ', 'T') + (needsZone ? 'Z' : ''));
  return Number.isNaN(time) ? null : time / 1000;
}

/** Whether these make a scale. uPlot never finishes its ticks where floating point cannot tell them apart. */
function isScale(places: (number | null)[]): places is number[] {
  if (!places.every((x) => x !== null)) return false;
  const [min, max] = [places.reduce((a, b) => Math.min(a, b)), places.reduce((a, b) => Math.max(a, b))];
  const largest = Math.max(-min, max);
  return largest < LARGEST_X && max - min > Math.max(1, largest) * FINEST_SPAN;
}

type Axis = Pick<Plot, 'axis' | 'labels'> & { places: number[] };

function scaleAxis(values: readonly Value[]): Axis | undefined {
  const times = values.map(secondsOf);
  if (isScale(times)) return { axis: 'time', places: times, labels: [] };
  const numbers = values.map(numberOf);
  if (isScale(numbers)) {
    const within = (unit: number) =>
      numbers.every((x) => x >= UNIX_SECONDS.min * unit && x < UNIX_SECONDS.max * unit);
    const unit = [1, 1000].find(within);
    return { axis: unit ? 'time' : 'number', places: numbers.map((x) => x / (unit ?? 1)), labels: [] };
  }
  return undefined;
}

function labelAxis(values: readonly Value[]): Axis {
  const texts = values.map((value) => textOf(value));
  const placeOf = new Map([...new Set(texts)].map((label, place) => [label, place]));
  return { axis: 'label', places: texts.map((text) => placeOf.get(text) ?? 0), labels: [...placeOf.keys()] };
}

/**
 * The plot, or a sentence on why there is none. Rows are never merged or left out to make one. Bars stand in the
 * rows' order, each under its value as the table shows it.
 */
export function toPlot(columns: readonly string[], rows: Rows, bars = false): Plot | string {
  if (rows.length === 0) return 'The query gave no rows.';
  const measures = columns.flatMap((_, column) => (column > 0 && isNumeric(rows, column) ? [column] : []));
  if (measures.length === 0) {
    return 'A chart needs a first column to go across (a time, a number or a label), and a numeric column after it.';
  }
  const across = rows.map((row) => row[0] ?? null);
  const { axis, places, labels } = (!bars && scaleAxis(across)) || labelAxis(across);
  const xs = [...new Set(places)].sort((a, b) => a - b);
  const indexOf = new Map(xs.map((x, index) => [x, index]));
  const parts =
    columns.length === 3 && measures.join() === '2' && rows.some((row) => kindOf(row[1] ?? null) === 'text');

  const series = new Map<string | number, Series>();
  const taken = new Set<string>();
  for (const [line, row] of rows.entries()) {
    const index = indexOf.get(places[line] ?? 0) ?? 0;
    const part = parts ? textOf(row[1] ?? null) : '';
    if (taken.size === taken.add(`${index} ${part}`).size) {
      return `Several rows have the same ${columns[0]}${parts ? ` and ${columns[1]}` : ''}. Use GROUP BY to give each one row.`;
    }
    for (const column of measures) {
      const key = parts ? part : column;
      const found = series.get(key) ?? {
        name: parts ? part : (columns[column] ?? ''),
        values: xs.map(() => null),
      };
      found.values[index] = numberOf(row[column] ?? null);
      if (series.set(key, found).size > MOST_SERIES)
        return `A chart has room for ${MOST_SERIES} series, and this result has more.`;
    }
  }
  const found = [...series.values()];
  // By name, so that a series keeps its colour from one result to the next.
  if (parts) found.sort((a, b) => a.name.localeCompare(b.name));
  return { axis, xName: columns[0] ?? '', xs, labels, series: found, parts };
}

/** Where each series' bar starts and ends when they are stacked, upwards from zero and downwards. */
export function stack(series: readonly Series[]): { starts: number[]; ends: (number | null)[] }[] {
  const above: number[] = [];
  const below: number[] = [];
  return series.map(({ values }) => {
    const sideOf = (value: number | null) => ((value ?? 0) < 0 ? below : above);
    const starts = values.map((value, index) => sideOf(value)[index] ?? 0);
    const ends = values.map((value, index) => {
      if (value === null) return null;
      sideOf(value)[index] = (starts[index] ?? 0) + value;
      return (starts[index] ?? 0) + value;
    });
    return { starts, ends };
  });
}
