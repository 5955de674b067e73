// Looks for damage in a Litestream 0.3 replica's files.
import type { Target } from '../../base/point.js';
import { byteCounter, type CheckedFiles, type CheckOptions, type Size, totalSize } from '../format.js';
import { type Access, Contents } from './contents.js';
import {
  Fault,
  filesOf,
  type Generation,
  type GenerationFile,
  gapsByName,
  missingSegment,
  missingSnapshot,
  reportOf,
} from './generations.js';
import type { ByteReader } from './lz4-stream.js';
import { type Plan, planBefore, planFor } from './plan.js';
import { restorePlan } from './replay.js';
import { readSnapshot, readSnapshotHeader } from './snapshot.js';
import { WalReader } from './wal.js';

/** How much of a snapshot to read. Segments are always read whole, as nothing else gives their lengths. */
type Extent = 'whole' | 'head';

export async function checkGenerations(
  quiet: Access,
  generations: readonly Generation[],
  target: Target,
  { quick, all, output, onBytes }: CheckOptions,
): Promise<CheckedFiles> {
  const extent = quick ? 'head' : 'whole';
  const faults: Fault[] = [];
  const plan = await noting(faults, () => planFor(generations, target));
  const needed = plan ? [plan.snapshot, ...plan.segments] : [];
  const others = all ? generations.flatMap(filesOf).filter((file) => file !== plan?.snapshot) : [];
  const toRead = [...needed, ...others].filter(({ kind }) => !quick || kind === 'segment');
  const access = { ...quiet, onBytes: byteCounter(totalSize(toRead), onBytes) };
  let size: Size | undefined;
  const write = async (from: Access, point: Plan) => {
    const written = output && (await noting(faults, () => restorePlan(from, point, output)));
    size = written && { pageSize: written.pageSize, pageCount: written.pageCount };
    return size !== undefined;
  };

  // Writing stops at the first fault, and scanning finds the others.
  if (plan && !(await write(access, plan))) await scanPlan(access, plan, extent, faults);
  const [first] = faults;
  let reached = first ? await lastGoodPlan(quiet, generations, plan, first, extent) : plan;
  if (first && reached && output && !(await write(quiet, reached))) reached = undefined;
  for (const generation of all ? generations : []) {
    await scanGeneration(access, generation, plan?.snapshot, extent, faults);
  }
  const checked = all ? generations.flatMap(filesOf) : needed;
  return {
    state: reached && { txid: undefined, time: reached.time },
    size,
    faults: reportOf(faults),
    unchecked: quick ? ["the snapshot's body and SQLite's integrity_check: this was a quick check"] : [],
    files: checked.length,
    bytes: totalSize(checked),
  };
}

async function scanPlan(access: Access, { snapshot, segments, next }: Plan, extent: Extent, faults: Fault[]) {
  const shape = await noting(faults, () => scanSnapshot(access, snapshot, extent));
  await scanSegments(access, segments, faults, { first: snapshot.index, next, pageSize: shape?.pageSize });
}

/** What comes before a plan's first fault has been read, but a point on another snapshot has not. */
async function lastGoodPlan(
  access: Access,
  generations: readonly Generation[],
  damaged: Plan | undefined,
  fault: Fault,
  extent: Extent,
): Promise<Plan | undefined> {
  const plan = planBefore(generations, fault);
  if (!plan || plan.snapshot === damaged?.snapshot) return plan;
  const faults: Fault[] = [];
  await scanPlan(access, plan, extent, faults);
  return faults[0] ? lastGoodPlan(access, generations, plan, faults[0], extent) : plan;
}

async function scanGeneration(
  access: Access,
  generation: Generation,
  checked: GenerationFile | undefined,
  extent: Extent,
  faults: Fault[],
): Promise<void> {
  const { snapshots, segments } = generation;
  for (const snapshot of snapshots) {
    if (snapshot !== checked) await noting(faults, () => scanSnapshot(access, snapshot, extent));
  }
  if (snapshots.length === 0) faults.push(missingSnapshot(generation));
  // Segments from before the oldest snapshot lead nowhere, and retention may be deleting them in any order.
  const first = snapshots[0]?.index ?? segments[0]?.index ?? 0;
  const following = segments.filter(({ index }) => index >= first);
  await scanSegments(access, following, faults, { first });
}

/** Runs `work`, and adds the damage that stops it to `faults`. */
export async function noting<T>(faults: Fault[], work: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    faults.push(error);
    return undefined;
  }
}

/** Reads a snapshot through, or only its first page. */
export function scanSnapshot(access: Access, snapshot: GenerationFile, extent: Extent) {
  return Contents.use(access, [snapshot], (contents) =>
    contents.read(snapshot, extent === 'whole' ? readSnapshot : readSnapshotHeader),
  );
}

/**
 * Reads segments that should run on from the start of WAL index `first` to `next`, and adds to `faults`.
 * After one, the rest of that index is checked by LZ4 checksums and lengths alone. It gives where the last
 * segment leaves off, if that is known.
 */
export function scanSegments(
  access: Access,
  segments: readonly GenerationFile[],
  faults: Fault[],
  { first, next, pageSize }: { first: number; next?: GenerationFile; pageSize?: number },
): Promise<WalReader | undefined> {
  return Contents.use(access, segments, async (contents) => {
    const named = new Map(gapsByName(segments, first).map((gap) => [gap.spoils, gap]));
    let wal: WalReader | undefined = new WalReader(first, pageSize);
    let end: { index: number; offset: number } | undefined;
    const gapBefore = (segment: GenerationFile) => {
      if (wal) return wal.gapBefore(segment);
      const skips = end?.index === segment.index && segment.offset > end.offset;
      return end && skips ? missingSegment(segment, end.index, end.offset) : named.get(segment);
    };

    for (const segment of segments) {
      const gap = gapBefore(segment);
      if (gap) faults.push(gap);
      if (gap || !wal) wal = segment.offset === 0 ? new WalReader(segment.index, pageSize) : undefined;
      const length = await noting(faults, () =>
        contents.read(segment, async (reader) => {
          await (wal ? wal.read(segment, reader) : drain(reader));
          return reader.position;
        }),
      );
      if (length === undefined) wal = undefined;
      end = length === undefined ? undefined : { index: segment.index, offset: segment.offset + length };
    }
    const gapAfter = next && gapBefore(next);
    if (gapAfter) faults.push(gapAfter);
    return wal;
  });
}

async function drain(reader: ByteReader): Promise<void> {
  const buffer = new Uint8Array(64 << 10);
  while ((await reader.fill(buffer)) > 0);
}
