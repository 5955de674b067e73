import { hasCode, LitetapError } from '../../base/errors.js';

export function corrupt(message: string): LitetapError {
  return new LitetapError('REPLICA_CORRUPT', message);
}

/** Runs a parser, and names the file in any complaint that it has. */
export function inFile<T>(name: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    if (!hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED', 'UNSUPPORTED')) throw error;
    throw new LitetapError(error.code, `${name}: ${error.message}`, { cause: error });
  }
}

/** For a read that can do without a damaged file. Whoever needs that file reports it. */
export function unlessDamaged<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED', 'UNSUPPORTED')) return undefined;
    throw error;
  });
}
