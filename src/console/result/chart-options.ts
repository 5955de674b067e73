// How uPlot is to draw a plot. `current` gives the newest plot, as one chart outlives many results.
import uPlot from 'uplot';
import { formatTime } from '../page/format.js';
import { type Plot, stack } from './plot.js';

/** Told apart on both themes. */
const COLOURS = [
  '#14a89a',
  '#f09a37',
  '#5b7ff0',
  '#d9639a',
  '#8fb83a',
  '#9b6fe0',
  '#3db4e0',
  '#e2604f',
  '#b58a55',
  '#7d8b99',
  '#d8c23a',
  '#3f8a5a',
];
/** The share of the distance between two x values that their bars fill. */
const BAR_FILL = 0.74;
const LABEL_CHARACTER_PX = 6.5;
const LABEL_GAP_PX = 8;
const LONGEST_LABEL = 20;
const SLANTED_PITCH_PX = 14;
const Y_AXIS_PX = 80;
const WHOLE_STEPS = Array.from({ length: 14 }, (_, power) => [1, 2, 5].map((n) => n * 10 ** power)).flat();

// A row for each tick distance in seconds: the usual label, then those for a new year, month, day, hour,
// minute and second, then 1 to add these below the usual one.
const DAY = '\n{D} {MMM}';
const TIME_LABELS = [
  [365 * 86_400, '{YYYY}', null, null, null, null, null, null, 1],
  [28 * 86_400, '{MMM}', '\n{YYYY}', null, null, null, null, null, 1],
  [86_400, '{D} {MMM}', '\n{YYYY}', null, null, null, null, null, 1],
  [60, '{HH}:{mm}', DAY, null, DAY, null, null, null, 1],
  [1, '{HH}:{mm}:{ss}', DAY, null, DAY, null, null, null, 1],
  [0.001, '{mm}:{ss}.{fff}', DAY, null, DAY, null, null, null, 1],
];

const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 4 });
const precise = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 15 });

export interface Look {
  readonly bars: boolean;
  /** Whether ticks across belong only at whole numbers. */
  readonly isWhole: boolean;
  readonly text: string;
  readonly grid: string;
  readonly font: string;
}

/** With separators, and without the noise in the last digits of a sum. */
export function readableNumber(value: number | bigint): string {
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return value.toLocaleString('en-US');
  return Math.abs(value) < 1e-6 || Math.abs(value) >= 1e15 ? value.toExponential() : precise.format(value);
}

function xText({ axis, xs, labels }: Plot, index: number): string {
  const x = xs[index] ?? 0;
  if (axis !== 'time') return labels[x] ?? String(x);
  const time = new Date(x * 1000).toISOString();
  const areWhole = (unit: number) => xs.every((seconds) => seconds % unit === 0);
  if (areWhole(86_400)) return time.slice(0, 10);
  return areWhole(60) ? `${time.slice(0, 16).replace('T', ' ')} UTC` : formatTime(time);
}

/** Every label is shown if it can be, slanted if need be. Past that, every few are. */
function labelLayout({ width }: uPlot, { labels }: Plot) {
  const pitch = Math.max(1, width - Y_AXIS_PX) / labels.length;
  const longest = Math.min(
    LONGEST_LABEL,
    labels.reduce((most, { length }) => Math.max(most, length), 1),
  );
  const room = longest * LABEL_CHARACTER_PX + LABEL_GAP_PX;
  const isSlanted = pitch < room && pitch >= SLANTED_PITCH_PX;
  return {
    every: isSlanted ? 1 : Math.ceil(room / pitch),
    angle: isSlanted ? 50 : 0,
    height: isSlanted ? 20 + 0.77 * longest * LABEL_CHARACTER_PX : 28,
  };
}

