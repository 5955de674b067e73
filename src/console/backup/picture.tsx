// The backup's files on a time axis: a lane for each level, the gaps across them, and the volume of writes.
import type { BackupInfo, Period, Stored } from '../../service/operations/replies.js';
import { formatBytes, formatCount, formatDuration, formatTime } from '../page/format.js';
import { Note, type Parent } from '../page/parts.js';
import { Scale, shortTime } from '../timeline/scale.js';
import { type Axis, axisOf, nowOf, shareOf, ticksOf, volumes } from './axis.js';

const SNAPSHOT_LEVEL = 9;
const BINS = 90;

export const describeStored = ({ files, bytes }: Stored) =>
  `${formatCount(files, 'file')}, ${formatBytes(bytes)}`;

export function describePeriod({ since, until }: Period): string {
  const [start, end] = [formatTime(since), formatTime(until)];
  if (start === end) return end;
  return `${start.slice(0, -4)} to ${end.startsWith(start.slice(0, 10)) ? end.slice(11) : end}`;
}

function mark(axis: Axis, period: Period, kind: string, what: string, height?: number) {
  const [from, to] = [period.since, period.until].map((time) => shareOf(axis, Date.parse(time)));
  return (
    <i
      class={kind}
      title={`${what}\n${describePeriod(period)}`}
      style={{ '--from': from, '--to': to, '--height': height }}
    />
  );
}

function Lane({
  name,
  detail,
  kind = '',
  children,
}: Parent & { name: string; detail: string; kind?: string }) {
  return (
    <li>
      <div>
        <strong>{name}</strong> <small>{detail}</small>
      </div>
      <div class={`lane ${kind}`} aria-hidden="true">
        {children}
      </div>
    </li>
  );
}

function writesLane({ chart }: BackupInfo, axis: Axis) {
  const bins = volumes(chart.writes, axis, BINS).map(Math.round);
  const most = Math.max(...bins);
  const width = (axis.end - axis.start) / BINS;
  const timeOf = (bin: number) => new Date(axis.start + bin * width).toISOString();
  // One large write would flatten all the others on a linear scale.
  const bar = (bytes: number, bin: number) =>
    bytes > 0 &&
    mark(
      axis,
      { since: timeOf(bin), until: timeOf(bin + 1) },
      'volume',
      formatBytes(bytes),
      Math.sqrt(bytes / most),
    );
  const scale = `up to ${formatBytes(most)} in ${formatDuration(width)}, on a square-root scale`;
  return (
    <Lane name="Writes" detail={most > 0 ? scale : 'none'} kind="writes">
      {bins.map(bar)}
    </Lane>
  );
}

export function Picture({ info }: { info: BackupInfo }) {
  const { chart, earliest, newest, generations } = info;
  const axis = axisOf(info);
  const gaps = () => chart.gaps.map((gap) => mark(axis, gap, 'gap', 'A gap: transactions are missing'));
  const levels = [...chart.levels].reverse().map(({ level, spans }) => {
    const [name, kind] = level === SNAPSHOT_LEVEL ? ['Snapshots', 'snapshot'] : [`Level ${level}`, 'file'];
    const stored = info.levels.find((each) => each.level === level);
    return (
      <Lane name={name} detail={stored ? describeStored(stored) : ''}>
        {spans.map((span) => mark(axis, span, kind, describeStored(span)))}
        {gaps()}
      </Lane>
    );
  });
  const ticks = ticksOf(axis).map(({ time, text }) => ({ share: shareOf(axis, time), text }));
  const silence = nowOf(info) - axis.end;
  const end = Math.abs(silence) < 1000 ? 'now' : shortTime(new Date(axis.end).toISOString());
  const reach = earliest && newest && { since: earliest.time, until: newest.time };
  return (
    <>
      <ul id="lanes" class="lanes">
        <Lane name="History" detail={formatCount(info.points, 'point')}>
          {reach && mark(axis, reach, 'reach', 'From the earliest point to the newest')}
          {gaps()}
        </Lane>
        {levels}
        {generations.length > 0 && (
          <Lane name="Litestream 0.3" detail={formatCount(generations.length, 'generation')}>
            {generations.map(({ from, to, bytes }) =>
              mark(axis, { since: from, until: to }, 'file', formatBytes(bytes)),
            )}
          </Lane>
        )}
        {writesLane(info, axis)}
      </ul>
      <Scale id="backup-scale" labels={[...ticks, { share: 1, text: end }]} />
      <Note id="silence">
        {silence >= 1000 && `Nothing has been written since, for ${formatDuration(silence)}.`}
      </Note>
    </>
  );
}
