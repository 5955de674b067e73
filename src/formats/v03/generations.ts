// The files of a Litestream 0.3 replica, and what can be missing from them.

import { type ErrorCode, hasCode } from '../../base/errors.js';
import { MAX_LISTED_FILES } from '../../base/limits.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { StoreObject } from '../../store/store.js';
import type { FileFault } from '../format.js';
import { FileError } from '../ltx/errors.js';

/** A snapshot or a WAL segment. */
export interface GenerationFile extends StoreObject {
  readonly kind: 'snapshot' | 'segment';
  /** Which life of the WAL file it belongs to. */
  readonly index: number;
  /** A segment's place in that WAL file. */
  readonly offset: number;
  /** The object's own time, as 0.3 keeps no other; 0 where the store has none. */
  readonly time: number;
}

/** One unbroken run of Litestream. Both lists are in order of index and offset. */
export interface Generation {
  readonly name: string;
  readonly snapshots: GenerationFile[];
  readonly segments: GenerationFile[];
}

const KEY =
  /^generations\/([0-9a-f]{16})\/(?:snapshots\/([0-9a-f]{8})\.snapshot|wal\/([0-9a-f]{8})_([0-9a-f]{8,16})\.wal)\.lz4$/;

/** The replica's generations, the one written to last at the end. */
export async function listGenerations(store: ReliableStore, signal?: AbortSignal): Promise<Generation[]> {
  const byName = new Map<string, Generation>();
  for (const object of await store.list('generations/', { limit: MAX_LISTED_FILES, signal })) {
    const [, name, snapshotIndex, segmentIndex = '', offset = '0'] = KEY.exec(object.key) ?? [];
    if (!name) continue;
    const generation = byName.get(name) ?? { name, snapshots: [], segments: [] };
    byName.set(name, generation);
    (snapshotIndex ? generation.snapshots : generation.segments).push({
      ...object,
      kind: snapshotIndex ? 'snapshot' : 'segment',
      index: Number.parseInt(snapshotIndex ?? segmentIndex, 16),
      offset: Number.parseInt(offset, 16),
      time: Math.floor(object.modified ?? 0),
    });
  }
  const generations = [...byName.values()];
  // Past 4 GiB an offset has more digits, and names no longer sort.
  for (const { segments } of generations) segments.sort((a, b) => a.index - b.index || a.offset - b.offset);
  const ends = new Map(generations.map((generation) => [generation, newestTime(filesOf(generation))]));
  return generations.sort((a, b) => (ends.get(a) ?? 0) - (ends.get(b) ?? 0));
}

export function filesOf({ snapshots, segments }: Generation): GenerationFile[] {
  return snapshots.concat(segments);
}

export function newestTime(files: readonly GenerationFile[]): number {
  return files.reduce((newest, { time }) => Math.max(newest, time), Number.NEGATIVE_INFINITY);
}

function formatIndex(index: number): string {
  return index.toString(16).padStart(8, '0');
}

/** Damage in a replica, with the file that has it or that is missing. */
export class Fault extends FileError {
  constructor(
    code: ErrorCode,
    file: string,
    problem: string,
    /** The first file there is that it makes unusable. */
    readonly spoils: GenerationFile | undefined,
  ) {
    super(code, file, problem);
  }
}

/** The segment at `index` and `offset` is missing, as is shown by `next`, which follows it. */
export function missingSegment(next: GenerationFile, index: number, offset: number): Fault {
  const folder = next.key.slice(0, next.key.lastIndexOf('/') + 1);
  const file = `${folder}${formatIndex(index)}_${formatIndex(offset)}.wal.lz4`;
  const problem = `this WAL segment is missing; the next one there is ${next.key.slice(folder.length)}`;
  return new Fault('REPLICA_GAP', file, problem, next);
}

export function missingSnapshot({ name, segments }: Generation): Fault {
  const problem = 'this generation has WAL segments, but no snapshot to apply them to';
  return new Fault('REPLICA_GAP', `generations/${name}/snapshots/`, problem, segments[0]);
}

/** `error`, naming `file` if it is a complaint about its bytes. */
export function blame(file: GenerationFile, error: unknown): unknown {
  if (error instanceof Fault || !hasCode(error, 'REPLICA_CORRUPT', 'REPLICA_GAP')) return error;
  return new Fault(error.code, file.key, error.message, file);
}

/** The gaps that names alone show, in segments that should start at WAL index `first`. */
export function gapsByName(segments: readonly GenerationFile[], first: number): Fault[] {
  const gaps: Fault[] = [];
  let reached = first - 1;
  for (const segment of segments) {
    if (segment.index > reached + 1 || (segment.index > reached && segment.offset > 0)) {
      gaps.push(missingSegment(segment, reached + 1, 0));
    }
    reached = segment.index;
  }
  return gaps;
}

/** The first of `faults` for each file, as reports show it. */
export function reportOf(faults: readonly Fault[]): (FileFault & { readonly file: string })[] {
  const byFile = new Map<string, Fault>();
  for (const fault of faults) if (!byFile.has(fault.file)) byFile.set(fault.file, fault);
  return [...byFile.values()].map(({ code, file, problem }) => ({
    kind: code === 'REPLICA_GAP' ? 'gap' : 'file',
    file,
    message: problem,
  }));
}
