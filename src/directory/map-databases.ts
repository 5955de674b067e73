import { untilAborted } from '../base/async.js';
import { throwIfAborted } from '../base/errors.js';
import { numberOption } from '../base/options.js';
import type { MapOptions, Outcome } from './api.js';

const DEFAULT_CONCURRENCY = 8;

/**
 * Runs `work` for each name, and gives the outcomes in the order of `names`. At most `concurrency` are
 * running or waiting to be taken. `work`'s signal aborts when the caller's does, or the loop is left.
 */
export async function* mapDatabases<T>(
  names: readonly string[],
  work: (name: string, signal: AbortSignal) => T | Promise<T>,
  options: MapOptions = {},
): AsyncGenerator<Outcome<T>, void> {
  const { signal } = options;
  const concurrency = numberOption('concurrency', options.concurrency, DEFAULT_CONCURRENCY, 1);
  const window: { outcome: Promise<Outcome<T>>; stop: AbortController }[] = [];
  const attempt = async (database: string, stopped: AbortSignal): Promise<Outcome<T>> => {
    try {
      return { database, ok: true, value: await work(database, stopped) };
    } catch (error) {
      return { database, ok: false, error: error instanceof Error ? error : new Error(String(error)) };
    }
  };
  try {
    for (let next = 0; ; window.shift()) {
      throwIfAborted(signal);
      for (; next < names.length && window.length + 1 <= concurrency; next++) {
        const stop = new AbortController();
        window.push({ outcome: attempt(names[next] as string, stop.signal), stop });
      }
      if (!window[0]) return;
      yield await untilAborted(window[0].outcome, signal);
    }
  } finally {
    for (const { stop } of window) stop.abort(signal?.reason);
    await Promise.all(window.map(({ outcome }) => outcome));
  }
}
