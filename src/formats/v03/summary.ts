import type { GenerationInfo } from '../../backup/api.js';
import { formatTime, LATEST } from '../../base/point.js';
import { Locked } from './age.js';
import { filesOf, type Generation, newestTime, oldestTime, totalSize } from './catalogue.js';
import type { Access } from './contents.js';
import { type Fault, gapsByName, type LegacyFault, missingSnapshot, reportOf } from './fault.js';
import { type Plan, planBefore, planFor } from './plan.js';
import { noting, scanSegments, scanSnapshot } from './scan.js';

/** The latest point's figures are undefined if its files are damaged, or no identity opens them. */
export interface LegacySummary {
  readonly latest: number | undefined;
  readonly pageSize: number | undefined;
  readonly pageCount: number | undefined;
  /** It is encrypted, and no identity opens it. */
  readonly isLocked: boolean;
  /** What names show, and what is wrong in the newest WAL index. Only reading every segment finds the rest. */
  readonly faults: LegacyFault[];
}

export async function summarise(access: Access, generations: readonly Generation[]): Promise<LegacySummary> {
  const faults = generations.flatMap(namedGaps);
  const plan = await noting(faults, () => planFor(generations, LATEST));
  let isLocked = false;
  const shape = await noting(faults, () => plan && measure(access, plan, faults)).catch((error: unknown) => {
    if (!(error instanceof Locked)) throw error;
    isLocked = true;
    return undefined;
  });
  const breaking = plan?.segments
    .map((segment) => faults.find(({ spoils }) => spoils === segment))
    .find((fault) => fault !== undefined);
  return {
    latest: (breaking ? planBefore(generations, breaking) : plan)?.time,
    pageSize: shape?.pageSize,
    pageCount: breaking ? undefined : shape?.pageCount,
    isLocked,
    faults: reportOf(faults),
  };
}

function namedGaps(generation: Generation): Fault[] {
  const [oldest] = generation.snapshots;
  if (!oldest) return [missingSnapshot(generation)];
  const following = generation.segments.filter(({ index }) => index >= oldest.index);
  return gapsByName(following, oldest.index);
}

/** The database's size is in its last commit, so this reads back from the end until it finds one. */
async function measure(access: Access, { snapshot, segments }: Plan, faults: Fault[]) {
  for (let first = segments.at(-1)?.index ?? snapshot.index; first >= snapshot.index; first--) {
    const run = segments.filter(({ index }) => index === first);
    const { faults: found, wal } = await scanSegments(access, run, { first });
    faults.push(...found);
    if (found.length > 0 || !wal || (run.length === 0 && segments.length > 0)) return undefined;
    if (wal.pageCount !== undefined) return { pageSize: wal.pageSize, pageCount: wal.pageCount };
  }
  return scanSnapshot(access, snapshot, 'head');
}

export function describeGeneration(generation: Generation): GenerationInfo {
  const files = filesOf(generation);
  return {
    name: generation.name,
    snapshots: generation.snapshots.length,
    segments: generation.segments.length,
    bytes: totalSize(files),
    from: formatTime(oldestTime(files)),
    to: formatTime(newestTime(files)),
  };
}
