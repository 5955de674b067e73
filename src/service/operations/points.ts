// Which state of a database a call reads.
import { LRUCache } from 'lru-cache';
import { untilAborted } from '../../base/async.js';
import { hasCode, LitetapError } from '../../base/errors.js';
import { LATEST, parseTxid, type Target } from '../../base/point.js';
import type { OpenReplica } from '../../client/open-replica.js';
import { waitForTxid } from '../../client/wait-for.js';
import { type Moment, Timeline } from '../../replica/timeline.js';
import type { Call } from './call.js';

const remembered = new WeakMap<OpenReplica, LRUCache<string, Promise<Moment>>>();

export interface PointInput {
  /** Default: the latest. */
  readonly at?: string;
  /** The answer must not be older than this. */
  readonly minTxid?: string;
}

/** The point that a call asks for, once the replica has reached its `minTxid`. */
export async function targetOf(call: Call, { at, minTxid }: PointInput): Promise<Target> {
  const target = await call.target(at);
  if (minTxid !== undefined) await catchUp(call, minTxid);
  return target;
}

/** For a call that stays at its point, or follows the present, for as long as it lasts. */
export async function timelineOf(call: Call, input: PointInput): Promise<Timeline> {
  const target = await targetOf(call, input);
  const timeline = await call.timelineAt(target);
  if (input.minTxid !== undefined) await waitForTxid(timeline, input.minTxid, { signal: call.signal });
  return timeline;
}

/** A server that is behind says `STALE`, which a balancer takes as a reason to try another. */
export async function catchUp(call: Call, minTxid: string): Promise<void> {
  const { signal, limits } = call;
  const present = await call.timelineAt(LATEST);
  try {
    await waitForTxid(present, minTxid, { timeout: limits.txidTimeout, signal });
  } catch (error) {
    if (!hasCode(error, 'TIMEOUT') || signal.aborted) throw error;
    const hint =
      present.replica.restarts > 0 ? '; it has restarted, so that TXID may be from its old history' : '';
    throw new LitetapError('STALE', error.message + hint, { cause: error });
  }
}

export function assertNotBefore(minTxid: string | undefined, txid: string, at: Target): void {
  if (minTxid === undefined || parseTxid(txid) >= parseTxid(minTxid)) return;
  const message = `the answer would be from TXID ${txid}, which is before minTxid ${minTxid}`;
  throw new LitetapError(at.kind === 'latest' ? 'STALE' : 'INVALID_ARGUMENT', message);
}

/** Runs `work` on a timeline of its own at `target`. Finding a past point takes a listing, so recent ones are kept. */
export async function atPoint<T>(
  call: Call,
  target: Target,
  work: (timeline: Timeline) => Promise<T>,
): Promise<T> {
  const { signal } = call;
  const open = await call.openUnchecked();
  const key = target.kind === 'latest' ? undefined : await untilAborted(keyOf(open, target), signal);
  if (!key) return work(await open.timelineAt(target, signal));

  const moments = remembered.get(open) ?? new LRUCache({ max: 16, ttl: 60_000, ttlAutopurge: true });
  remembered.set(open, moments);
  for (;;) {
    const known = moments.get(key);
    const finding = known ?? open.timelineAt(target).then(({ now }) => now);
    if (!known) {
      moments.set(key, finding);
      finding.catch(() => moments.delete(key));
    }
    try {
      return await work(new Timeline(open.replica, await untilAborted(finding, signal)));
    } catch (error) {
      if (!hasCode(error, 'SNAPSHOT_EXPIRED', 'POINT_UNAVAILABLE')) throw error;
      // Its files have gone since, but others may lead to the same point.
      moments.delete(key);
      if (!known) throw error;
    }
  }
}

/** One that stays at the state that a query on `timeline` would read now. Unlike a transaction's, its queries run side by side. */
export async function holdStill(timeline: Timeline, signal: AbortSignal): Promise<Timeline> {
  await untilAborted(Promise.resolve(timeline.freshen()), signal);
  return Timeline.fixed(timeline.replica, timeline.now);
}

/** Names a point whose state is settled. What a time means is not, until a later transaction has been seen. */
async function keyOf({ replica }: OpenReplica, target: Target): Promise<string | undefined> {
  // Without a head, nothing would tell of a restart.
  if (!replica.head) return undefined;
  await replica.pacer.use();
  if (target.kind === 'txid') return `${replica.restarts} txid ${target.txid}`;
  const isSettled = target.kind === 'time' && target.time < replica.head.time;
  return isSettled ? `${replica.restarts} time ${target.time}` : undefined;
}
