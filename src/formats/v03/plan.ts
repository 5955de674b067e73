import { LitetapError } from '../../base/errors.js';
import { formatTime, type Target, tooEarlyMessage } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { Claim } from '../format.js';
import {
  type Fault,
  filesOf,
  type Generation,
  type GenerationFile,
  missingSnapshot,
  newestTime,
} from './generations.js';

/** The files that make up one point. */
export interface Plan {
  readonly generation: Generation;
  readonly snapshot: GenerationFile;
  readonly segments: readonly GenerationFile[];
  /** When the last of them was written. */
  readonly time: number;
  /** The first segment after the target. Unless it adjoins ours, a missing one may have come before it. */
  readonly next: GenerationFile | undefined;
}

/** A snapshot, and the time from which it can be used. */
interface Base {
  readonly snapshot: GenerationFile;
  readonly from: number;
}

/**
 * A snapshot is a copy of a file that may be half way through a checkpoint, and only the start of its WAL
 * index makes it whole. So where that segment exists, the snapshot is never used without it.
 */
function basesOf({ snapshots, segments }: Generation): Base[] {
  const starts = new Map(
    segments.filter(({ offset }) => offset === 0).map(({ index, time }) => [index, time]),
  );
  return snapshots.map((snapshot) => ({
    snapshot,
    from: Math.max(snapshot.time, starts.get(snapshot.index) ?? 0),
  }));
}

/** The times at which the state may have changed, oldest first. */
export function pointTimes(generations: readonly Generation[]): number[] {
  const times = generations.flatMap((generation) => {
    const starts = basesOf(generation).map(({ from }) => from);
    const start = starts.reduce((a, b) => Math.min(a, b), Number.POSITIVE_INFINITY);
    return starts.concat(generation.segments.map(({ time }) => time).filter((time) => time > start));
  });
  return [...new Set(times)].sort((a, b) => a - b);
}

export function claimOf(generations: readonly Generation[]): Claim {
  return {
    hasTxids: false,
    lastUpload: newestTime(generations.flatMap(filesOf)),
    async snapshotTime(time) {
      const usable = generations.flatMap(basesOf).filter(({ from }) => from <= time);
      return usable.length > 0 ? newestTime(usable.map(({ snapshot }) => snapshot)) : undefined;
    },
  };
}

export function planFor(generations: readonly Generation[], target: Target): Plan {
  if (target.kind === 'txid') {
    const message = `cannot go to TXID ${formatTxid(target.txid)}: a Litestream 0.3 replica has no TXIDs; choose a time`;
    throw new LitetapError('UNSUPPORTED', message);
  }
  const earliest = target.kind === 'earliest' ? pointTimes(generations)[0] : undefined;
  return planAt(generations, target.kind === 'time' ? target.time : (earliest ?? Number.POSITIVE_INFINITY));
}

/** The newest point that is not later than `time`. */
function planAt(generations: readonly Generation[], time: number): Plan {
  if (Number.isFinite(time) && generations.flatMap(filesOf).some((file) => file.modified === undefined)) {
    const message = "cannot travel in a Litestream 0.3 replica whose store does not list its objects' times";
    throw new LitetapError('POINT_UNAVAILABLE', message);
  }
  const generation = generationAt(generations, time);
  if (generation?.snapshots.length === 0) throw missingSnapshot(generation);
  const snapshot = generation && basesOf(generation).findLast(({ from }) => from <= time)?.snapshot;
  if (!generation || !snapshot) throw tooEarly(generations, time);

  const following = generation.segments.filter(({ index }) => index >= snapshot.index);
  const cut = following.findIndex((segment) => segment.time > time);
  const segments = cut < 0 ? following : following.slice(0, cut);
  const reached = Math.max(snapshot.time, newestTime(segments));
  return { generation, snapshot, segments, time: reached, next: time > reached ? following[cut] : undefined };
}

/** Names carry no order, so the generation in force is the one that was written to last. */
function generationAt(generations: readonly Generation[], time: number): Generation | undefined {
  const [first, second] = generations
    .map((generation) => {
      const times = [
        ...basesOf(generation).map(({ from }) => from),
        ...generation.segments.map((s) => s.time),
      ];
      const past = times.filter((each) => each <= time).sort((a, b) => a - b);
      return { generation, start: past[0] ?? Number.NaN, end: past.at(-1) ?? Number.NaN };
    })
    .filter(({ end }) => !Number.isNaN(end))
    .sort((a, b) => b.end - a.end || b.start - a.start);
  if (first && second && first.end === second.end && first.start === second.start) {
    const names = `${first.generation.name} and ${second.generation.name}`;
    const message = `cannot tell which of generations ${names} is the newer, as their files have the same times; if this is a copy, copy it again with its times, or copy one generation only`;
    throw new LitetapError('POINT_UNAVAILABLE', message);
  }
  return first?.generation;
}

function tooEarly(generations: readonly Generation[], time: number): LitetapError {
  const [earliest] = pointTimes(generations);
  if (earliest === undefined && generations[0]) return missingSnapshot(generations[0]);
  const later = generations.flatMap(basesOf).filter(({ from }) => from > time);
  const next = later.reduce((min, { from }) => Math.min(min, from), later[0]?.from ?? time);
  const message =
    time < (earliest ?? 0)
      ? tooEarlyMessage(time, next)
      : `no retained snapshot leads to ${formatTime(time)}: the next time that can be read is ${formatTime(next)}`;
  return new LitetapError('POINT_UNAVAILABLE', message);
}

/** The newest point that a time can reach before `fault` has any effect. */
export function planBefore(generations: readonly Generation[], { spoils }: Fault): Plan | undefined {
  if (!spoils) return undefined;
  try {
    return planAt(generations, planAt(generations, spoils.time - 1).time);
  } catch (error) {
    if (error instanceof LitetapError) return undefined;
    throw error;
  }
}

/** `fault` as a reader should hear of it. */
export function explain(generations: readonly Generation[], fault: Fault): LitetapError {
  const time = planBefore(generations, fault)?.time;
  const rest =
    time === undefined ? 'no earlier point can be reached' : `the last good point is ${formatTime(time)}`;
  return new LitetapError(fault.code, `${fault.message}; ${rest}`);
}
