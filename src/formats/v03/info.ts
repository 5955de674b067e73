import type { ReplicaInfo } from '../../backup/api.js';
import type { Backup } from '../../backup/backup.js';
import { ageOf } from '../../backup/info.js';
import { formatTime, LATEST } from '../../base/point.js';
import { filesOf, listGenerations, totalSize } from './catalogue.js';
import { findLegacy } from './index.js';
import { pointTimes } from './plan.js';
import { describeGeneration } from './summary.js';

const LOCKED = 'it is encrypted with age, and without its identity the size cannot be read';

/** `ltx`, which describes the replica's LTX files, with what Litestream 0.3 wrote there added. */
export async function withGenerations(backup: Backup, ltx: ReplicaInfo): Promise<ReplicaInfo> {
  const { replica, signal, options } = backup;
  const legacy = await findLegacy(replica, LATEST, { ...options, signal });
  const summary = await legacy?.summary();
  const generations = legacy?.generations ?? (await listGenerations(replica.store, signal));
  const files = generations.flatMap(filesOf);
  const times = pointTimes(generations);
  const [first] = times;
  const goesFurtherBack = first !== undefined && !(ltx.earliest && Date.parse(ltx.earliest.time) <= first);
  const both: ReplicaInfo = {
    ...ltx,
    earliest: goesFurtherBack ? { txid: null, time: formatTime(first) } : ltx.earliest,
    points: ltx.points + times.length,
    files: ltx.files + files.length,
    bytes: ltx.bytes + totalSize(files),
    generations: generations.map(describeGeneration),
  };
  if (!summary) return both;

  const { latest, pageSize, pageCount, faults, isLocked } = summary;
  const gaps = faults.filter(({ code }) => code === 'REPLICA_GAP');
  const damage = faults.filter((fault) => !gaps.includes(fault));
  return {
    ...both,
    format: '0.3',
    newest: latest === undefined ? null : { txid: null, time: formatTime(latest), age: ageOf(latest) },
    size: pageSize === undefined || pageCount === undefined ? null : pageSize * pageCount,
    pageSize: pageSize ?? null,
    gaps: [...ltx.gaps, ...gaps.map(({ file }) => ({ from: file, to: file }))],
    problems: [
      ...ltx.problems,
      ...damage.map(({ file, message }) => `${file}: ${message}`),
      ...(isLocked ? [LOCKED] : []),
    ],
  };
}
