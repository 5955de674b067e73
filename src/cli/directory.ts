import { ignore, sleep, untilAborted } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import type { OpenOptions } from '../client/api.js';
import { anyDatabase } from '../directory/discover.js';
import { type Directory, type DirectoryOptions, openDirectory } from '../directory/index.js';
import { openStore } from '../store/open-store.js';
import { ReliableStore } from '../store/reliable-store.js';
import { note } from './report.js';

const LIST_EVERY_MS = 1000;
const SEARCH_LIMITS = { objects: 1000, ms: 5000 };

/** Only for a better message, so it looks briefly, and a failure is a no. */
export async function looksLikeDirectory(source: string | undefined, options: OpenOptions): Promise<boolean> {
  const store = await openStore(source, options.store);
  const signal = AbortSignal.timeout(SEARCH_LIMITS.ms);
  try {
    return Boolean(
      await untilAborted(anyDatabase(store, SEARCH_LIMITS.objects, signal), signal).catch(ignore),
    );
  } finally {
    await store.close?.();
  }
}

/** Runs `work` on a directory that has databases, waiting for the first as `--wait` allows. */
export async function withDirectory(
  { source, options }: { source: string | undefined; options: OpenOptions },
  budget: Pick<DirectoryOptions, 'maxOpen' | 'limits'>,
  work: (directory: Directory, names: string[]) => Promise<void>,
): Promise<void> {
  const { signal, wait = 0 } = options;
  const directory = await openDirectory(source, { ...options, ...budget, wait: 0 });
  try {
    const deadline = Date.now() + wait;
    for (let isFirst = true; ; isFirst = false) {
      const names = await directory.list({ signal });
      if (names.length > 0) return await work(directory, names);
      if (Date.now() >= deadline) {
        const store = new ReliableStore(await openStore(source, options.store));
        const advice = await store.adviceIfEmpty().finally(() => store.close());
        throw new LitetapError('REPLICA_EMPTY', `no databases at ${directory.url}; ${advice}`);
      }
      if (isFirst) note(`litetap: waiting for the first database at ${directory.url}`);
      await sleep(Math.min(LIST_EVERY_MS, deadline - Date.now()), signal);
    }
  } finally {
    await directory.close();
  }
}
