import { formatTime, LATEST } from '../../base/point.js';
import { type Description, type GenerationInfo, totalSize } from '../format.js';
import { Locked } from './age.js';
import { noting, scanSegments, scanSnapshot } from './check.js';
import type { Access } from './contents.js';
import {
  type Fault,
  filesOf,
  type Generation,
  gapsByName,
  missingSnapshot,
  newestTime,
  reportOf,
} from './generations.js';
import { type Plan, planBefore, planFor, pointTimes } from './plan.js';

const LOCKED = 'it is encrypted with age, and without its identity the size cannot be read';

/** What the listing alone says. */
export function describeFiles(generations: readonly Generation[]): Description {
  const files = generations.flatMap(filesOf);
  const times = pointTimes(generations);
  return {
    earliest: times[0] === undefined ? undefined : { txid: undefined, time: times[0] },
    points: times.length,
    files: files.length,
    bytes: totalSize(files),
    generations: generations.map(describeGeneration),
    gaps: [],
    problems: [],
  };
}

/** The newest state, the gaps that names show, and what is wrong in the newest WAL index, which is all that it reads. */
export async function describeNewest(access: Access, generations: readonly Generation[]) {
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
  const time = (breaking ? planBefore(generations, breaking) : plan)?.time;
  const found = reportOf(faults);
  const damage = found.filter(({ kind }) => kind !== 'gap').map(({ file, message }) => `${file}: ${message}`);
  return {
    newest: time === undefined ? undefined : { txid: undefined, time },
    pageSize: shape?.pageSize,
    pageCount: breaking ? undefined : shape?.pageCount,
    gaps: found.filter(({ kind }) => kind === 'gap').map(({ file }) => ({ from: file, to: file })),
    problems: isLocked ? [...damage, LOCKED] : damage,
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
    const known = faults.length;
    const wal = await scanSegments(access, run, faults, { first });
    if (faults.length > known || !wal || (run.length === 0 && segments.length > 0)) return undefined;
    if (wal.pageCount !== undefined) return { pageSize: wal.pageSize, pageCount: wal.pageCount };
  }
  return scanSnapshot(access, snapshot, 'head');
}

function describeGeneration(generation: Generation): GenerationInfo {
  const files = filesOf(generation);
  return {
    name: generation.name,
    snapshots: generation.snapshots.length,
    segments: generation.segments.length,
    bytes: totalSize(files),
    from: formatTime(files.reduce((oldest, { time }) => Math.min(oldest, time), Number.POSITIVE_INFINITY)),
    to: formatTime(newestTime(files)),
  };
}
