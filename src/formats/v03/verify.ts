import { tmpdir } from 'node:os';
import type { Target } from '../../base/point.js';
import { filesOf, type Generation, type LegacyFile, totalSize } from './catalogue.js';
import type { Access } from './contents.js';
import { type Fault, type LegacyFault, missingSnapshot, reportOf } from './fault.js';
import { type Plan, planBefore, planFor } from './plan.js';
import { type Image, replayUnnamed } from './replay.js';
import { noting, scanSegments, scanSnapshot } from './scan.js';

export interface LegacyVerifyOptions {
  /** Reads the WAL segments, whose lengths nothing else gives, but only the head of a snapshot. */
  readonly quick?: boolean;
  /** Checks every retained file, not only those that the point needs. */
  readonly all?: boolean;
  readonly onProgress?: (doneBytes: number, totalBytes: number) => void;
}

export interface LegacyVerdict {
  readonly faults: LegacyFault[];
  /** What was checked. */
  readonly files: number;
  readonly bytes: number;
  /** The chosen point's time if it is sound, else that of the newest sound one before the damage. */
  readonly lastGood: number | undefined;
}

/** The verdict, and the point itself if it is sound and `quick` is not set. */
export async function verifyGenerations(
  quiet: Access,
  generations: readonly Generation[],
  target: Target,
  { quick, all, onProgress }: LegacyVerifyOptions,
): Promise<{ verdict: LegacyVerdict; image: Image | undefined }> {
  const extent = quick ? 'head' : 'whole';
  const faults: Fault[] = [];
  const plan = await noting(faults, () => planFor(generations, target));
  const needed = plan ? [plan.snapshot, ...plan.segments] : [];
  const others = all ? generations.flatMap(filesOf).filter((file) => file !== plan?.snapshot) : [];
  const total = totalSize([...needed, ...others].filter(({ kind }) => !quick || kind === 'segment'));
  let done = 0;
  const onBytes = (count: number) => {
    done += count;
    onProgress?.(Math.min(done, total), total);
  };
  const access = { ...quiet, onBytes };

  const image =
    plan && !quick ? await noting(faults, () => replayUnnamed(access, plan, tmpdir())) : undefined;
  try {
    // Rebuilding stops at the first fault, and scanning finds the others.
    if (plan && !image) await scanPlan(access, plan, extent, faults);
    const [first] = faults;
    const lastGood = first ? await lastGoodPlan(quiet, generations, plan, first, extent) : plan;
    for (const generation of all ? generations : []) {
      await scanGeneration(access, generation, plan?.snapshot, extent, faults);
    }
    const checked = all ? generations.flatMap(filesOf) : needed;
    const verdict = {
      faults: reportOf(faults),
      files: checked.length,
      bytes: totalSize(checked),
      lastGood: lastGood?.time,
    };
    return { verdict, image };
  } catch (error) {
    await image?.file.close();
    throw error;
  }
}

type Extent = Parameters<typeof scanSnapshot>[2];

async function scanPlan(access: Access, { snapshot, segments, next }: Plan, extent: Extent, faults: Fault[]) {
  const shape = await noting(faults, () => scanSnapshot(access, snapshot, extent));
  const scan = await scanSegments(access, segments, {
    first: snapshot.index,
    next,
    pageSize: shape?.pageSize,
  });
  for (const fault of scan.faults) faults.push(fault);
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
  checked: LegacyFile | undefined,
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
  for (const fault of (await scanSegments(access, following, { first })).faults) faults.push(fault);
}
