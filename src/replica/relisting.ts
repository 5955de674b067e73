import { hasCode } from '../base/errors.js';

const MOST_RETRIES = 4;

/**
 * Runs `attempt`, which lists the replica and reads from it, and runs it again if retention or compaction removes a
 * file in between. It is told how many retries have gone before, and whether this is the last.
 */
export async function relisting<T>(
  attempt: (retries: number, isLast: boolean) => Promise<T>,
  most = MOST_RETRIES,
): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await attempt(retries, retries === most);
    } catch (error) {
      if (!hasCode(error, 'FILE_MISSING', 'FILE_CHANGED', 'SNAPSHOT_EXPIRED') || retries === most)
        throw error;
    }
  }
}
