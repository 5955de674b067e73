import { abortError, throwIfAborted } from './errors.js';
import { MAX_DELAY } from './options.js';

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `listener` once `signal` has aborted, and gives the function that stops listening. A hundred reads
 * may share a signal, and Node warns of a leak from ten listeners on, so the signal itself gets only one.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) listener();
  const all = listeners.get(signal) ?? startListening(signal);
  all.add(listener);
  return () => all.delete(listener);
}

/** Apart from `onAbort`, whose closure would keep its first listener alive for as long as the signal. */
function startListening(signal: AbortSignal): Set<() => void> {
  const all = new Set<() => void>();
  const notify = () => {
    for (const each of all) each();
  };
  listeners.set(signal, all);
  signal.addEventListener('abort', notify, { once: true });
  return all;
}

/** Settles as `promise` does, or rejects as soon as `signal` aborts. The work itself goes on. */
export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    promise.then(resolve, reject).finally(onAbort(signal, () => reject(abortError(signal))));
  });
}

export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    await untilAborted(
      new Promise((resolve) => {
        timer = setTimeout(resolve, ms);
      }),
      signal,
    );
  } finally {
    clearTimeout(timer);
  }
}

/** `Promise.all` over `items`, at most `limit` at a time. The first failure stops new work. */
export async function mapConcurrently<T, R>(
  items: readonly T[],
  limit: number,
  work: (item: T, index: number) => Promise<R>,
  signal?: AbortSignal,
): Promise<R[]> {
  const results = new Array<R>(items.length);
  const queue = items.entries();
  let failed = false;
  const drain = async () => {
    for (const [index, item] of queue) {
      if (failed) return;
      try {
        throwIfAborted(signal);
        results[index] = await work(item, index);
      } catch (error) {
        failed = true;
        throw error;
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, drain));
  return results;
}

/** For promises whose failure is reported elsewhere, or does not matter. */
export function ignore(): void {}

/** As `untilAborted`, for at most `timeout` milliseconds. 0 is no limit. */
export function within<T>(work: Promise<T>, signal: AbortSignal | undefined, timeout: number): Promise<T> {
  const deadline = timeout > 0 ? AbortSignal.timeout(Math.min(Math.ceil(timeout), MAX_DELAY)) : undefined;
  return untilAborted(untilAborted(work, signal), deadline);
}

const LONGEST_TURN_MS = 10;
let turnBegan = 0;

/** To be awaited in a long loop that may never wait otherwise. Now and then it lets timers and other work run. */
export function takeTurn(): Promise<void> | undefined {
  if (performance.now() - turnBegan < LONGEST_TURN_MS) return undefined;
  return new Promise<void>((resolve) => (globalThis.setImmediate ?? setTimeout)(resolve)).then(() => {
    turnBegan = performance.now();
  });
}
