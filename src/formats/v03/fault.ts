import { hasCode, LitetapError } from '../../base/errors.js';
import { formatIndex, type Generation, type LegacyFile } from './catalogue.js';

/** Damage in a replica, with the file that has it or that is missing. */
export class Fault extends LitetapError {
  declare readonly code: 'REPLICA_GAP' | 'REPLICA_CORRUPT';

  constructor(
    code: Fault['code'],
    readonly file: string,
    readonly problem: string,
    /** The first file there is that it makes unusable. */
    readonly spoils: LegacyFile | undefined,
  ) {
    super(code, `${file}: ${problem}`);
  }
}

/** The segment at `index` and `offset` is missing, as is shown by `next`, which follows it. */
export function missingSegment(next: LegacyFile, index: number, offset: number): Fault {
  const folder = next.key.slice(0, next.key.lastIndexOf('/') + 1);
  const file = `${folder}${formatIndex(index)}_${formatIndex(offset)}.wal.lz4`;
  const problem = `this WAL segment is missing; the next one there is ${next.key.slice(folder.length)}`;
  return new Fault('REPLICA_GAP', file, problem, next);
}

export function missingSnapshot({ name, segments }: Generation): Fault {
  const problem = 'this generation has WAL segments, but no snapshot to apply them to';
  return new Fault('REPLICA_GAP', `generations/${name}/snapshots/`, problem, segments[0]);
}

export function unwrittenPage(page: number, pageCount: number): LitetapError {
  const message = `the database has grown to ${pageCount} pages, but no file holds page ${page}, so a WAL segment up to this one is missing`;
  return new LitetapError('REPLICA_GAP', message);
}

/** `error`, naming `file` if it is a complaint about its bytes. */
export function blame(file: LegacyFile, error: unknown): unknown {
  if (error instanceof Fault || !hasCode(error, 'REPLICA_CORRUPT', 'REPLICA_GAP')) return error;
  return new Fault(error.code as Fault['code'], file.key, error.message, file);
}

/** The gaps that names alone show, in segments that should start at WAL index `first`. */
export function gapsByName(segments: readonly LegacyFile[], first: number): Fault[] {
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

/** A fault as reports show it. */
export interface LegacyFault {
  readonly file: string;
  readonly code: Fault['code'];
  readonly message: string;
}

/** The first of `faults` for each file. */
export function reportOf(faults: readonly Fault[]): LegacyFault[] {
  const byFile = new Map<string, LegacyFault>();
  for (const { file, code, problem } of faults) {
    if (!byFile.has(file)) byFile.set(file, { file, code, message: problem });
  }
  return [...byFile.values()];
}
