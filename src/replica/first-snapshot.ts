import { sleep } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { ReliableStore } from '../store/reliable-store.js';

const LOOK_EVERY_MS = 1000;

export interface FirstSnapshotOptions {
  /** Milliseconds. */
  readonly wait: number;
  /** Milliseconds between looks, if that is to be less than a second. */
  readonly interval?: number;
  /** What an error says that there is none of. */
  readonly wanted?: string;
  readonly log: Log;
  readonly signal?: AbortSignal;
}

/** What `look` finds, once it finds anything. An empty replica gets time to receive its first snapshot. */
export async function awaitFirstSnapshot<T>(
  store: Pick<ReliableStore, 'url' | 'adviceIfEmpty'>,
  look: () => Promise<T | undefined>,
  { wait, interval = LOOK_EVERY_MS, wanted = 'Litestream backup', log, signal }: FirstSnapshotOptions,
): Promise<T> {
  const deadline = Date.now() + wait;
  for (let isFirst = true; ; isFirst = false) {
    const found = await look();
    if (found !== undefined) return found;
    const left = deadline - Date.now();
    if (left <= 0) {
      const waited = isFirst ? '' : ` after waiting ${wait / 1000} s`;
      const advice = await store.adviceIfEmpty();
      throw new LitetapError('REPLICA_EMPTY', `no ${wanted} at ${store.url}${waited}; ${advice}`);
    }
    if (isFirst) log.notice(`waiting for the first snapshot at ${store.url}`);
    await sleep(Math.min(left, interval, LOOK_EVERY_MS), signal);
  }
}
