// Asks the server once, at intervals or for a stream, and again after a failure.
import { type ApiError, toApiError } from './request.js';

const RETRY_MS = [500, 1000, 2000];
const SLOWEST_RETRY_MS = 4000;

export interface Pace {
  /** Asks again this long after each answer. */
  readonly refreshMs?: number;
  /** Asks again after a failure of any kind, since a wall screen has nobody to press a button. */
  readonly retries?: boolean;
}

/** Resolves after `ms`, or at once when `signal` aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      signal.removeEventListener('abort', done);
      resolve();
    };
    const timer = setTimeout(done, signal.aborted ? 0 : ms);
    signal.addEventListener('abort', done);
  });
}

/** Nothing is heard once `signal` has aborted. */
export async function keepAsking<T>(
  ask: () => Promise<T> | AsyncIterable<T>,
  { refreshMs, retries = refreshMs !== undefined }: Pace,
  signal: AbortSignal,
  hear: (outcome: T | ApiError) => void,
): Promise<void> {
  for (let failures = 0; !signal.aborted; ) {
    let wait = refreshMs;
    try {
      const asked = ask();
      for await (const answer of asked instanceof Promise ? [asked] : asked) {
        if (signal.aborted) return;
        failures = 0;
        hear(answer);
      }
    } catch (error) {
      if (signal.aborted) return;
      hear(toApiError(error));
      wait = retries ? (RETRY_MS[failures++] ?? SLOWEST_RETRY_MS) : undefined;
    }
    if (wait === undefined) return;
    await pause(wait, signal);
  }
}
