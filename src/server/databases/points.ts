// Which state of a database a request reads.
import { LRUCache } from 'lru-cache';
import { untilAborted } from '../../base/async.js';
import { hasCode, LitetapError } from '../../base/errors.js';
import { LATEST, type Point, parsePoint, parseTxid, type Target, warningOf } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { Database } from '../../client/api.js';
import { attachedEntries } from '../../client/attachments.js';
import { type Exchange, MIN_TXID_HEADER } from '../http/exchange.js';
import { invalid, quote } from '../http/failures.js';
import type { Fields } from '../http/fields.js';
import { isRecord } from '../http/values.js';

const remembered = new WeakMap<Database, LRUCache<string, Promise<Database>>>();

/** Reads the points of one request, all in its time zone and at one moment, and gathers their warnings. */
export class PointReader {
  readonly #fields: Fields;
  readonly #timeZone: string;
  readonly #now = Date.now();
  readonly #warnings = new Set<string>();

  constructor(fields: Fields, defaultZone: string) {
    this.#fields = fields;
    this.#timeZone = fields.text('timeZone', 'a name such as "Europe/Oslo"') ?? defaultZone;
  }

  /** For the reply. Undefined if there are none. */
  get warnings(): string[] | undefined {
    return this.#warnings.size > 0 ? [...this.#warnings] : undefined;
  }

  /** A missing point is the latest. */
  async read(name: string, given = this.#fields.raw(name)): Promise<Target> {
    if (given === undefined) return LATEST;
    if (typeof given !== 'string' && typeof given !== 'number')
      throw invalid(`${name} must be a time, such as "5 minutes ago", or "txid:<hex>"`);
    const target = await parsePoint(String(given), { timeZone: this.#timeZone }, this.#now);
    const warning = warningOf(target);
    if (warning) this.#warnings.add(warning);
    return target;
  }

  /** The points of `attach`, by name. */
  async readAttached(): Promise<[name: string, at: Target][]> {
    const meaning = 'an object of names and points, such as { "old": "1 hour ago" }';
    const given = this.#fields.structured('attach', meaning) ?? {};
    if (!isRecord(given)) throw invalid(`attach must be ${meaning}`);
    // The names are checked first, as each point may take a listing.
    const entries = attachedEntries(given as Record<string, string>);
    return Promise.all(
      entries.map(async ([name, point]) => [name, await this.read(`attach's ${quote(name)}`, point)]),
    );
  }
}

/** As the library takes it, whatever its time zone. */
export function pointOf(target: Target): Point {
  if (target.kind === 'time') return new Date(target.time);
  return target.kind === 'txid' ? `txid:${formatTxid(target.txid)}` : 'latest';
}

/** The TXID that the answer must not be older than. An EventSource that reconnects says what it saw last. */
export function minTxidOf({ env: { incoming } }: Exchange, field?: unknown): string | undefined {
  const given = [field ?? incoming.headers[MIN_TXID_HEADER], incoming.headers['last-event-id']];
  const txids = given.flatMap((txid) => {
    if (txid === undefined || txid === '') return [];
    if (typeof txid !== 'string') throw invalid('minTxid must be text: the txid of an earlier reply');
    return formatTxid(parseTxid(txid));
  });
  return txids.sort().at(-1);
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

export function assertNotBefore(minTxid: string | undefined, txid: string, at: Target): void {
  if (!minTxid || txid >= minTxid) return;
  const message = `the answer would be from TXID ${txid}, which is before minTxid ${minTxid}`;
  throw new LitetapError(at.kind === 'latest' ? 'STALE' : 'INVALID_ARGUMENT', message);
}

/**
 * Runs `work` on a handle at `at`, which it must neither close nor, unless `isPrivate`, move. Finding a past point
 * takes a listing, so the handles for recent ones are kept.
 */
export async function atPoint<T>(
  db: Database,
  at: Target,
  { signal, isPrivate }: { signal: AbortSignal; isPrivate?: boolean },
  work: (handle: Database) => Promise<T>,
): Promise<T> {
  const key = isPrivate || at.kind === 'latest' ? undefined : await untilAborted(keyOf(db, at), signal);
  if (!key) return work(await db.at(pointOf(at), { signal }));

  const handles = remembered.get(db) ?? new LRUCache({ max: 16, ttl: 60_000, ttlAutopurge: true });
  remembered.set(db, handles);
  for (;;) {
    const known = handles.get(key);
    const finding = known ?? db.at(pointOf(at));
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

/** As `atPoint`, for several. `work` gets the handles by name, or undefined if there are none. */
export function atPoints<T>(
  db: Database,
  points: readonly (readonly [name: string, at: Target])[],
  signal: AbortSignal,
  work: (handles: Record<string, Database> | undefined) => Promise<T>,
): Promise<T> {
  const [first, ...rest] = points;
  if (!first) return work(undefined);
  return atPoint(db, first[1], { signal }, (handle) =>
    atPoints(db, rest, signal, (others) => work({ [first[0]]: handle, ...others })),
  );
}

/** Names a point whose state is settled. What a time means is not, until a later transaction has been seen. */
async function keyOf(db: Database, target: Target): Promise<string | undefined> {
  const { restarts, dataTime } = await db.health();
  if (target.kind === 'txid') return `${restarts} txid ${target.txid}`;
  return target.kind === 'time' && target.time < Date.parse(dataTime)
    ? `${restarts} time ${target.time}`
    : undefined;
}
