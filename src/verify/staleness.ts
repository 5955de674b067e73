import { formatTime } from '../base/point.js';
import type { Change } from '../formats/format.js';
import type { Fault } from './api.js';

/** Clocks that differ by less than this are taken to agree. */
const SKEW_MS = 60_000;

/** A fault if, as of `now`, the replica has had nothing for `maxAge`, or if a wrong clock hides whether it has. */
export function staleness({ file, time, uploaded }: Change, now: number, maxAge: number): Fault[] {
  const stale = (message: string): Fault[] => [{ kind: 'stale', file, message }];
  const ago = (then: number) =>
    `${Math.ceil((now - then) / 1000)} s ago, and the limit is ${maxAge / 1000} s`;
  const newest = `the newest transaction is dated ${formatTime(time)}`;
  if (now - time > maxAge) return stale(`the newest transaction is from ${formatTime(time)}, ${ago(time)}`);

  // Nothing is uploaded before it happens, so the store's clock gives the age when the primary's is ahead.
  const isAhead = uploaded !== undefined && uploaded > 0 && time - uploaded > SKEW_MS;
  if (isAhead && now - uploaded > maxAge) {
    const clock = "the primary's clock is ahead of the store's";
    return stale(
      `${newest}, but ${clock}: the store received it at ${formatTime(uploaded)}, ${ago(uploaded)}`,
    );
  }
  // In a folder, and over SFTP, Litestream gives a file the primary's time, so there is no second clock to ask.
  if ((isAhead ? uploaded : time) - now <= Math.max(maxAge, SKEW_MS)) return [];
  const clock = "the primary's clock is ahead of this machine's";
  return stale(`${newest}, and it is now ${formatTime(now)}: ${clock}, so the backup's age cannot be told`);
}
