// Which state of a database a request reads.
import { LRUCache } from 'lru-cache';
import { untilAborted } from '../../base/async.js';
import { hasCode, LitetapError } from '../../base/errors.js';
import { parsePoint, parseTxid } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { Database } from '../../client/api.js';
import { invalid } from '../http/failures.js';

/** The only ways for SQL to move its handle. A view or trigger may not use them. */
const MAY_TRAVEL = /litestream_(set_)?time/i;

const remembered = new WeakMap<Database, LRUCache<string, Promise<Database>>>();

export function mayTravel(sql: string): boolean {
  return MAY_TRAVEL.test(sql);
}

export function parseMinTxid(given: unknown): string | undefined {
  if (given === undefined || given === null || given === '') return undefined;
  if (typeof given !== 'string') throw invalid('minTxid must be text: the txid of an earlier reply');
  return formatTxid(parseTxid(given));
}

/** A server that is behind says `STALE`, which a balancer takes as a reason to try another. */
export async function catchUp(db: Database, minTxid: string, timeout: number, signal: AbortSignal) {
  try {
    await db.waitFor(minTxid, { timeout, signal });
  } catch (error) {
    if (!hasCode(error, 'TIMEOUT') || signal.aborted) throw error;
    const hint =
      db.status().restarts > 0 ? '; it has restarted, so that TXID may be from its old history' : '';
    throw new LitetapError('STALE', error.message + hint, { cause: error });
  }
}

/**
 * Runs `work` on a handle at `at`, which it must neither close nor, unless `isPrivate`, move. Finding a past point
 * takes a listing, so the handles for recent ones are kept.
 */
export async function atPoint<T>(
  db: Database,
  at: string,
  { signal, isPrivate }: { signal: AbortSignal; isPrivate: boolean },
  work: (handle: Database) => Promise<T>,
): Promise<T> {
  const key = isPrivate || at === 'latest' ? undefined : await untilAborted(keyOf(db, at), signal);
  if (!key) return work(await db.at(at, { signal }));

  const handles = remembered.get(db) ?? new LRUCache({ max: 16, ttl: 60_000, ttlAutopurge: true });
  remembered.set(db, handles);
  for (;;) {
    const known = handles.get(key);
    const finding = known ?? db.at(at);
    if (!known) {
      handles.set(key, finding);
      finding.catch(() => handles.delete(key));
    }
    try {
      return await work(await untilAborted(finding, signal));
    } catch (error) {
      if (!hasCode(error, 'SNAPSHOT_EXPIRED', 'POINT_UNAVAILABLE')) throw error;
      // Its files have gone since, but others may lead to the same point.
      handles.delete(key);
      if (!known) throw error;
    }
  }
}

/** Names a point whose state is settled. What a time means is not, until a later transaction has been seen. */
async function keyOf(db: Database, at: string): Promise<string | undefined> {
  const [target, { restarts, dataTime }] = await Promise.all([parsePoint(at), db.health()]);
  if (target.kind === 'txid') return `${restarts} txid ${target.txid}`;
  return target.kind === 'time' && target.time < Date.parse(dataTime)
    ? `${restarts} time ${target.time}`
    : undefined;
}
