// The arithmetic of the backup's picture. Times are Unix milliseconds.
import type { BackupInfo, Writes } from '../../service/operations/replies.js';
import { DAY, MINUTE, roundStep } from '../timeline/steps.js';

const MOST_TICKS = 10;

export interface Axis {
  readonly start: number;
  readonly end: number;
}

/** The server's time, since the browser's clock may be wrong. */
export function nowOf({ newest }: BackupInfo): number {
  return newest ? Date.parse(newest.time) + newest.age * 1000 : Date.now();
}

/** From the oldest file to now, unless the silence since the newest is so long that it would crowd the files out. */
export function axisOf(info: BackupInfo): Axis {
  const times = [
    ...info.chart.levels.flatMap(({ spans }) => spans.flatMap(({ since, until }) => [since, until])),
    ...info.generations.flatMap(({ from, to }) => [from, to]),
    ...(info.earliest ? [info.earliest.time] : []),
  ].map(Date.parse);
  const now = nowOf(info);
  const [first, last] = times.length > 0 ? [Math.min(...times), Math.max(...times)] : [now, now];
  const end = now - last > Math.max(MINUTE, 2 * (last - first)) ? last : Math.max(now, last);
  return { start: Math.min(end - 1000, first), end };
}

export function shareOf({ start, end }: Axis, time: number): number {
  return (time - start) / (end - start);
}

/** Round times along the axis, in UTC. */
export function ticksOf({ start, end }: Axis): { time: number; text: string }[] {
  const step = roundStep((end - start) / MOST_TICKS);
  const ticks = [];
  for (let time = Math.ceil(start / step) * step; time < end; time += step) {
    const text = new Date(time).toISOString();
    ticks.push({
      time,
      text: time % DAY === 0 ? text.slice(0, 10) : text.slice(11, step < MINUTE ? 19 : 16),
    });
  }
  return ticks;
}

/** The bytes written in each of `count` equal parts of the axis. Several transactions are spread over their period. */
export function volumes(writes: readonly Writes[], axis: Axis, count: number): number[] {
  const bins = Array.from({ length: count }, () => 0);
  for (const { since, until, transactions, bytes } of writes) {
    // Before a lone transaction, nothing was written.
    const [from = 0, to = 0] = [transactions === 1 ? until : since, until].map((time) =>
      Math.min(count, Math.max(0, shareOf(axis, Date.parse(time)) * count)),
    );
    const first = Math.min(count - 1, Math.floor(from));
    for (let bin = first; bin === first || bin < to; bin++) {
      const part = to > from ? (Math.min(to, bin + 1) - Math.max(from, bin)) / (to - from) : 1;
      bins[bin] = (bins[bin] ?? 0) + bytes * part;
    }
  }
  return bins;
}