function xAxis(current: () => Plot, isWhole: boolean): uPlot.Axis {
  if (current().axis === 'time') return { size: 40, space: 70, values: TIME_LABELS };
  if (current().axis === 'number')
    return {
      size: 28,
      space: 70,
      values: (_, ticks) => ticks.map(String),
      ...(isWhole && { incrs: WHOLE_STEPS }),
    };
  const shorten = (label: string) =>
    label.length > LONGEST_LABEL ? `${label.slice(0, LONGEST_LABEL - 1)}…` : label;
  return {
    space: 0,
    incrs: [1],
    splits(chart) {
      const { every } = labelLayout(chart, current());
      const [{ xs }, half] = [current(), every >> 1];
      return xs.filter((x) => x % every === half && x + half < xs.length);
    },
    values: (_, ticks) => ticks.map((tick) => shorten((current().labels[tick] ?? '').replace(/\s+/g, ' '))),
    rotate: (chart) => labelLayout(chart, current()).angle,
    size: (chart) => labelLayout(chart, current()).height,
  };
}

function yLabels(ticks: number[]): string[] {
  const short = ticks.map(compact.format);
  return new Set(short).size === ticks.length ? short : ticks.map(readableNumber);
}

/** Stacked if the series are parts of one measure, else side by side. */
function barPaths(current: () => Plot, place: number): uPlot.Series.PathBuilder | undefined {
  const { parts, series } = current();
  const width = BAR_FILL / (parts ? 1 : series.length);
  const offset = (parts ? 0 : place * width) - BAR_FILL / 2;
  const inScale = (values: (chart: uPlot) => (number | null)[]) => ({ unit: 1, values });
  const stacked = () => stack(current().series)[place];
  return uPlot.paths.bars?.({
    disp: {
      x0: inScale(() => current().xs.map((x) => x + offset)),
      // A bar under a pixel wide would not be drawn, however tall.
      size: inScale(({ bbox }) => [Math.max(width, current().xs.length / bbox.width)]),
      ...(parts && { y0: inScale(() => stacked()?.starts ?? []), y1: inScale(() => stacked()?.ends ?? []) }),
    },
  });
}

export function chartData(plot: Plot, bars: boolean): uPlot.AlignedData {
  const stacked = bars && plot.parts;
  return [
    plot.xs,
    ...(stacked ? stack(plot.series).map(({ ends }) => ends) : plot.series.map(({ values }) => values)),
  ];
}

export function chartOptions(current: () => Plot, look: Look): Omit<uPlot.Options, 'width' | 'height'> {
  const { axis, xName, series } = current();
  const { bars, isWhole } = look;
  const style = {
    stroke: look.text,
    font: look.font,
    ticks: { show: false },
    grid: { stroke: look.grid, width: 1 },
  };
  // With no pointer over the chart, the legend gives the last values.
  const pointed = (index: number | null) => index ?? current().xs.length - 1;
  return {
    padding: [16, 32, 0, 0],
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), 'Etc/UTC'),
    cursor: { y: false, drag: { x: false, y: false }, ...(bars && { points: { show: false } }) },
    scales: {
      x: {
        time: axis === 'time',
        range() {
          const { xs } = current();
          const margin = axis === 'label' ? 0.5 : 0;
          return [(xs[0] ?? 0) - margin, (xs.at(-1) ?? 0) + margin];
        },
      },
      y: bars
        ? { range: (_, min, max) => uPlot.rangeNum(Math.min(0, min), Math.max(0, max), 0.05, true) }
        : {},
    },
    axes: [
      { ...style, grid: { show: false }, ...xAxis(current, isWhole) },
      {
        ...style,
        space: 34,
        values: (_, ticks) => yLabels(ticks),
        size: (_, labels) =>
          28 + LABEL_CHARACTER_PX * Math.max(3, ...(labels ?? []).map((label) => label.length)),
      },
    ],
    series: [
      { label: xName, value: (_chart, _x, _series, index) => xText(current(), pointed(index)) },
      ...series.map(({ name }, place): uPlot.Series => {
        const colour = COLOURS[place];
        return {
          label: name,
          stroke: colour,
          value(_chart, _y, _series, index) {
            const value = current().series[place]?.values[pointed(index)] ?? null;
            return value === null ? '–' : readableNumber(value);
          },
          ...(bars
            ? { width: 0, fill: colour, points: { show: false }, paths: barPaths(current, place) }
            : { width: 2, points: { size: 5, fill: colour } }),
        };
      }),
    ],
    legend: { markers: { width: 0, fill: (_, index) => COLOURS[index - 1] ?? 'transparent' } },
  };
}
