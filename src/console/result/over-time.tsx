// A query of one row, charted over the past. Nobody recorded the figures: the server runs it at earlier points.
import { useMemo } from 'preact/hooks';
import type { Series } from '../../service/operations/replies.js';
import type { Statement } from '../http/api.js';
import { formatCount } from '../page/format.js';
import { ErrorBox, Note, Notice } from '../page/parts.js';
import { travel } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { pointOf } from '../state/link.js';
import { positionOf } from '../state/points.js';
import { history, points } from '../state/server.js';
import { roundStep } from '../timeline/steps.js';
import { Chart } from './chart.js';
import { toPlot } from './plot.js';
import { isNumeric } from './values.js';

const REFRESH_MS = 15_000;
const MOST_TICKS = 150;

/** It ends at the newest point wherever the timeline is, so that a click on the chart does not move the chart. */
function windowOf(overMs: number) {
  const [first = 0, last = 0] = [points.value[0], points.value.at(-1)].map((point) =>
    Date.parse(point?.time ?? ''),
  );
  const since = Math.max(first, last - overMs);
  const every = roundStep((last - since) / MOST_TICKS);
  // Times are round, and the one after the last write is the first to show it.
  const until = Math.max(last, Math.min(Math.ceil(last / every) * every, Date.now()));
  return { since: new Date(since).toISOString(), until: new Date(until).toISOString(), every };
}

function plotOf({ columns, rows }: Series) {
  const lines = rows.map(({ time, values }) => [
    time,
    ...columns.map((_, column) => values?.[column] ?? null),
  ]);
  const kept = ['time', ...columns].map((_, column) => column === 0 || isNumeric(lines, column));
  const keep = <T,>(line: T[]) => line.filter((_, column) => kept[column]);
  return kept.includes(true, 1)
    ? toPlot(keep(['time', ...columns]), lines.map(keep))
    : 'The query gave no number in this time.';
}

function doubtsOf({ rows }: Series): string {
  const merged = rows.filter((row) => row.merged).length;
  const failed = rows.filter((row) => row.error);
  return [
    merged > 0 &&
      `${formatCount(merged, 'time')} within merged transactions ${merged === 1 ? 'has' : 'have'} the figure from before them.`,
    failed.length > 0 && `No figure at ${formatCount(failed.length, 'time')}: ${failed[0]?.error}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

export function OverTime({ statement, overMs }: { statement: Statement; overMs: number }) {
  const { value: series, error = history.value instanceof Error ? history.value : undefined } = useAnswer(
    points.value.length > 0 && {
      subject: [statement, overMs],
      refreshMs: REFRESH_MS,
      ask: (api, signal) => api.series(statement, windowOf(overMs), signal),
    },
  );
  const plot = useMemo(() => series && plotOf(series), [series]);
  const pick = (index: number) => series?.rows[index] && travel({ at: pointOf(series.rows[index]) });
  const marked = Date.parse(positionOf('at')?.time ?? '') / 1000;
  return (
    <>
      <div class="stage over-time">
        {error && <ErrorBox error={error} />}
        {!error && !plot && <Notice title="Reading the past…" />}
        {typeof plot === 'string' && <Notice title="Nothing to chart">{plot}</Notice>}
        {typeof plot === 'object' && <Chart plot={plot} bars={false} marked={marked} onPick={pick} />}
      </div>
      <Note>{series && doubtsOf(series)}</Note>
    </>
  );
}
