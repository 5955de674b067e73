// The backup's files on a time axis: a lane for each level, the gaps across them, and the volume of writes.
import type { BackupInfo, Period, Stored } from '../http/replies.js';
import { byId, element, setNote } from '../page/dom.js';
import { formatBytes, formatCount, formatDuration, formatTime } from '../page/format.js';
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

function mark(axis: Axis, period: Period, kind: string, what: string): HTMLElement {
  const [from, to] = [period.since, period.until].map((time) => shareOf(axis, Date.parse(time)));
  const title = `${what}\n${describePeriod(period)}`;
  return element('i', { class: kind, title, style: `--from: ${from}; --to: ${to}` });
}

function lane(name: string, detail: string, marks: readonly HTMLElement[], kind = ''): HTMLElement {
  const label = element('div', {}, element('strong', {}, name), ' ', element('small', {}, detail));
  return element('li', {}, label, element('div', { class: `lane ${kind}`, 'aria-hidden': 'true' }, ...marks));
}

function writesLane({ chart }: BackupInfo, axis: Axis): HTMLElement {
  const bins = volumes(chart.writes, axis, BINS).map(Math.round);
  const most = Math.max(...bins);
  const width = (axis.end - axis.start) / BINS;
  const timeOf = (bin: number) => new Date(axis.start + bin * width).toISOString();
  const bars = bins.flatMap((bytes, bin) => {
    const bar = mark(axis, { since: timeOf(bin), until: timeOf(bin + 1) }, 'volume', formatBytes(bytes));
    // One large write would flatten all the others on a linear scale.
    bar.style.setProperty('--height', String(Math.sqrt(bytes / most)));
    return bytes > 0 ? bar : [];
  });
  const scale = `up to ${formatBytes(most)} in ${formatDuration(width)}, on a square-root scale`;
  return lane('Writes', most > 0 ? scale : 'none', bars, 'writes');
}

export class Picture {
  readonly #scale = new Scale(byId('backup-scale'));

  show(info: BackupInfo): void {
    const { chart, earliest, newest, generations } = info;
    const axis = axisOf(info);
    const gaps = () => chart.gaps.map((gap) => mark(axis, gap, 'gap', 'A gap: transactions are missing'));
    const reach = earliest && newest ? [{ since: earliest.time, until: newest.time }] : [];
    const levels = [...chart.levels].reverse().map(({ level, spans }) => {
      const [name, kind] = level === SNAPSHOT_LEVEL ? ['Snapshots', 'snapshot'] : [`Level ${level}`, 'file'];
      const stored = info.levels.find((each) => each.level === level);
      const marks = spans.map((span) => mark(axis, span, kind, describeStored(span)));
      return lane(name, stored ? describeStored(stored) : '', [...marks, ...gaps()]);
    });
    const old = generations.map(({ from, to, bytes }) =>
      mark(axis, { since: from, until: to }, 'file', formatBytes(bytes)),
    );
    byId('lanes').replaceChildren(
      lane('History', formatCount(info.points, 'point'), [
        ...reach.map((period) => mark(axis, period, 'reach', 'From the earliest point to the newest')),
        ...gaps(),
      ]),
      ...levels,
      ...(old.length > 0 ? [lane('Litestream 0.3', formatCount(old.length, 'generation'), old)] : []),
      writesLane(info, axis),
    );
    const ticks = ticksOf(axis).map(({ time, text }) => ({ share: shareOf(axis, time), text }));
    const silence = nowOf(info) - axis.end;
    const end = Math.abs(silence) < 1000 ? 'now' : shortTime(new Date(axis.end).toISOString());
    this.#scale.show([...ticks, { share: 1, text: end }]);
    setNote(
      byId('silence'),
      silence < 1000 ? '' : `Nothing has been written since, for ${formatDuration(silence)}.`,
    );
  }
}
