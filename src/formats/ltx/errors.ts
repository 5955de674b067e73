import { type ErrorCode, hasCode, ignoring, LitetapError } from '../../base/errors.js';

/** What a file's own bytes can be refused with. A newer format is not damage. */
export const DAMAGE: readonly ErrorCode[] = ['REPLICA_CORRUPT', 'LIMIT_EXCEEDED'];
/** Retention or compaction has come between a listing and a read. */
export const VANISHED: readonly ErrorCode[] = ['FILE_MISSING', 'FILE_CHANGED'];

/** A complaint about one file, which a report shows apart from its name. */
export class FileError extends LitetapError {
  constructor(
    code: ErrorCode,
    readonly file: string,
    readonly problem: string,
    options?: { cause?: unknown },
  ) {
    super(code, `${file}: ${problem}`, options);
  }
}

export function corrupt(message: string): LitetapError {
  return new LitetapError('REPLICA_CORRUPT', message);
}

/** Runs a parser, and names the file in any complaint that it has. */
export function inFile<T>(name: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    if (!hasCode(error, ...DAMAGE, 'UNSUPPORTED')) throw error;
    throw new FileError(error.code, name, error.message, { cause: error });
  }
}

/** For a read that can do without a damaged file. Whoever needs that file reports it. */
export function unlessDamaged<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch(ignoring(...DAMAGE, 'UNSUPPORTED'));
}
