import { hasCode, LitetapError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { formatTime, LATEST, type Target } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import { type ListedFile, Lister, SNAPSHOT_LEVEL } from '../formats/ltx/listing.js';
import { compareTxids, gapError, plan } from '../formats/ltx/plan.js';
import { describeGap, gapsOf, stepsOf } from '../formats/ltx/steps.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { relisting } from '../replica/relisting.js';
import type { Replica } from '../replica/replica.js';
import { filesUpTo } from '../replica/time-travel.js';
import { View } from '../replica/view.js';
import type { Instant } from './merged.js';

export interface SpanOptions {
  /** Both ends are included. */
  readonly since?: Target;
  readonly until?: Target;
  /** A state that is being read. The span goes no further, and fails unless the replica's files lead to it. */
  readonly end?: Instant;
  /** A state that the reader has. The first point is the one after it, whatever has become of those before. */
  readonly from?: Instant;
  /** A listing that is at hand, to start with. */
  readonly listing?: readonly ListedFile[];
  readonly signal?: AbortSignal;
  /** Hears of what is left out. Default: the replica's. */
  readonly log?: Log;
}

/** A file that leads through the points from `start` up to, but not including, `stop`. */
export interface Leg {
  readonly listed: ListedFile;
  readonly start: number;
  readonly stop: number;
}

/** The points between two ends, in a listing that retention may overtake. */
export class Span {
  readonly replica: Replica;
  readonly signal: AbortSignal | undefined;
  readonly log: Log;
  readonly since: Target | undefined;
  readonly until: Target | undefined;
  /** For each point of the whole history, oldest first, the file that leads to it. */
  points: readonly ListedFile[] = [];
  /** The span is the points from `start` up to, but not including, `stop`. */
  start = 0;
  stop = 0;
  #listing: readonly ListedFile[] = [];
  /** The TXIDs at which Litestream read the whole database. */
  #snapshots = new Set<bigint>();
  /** By the point that they start with: the compacted files that lead through several, longest first. */
  #shortcuts: Map<number, Leg[]> | undefined;
  readonly #options: SpanOptions;
  readonly #damaged = new Set<string>();
  /** The newest state that has been seen, which any later listing must agree with. */
  #seen: Instant | undefined;
  #isWide = false;
  #hasLeftovers = false;

  private constructor(replica: Replica, options: SpanOptions) {
    this.replica = replica;
    this.signal = options.signal;
    this.log = options.log ?? replica.log;
    this.since = options.since;
    this.until = options.until;
    this.#options = options;
    this.#seen = options.end ?? options.from;
  }

  static async of(replica: Replica, options: SpanOptions = {}): Promise<Span> {
    const span = new Span(replica, options);
    await relisting((retries) => span.#list(retries === 0 ? options.listing : undefined));
    if (!options.from) span.#noteGaps();
    return span;
  }

  /** Another span in the same listing. It does not repeat this one's warnings. */
  async with(options: SpanOptions): Promise<Span> {
    const span = new Span(this.replica, { ...this.#options, ...options });
    await relisting((retries) => span.#list(retries === 0 ? this.#listing : undefined));
    return span;
  }

  get length(): number {
    return this.stop - this.start;
  }

  /** Where an end is a time, takes in the point beyond it too, so that the span covers every moment between them. */
  widen(): void {
    this.#isWide = true;
    if (this.since?.kind === 'time') this.start = Math.max(0, this.start - 1);
    if (this.until?.kind === 'time') this.stop = Math.min(this.points.length, this.stop + 1);
  }

  /** The fewest files that lead through the points from `start` to `stop`, each through at most `longest`. */
  legs(start: number, stop: number, longest: number): Leg[] {
    const legs: Leg[] = [];
    if (longest > 1) this.#shortcuts ??= shortcutsOf(this.points, this.#listing, this.#snapshots);
    for (let at = start; at < stop; at = (legs.at(-1) as Leg).stop) {
      const shortcut = this.#shortcuts?.get(at)?.find((leg) => leg.stop <= Math.min(stop, at + longest));
      legs.push(shortcut ?? { listed: this.points[at] as ListedFile, start: at, stop: at + 1 });
    }
    return legs;
  }

  hasSnapshotAt(txid: bigint): boolean {
    return this.#snapshots.has(txid);
  }

  /** The state that a query at `txid` reads. */
  async viewAt(txid: bigint): Promise<View> {
    return this.viewOf(await this.replica.filesAt(this.#listing, { kind: 'txid', txid }, true));
  }

  viewOf(files: readonly LtxFile[]): View {
    return new View(files, { restarts: this.replica.restarts });
  }

  /** Notes a state that an answer rests on. */
  see(instant: Instant): void {
    if (!this.#seen || instant.txid > this.#seen.txid) this.#seen = instant;
  }

  /** Fails with `damage`, and has `retrying` go on without the file. */
  blame(file: ListedFile, damage: LitetapError): never {
    this.log.notice(`${damage.message}; the points that need this file are left out`);
    this.#damaged.add(file.key);
    throw damage;
  }

  /** Runs `attempt`, and again on a new listing whenever a file turns out to be gone or damaged. */
  retrying<T>(attempt: () => Promise<T>): Promise<T> {
    return relisting(async (retries) => {
      for (let isStale = retries > 0; ; isStale = true) {
        if (isStale) await this.#list();
        const damaged = this.#damaged.size;
        try {
          return await attempt();
        } catch (error) {
          if (this.#damaged.size === damaged) throw error;
        }
      }
    });
  }

  async #list(given?: readonly ListedFile[]): Promise<void> {
    const { histories, store } = this.replica;
    const { since, until = LATEST, end, from } = this.#options;
    const all = given ?? (await new Lister(store).all(this.signal));
    await histories.check(all);
    const listing = histories.current(all).filter(({ key }) => !this.#damaged.has(key));
    const points = stepsOf(listing, from?.txid);
    const [early, within] = await Promise.all([
      since ? this.#count(points, since, 1) : 0,
      this.#count(points, until, 0),
      this.#seen && assertSameHistory(this.replica, listing, this.#seen),
    ]);
    const reached = end ? points.findIndex(({ maxTxid }) => maxTxid === end.txid) + 1 : points.length;
    if (end && reached === 0) throw unreachable(listing, end);
    this.#listing = listing;
    this.#hasLeftovers = all.some((file) => histories.isLeftover(file));
    this.#snapshots = new Set(listing.flatMap((file) => (file.level === SNAPSHOT_LEVEL ? file.maxTxid : [])));
    [this.points, this.#shortcuts] = [points, undefined];
    this.stop = Math.min(within, reached);
    this.start = Math.min(early, this.stop);
    if (this.#isWide) this.widen();
  }

  /** A snapshot after a gap leads on, by what looks like any other merged step. */
  #noteGaps(): void {
    const { points, start, stop, replica } = this;
    const [base = 0n, first = base, last = 0n] = [0, start - 1, stop - 1].map(
      (index) => points[index]?.maxTxid,
    );
    const unbridged = this.#listing.filter(
      ({ level, maxTxid }) => level !== SNAPSHOT_LEVEL || maxTxid <= base,
    );
    const bridged = gapsOf(unbridged).filter(
      ({ from }) => from > formatTxid(first) && from <= formatTxid(last),
    );
    for (const gap of bridged)
      this.log.notice(`${describeGap(gap)}, so no point can be read up to the next snapshot`);
    for (const gap of this.#options.end ? [] : gapsOf(this.#listing))
      this.log.notice(`${describeGap(gap)}, so the points after it cannot be reached`);
    if (start === 0 && (replica.restarts > 0 || this.#hasLeftovers))
      this.log.notice('the replica has restarted, and this is only the history since then');
  }

  /** How many points are not later than `target`, less `margin` milliseconds or TXIDs. */
  async #count(points: readonly ListedFile[], target: Target, margin: number): Promise<number> {
    if (target.kind === 'latest') return Math.max(0, points.length - margin);
    if (target.kind === 'earliest') return Math.min(points.length, 1 - margin);
    if (target.kind === 'txid')
      return points.findLastIndex(({ maxTxid }) => maxTxid <= target.txid - BigInt(margin)) + 1;
    const early = new Set(await filesUpTo(this.replica.opener, points, target.time - margin));
    return points.findLastIndex((file) => early.has(file)) + 1;
  }
}

/** None passes a snapshot, which can hold a write that the other files lack. */
function shortcutsOf(
  points: readonly ListedFile[],
  listing: readonly ListedFile[],
  snapshots: ReadonlySet<bigint>,
) {
  const after = new Map(points.map(({ maxTxid }, index) => [maxTxid, index + 1]));
  const shortcuts = new Map<number, Leg[]>();
  for (const listed of listing) {
    const { minTxid, maxTxid } = listed;
    const [start, stop = 0] = [after.get(minTxid - 1n), after.get(maxTxid)];
    if (!start || stop - start < 2 || [...snapshots].some((txid) => txid >= minTxid && txid <= maxTxid))
      continue;
    shortcuts.set(
      start,
      [...(shortcuts.get(start) ?? []), { listed, start, stop }].sort((a, b) => b.stop - a.stop),
    );
  }
  return shortcuts;
}

/** Fails if, in `listing`, the TXID of `instant` is now another transaction. */
async function assertSameHistory(
  { opener }: Replica,
  listing: readonly ListedFile[],
  instant: Instant,
): Promise<void> {
  // A snapshot has the time at which it was written. Any other file has that of its last transaction.
  const [last] = listing
    .filter(({ level, maxTxid }) => level !== SNAPSHOT_LEVEL && maxTxid <= instant.txid)
    .sort((a, b) => compareTxids(b.maxTxid, a.maxTxid));
  const header = await (last && opener.header(last))?.catch((error: unknown) => {
    if (!hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) throw error;
  });
  if (header && header.time > instant.time) throw restartedSince(instant);
}

export function restartedSince({ txid, time }: Instant): LitetapError {
  const where = `txid:${formatTxid(txid)} (${formatTime(time)})`;
  return new LitetapError(
    'POINT_UNAVAILABLE',
    `the replica has restarted with another history, so nothing follows ${where}; start again from a point of the new one`,
  );
}

function unreachable(listing: readonly ListedFile[], { txid }: Instant): LitetapError {
  const { reach, beyond } = plan(listing);
  if (beyond && reach < txid) return gapError(reach, beyond);
  const message = `the replica no longer holds the points that lead to TXID ${formatTxid(txid)}`;
  return new LitetapError('SNAPSHOT_EXPIRED', message);
}
