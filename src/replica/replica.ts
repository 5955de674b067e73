import { LRUCache } from 'lru-cache';
import { ignore, onAbort, sleep, untilAborted, within } from '../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../base/errors.js';
import { createLog, type Log } from '../base/log.js';
import { numberOption } from '../base/options.js';
import type { Target } from '../base/point.js';
import { TimeZone } from '../base/time-zone.js';
import { formatTxid } from '../base/txid.js';
import type { FormatContext, Readable, ReplicaFormat } from '../formats/format.js';
import { identity, type ListedFile, Lister, SNAPSHOT_LEVEL } from '../formats/ltx/listing.js';
import { linkEstimate } from '../store/link.js';
import { ReliableStore } from '../store/reliable-store.js';
import type { Store } from '../store/store.js';
import { Histories } from './conflicts/histories.js';
import { findLostWrite, type LostWrite } from './conflicts/lost-write.js';
import { assertOnePrimary, mayLackWritesOf } from './conflicts/wal.js';
import { FileOpener } from './files/file-opener.js';
import type { ByteSource, LtxFile } from './files/ltx-file.js';
import { awaitFirstSnapshot } from './first-snapshot.js';
import { Follower } from './follow/follower.js';
import { Pacer } from './follow/pacer.js';
import { type Health, PollRunner } from './follow/poll-runner.js';
import { Recovery } from './follow/recovery.js';
import type { ReplicaEvents, ReplicaOptions, ReplicaStats } from './options.js';
import { newDemand } from './pages/frame-buffer.js';
import { PageReader, type Substitutes } from './pages/page-reader.js';
import { OtherFormats, rebuildIfChosen, viewOfRebuilt } from './rebuilt.js';
import { relisting } from './relisting.js';
import { Resources } from './resources.js';
import { filesAt } from './time-travel.js';
import { View } from './view.js';

const MOST_PAGES_TAKEN_ALONG = 1024;
/** How long a query that would be `STALE` waits for a poll to save it. */
const LAST_CHANCE_MS = 2000;
/** A query stops waiting for a catch-up once the store has answered nothing for this long. */
const SILENCE_MS = 2000;
/** The same, when the last poll has failed already. */
const SILENCE_IN_OUTAGE_MS = 200;

/** A cache on disk, in front of the store. */
export interface DiskPart {
  inFrontOf(store: ByteSource, log: Log): ByteSource;
  close(): Promise<void>;
}

/** What the platform adds: these need a file system, or span replicas. */
export interface ReplicaParts {
  readonly resources?: Resources;
  readonly disk?: DiskPart;
  /** The formats other than LTX. */
  formats?(context: FormatContext): ReplicaFormat<Readable>[];
}

/** One replica: its newest state, its past ones and their pages, shared by all connections to it. */
export class Replica {
  readonly store: ReliableStore;
  readonly opener: FileOpener;
  readonly pages: PageReader;
  readonly resources: Resources;
  readonly histories: Histories;
  readonly pacer: Pacer;
  readonly log: Log;
  readonly parts: ReplicaParts;
  /** The zone of times that name none. */
  readonly timeZone: string;
  hydration = { percent: 0, folder: '' };
  readonly #follower: Follower;
  readonly #poller: PollRunner;
  readonly #maxLag: number;
  readonly #wait: number;
  readonly #closing = new AbortController();
  readonly #pastViews = new LRUCache<string, View>({ max: 4 });
  readonly #otherFormats: OtherFormats;
  #rebuiltHead: View | undefined;
  readonly #waits = new WeakMap<Promise<void>, Promise<void>>();

  /** Reads nothing until it is asked for a view. It closes `store` when it is closed. */
  constructor(store: Store, options: ReplicaOptions = {}, parts: ReplicaParts = {}) {
    const { signal } = this.#closing;
    this.parts = parts;
    this.#maxLag = numberOption('maxLag', options.maxLag, Number.POSITIVE_INFINITY);
    this.#wait = numberOption('wait', options.wait, 30_000);
    this.timeZone = new TimeZone(options.timeZone).name;
    this.log = createLog(options.logger);
    this.store = new ReliableStore(store, options);
    this.resources = parts.resources ?? new Resources(options);
    const { cache, frames, polls, wholePlanBytes } = this.resources;
    this.opener = new FileOpener(
      parts.disk?.inFrontOf(this.store, this.log) ?? this.store,
      frames,
      signal,
      wholePlanBytes,
    );
    const substitutes: Substitutes = {
      known: (view, page) => recovery.known(view, page),
      find: (view, page) => recovery.find(view, page),
    };
    this.pages = new PageReader(cache, frames, substitutes, signal);
    this.#otherFormats = new OtherFormats(
      parts.formats?.({ store: this.store, log: this.log, signal }) ?? [],
    );
    this.histories = new Histories(this.opener, this.log);
    const { opener, pages, histories } = this;
    const lister = new Lister(this.store);
    const follower = new Follower({
      store: this.store,
      lister,
      opener,
      pages,
      histories,
      onRenewal: (before, after) => recovery.renewed(before, after),
    });
    this.#follower = follower;
    this.#poller = new PollRunner(follower, this.log, this.#maxLag, (before, after) =>
      this.#takeAlong(before, after),
    );
    this.pacer = new Pacer(polls, options, this.#poller);
    const recovery: Recovery = new Recovery({
      opener,
      pages,
      histories,
      follower,
      list: () => this.#poller.list(),
    });
  }

  /** The newest state, once someone has asked for it. */
  get head(): View | undefined {
    return this.#rebuiltHead ?? this.#follower.head;
  }

  get health(): Health {
    return this.#poller.health;
  }

  get restarts(): number {
    return this.#follower.restarts;
  }

  /** Aborts when the replica closes. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** The first view: as `viewAt`, but an empty replica gets time to receive its first snapshot. */
  open(target: Target, signal?: AbortSignal): Promise<View> {
    const look = () =>
      this.viewAt(target, signal).catch((error: unknown) => {
        if (!hasCode(error, 'REPLICA_EMPTY')) throw error;
        this.#otherFormats.lookAgain();
        return undefined;
      });
    const { log, pacer } = this;
    return awaitFirstSnapshot(this.store, look, { wait: this.#wait, interval: pacer.interval, log, signal });
  }

  /** The state at `target`. Asking for the latest starts following the replica. */
  async viewAt(target: Target, signal?: AbortSignal): Promise<View> {
    throwIfAborted(this.closed);
    throwIfAborted(signal);
    if (target.kind === 'latest' && this.head) return this.head;
    return untilAborted(
      relisting((retries) => this.#find(target, retries === 0)),
      signal,
    );
  }

  /** Call before reading the head. Gives a promise if there is catching up to do first, which may fail with `STALE`. */
  freshen(): Promise<void> | undefined {
    const catchingUp = this.pacer.use();
    return catchingUp || this.health.provenLag > this.#maxLag ? this.#insist(catchingUp) : undefined;
  }

  /** Polls now. A failure shows in the health. */
  poll(): Promise<void> {
    return this.#poller.poll();
  }

  /** Polls from a listing of every level, which also moves the head off files that have been compacted. */
  async pollFull(): Promise<void> {
    await this.#poller.list();
  }

  /** The files in `listing` that make up `target`, all of one history. `isChecked` says that a poll has seen to that. */
  async filesAt(listing: readonly ListedFile[], target: Target, isChecked = false): Promise<LtxFile[]> {
    const { opener, histories } = this;
    const find = () => {
      const earlier = target.kind === 'time' ? histories.before(target.time, listing) : undefined;
      return filesAt(opener, earlier ?? histories.current(listing), target);
    };
    try {
      const files = await (isChecked ? find() : histories.whileChecking(listing, find));
      assertOnePrimary(files);
      return files;
    } catch (error) {
      throw histories.explain(error, listing);
    }
  }

  /**
   * What a reader that goes on from `after` in place of `before` has missed, if `after` starts from a snapshot that
   * holds a write which Litestream had skipped. That can take reading the database twice.
   */
  async lostWrite(before: View, after: View): Promise<LostWrite | 'unknown' | undefined> {
    const { object, header } = after.layout.files[0] as LtxFile;
    if (object.level !== SNAPSHOT_LEVEL || !mayLackWritesOf(before.provenance, header)) return undefined;
    return relisting(async () => {
      const listing = this.histories.current((await this.#poller.list()).listing);
      const snapshot = listing.find(({ key }) => key === object.key);
      return snapshot ? findLostWrite(this.opener, listing, snapshot) : 'unknown';
    });
  }

  /** Resolves once the head is at `txid` or later. A `timeout` of 0 is no limit. */
  async reach(txid: bigint, signal?: AbortSignal, timeout = 0): Promise<void> {
    const isThere = () => (this.head?.txid ?? 0n) >= txid;
    if (isThere()) return;
    const stops = [this.pacer.watch(true)];
    try {
      const arrival = new Promise<void>((resolve) => {
        // A promise that never settles would keep its listeners on `signal`.
        stops.push(
          resolve,
          this.on('change', () => isThere() && resolve()),
          onAbort(this.closed, resolve),
        );
      });
      await within(arrival, signal, timeout);
      throwIfAborted(this.closed);
    } finally {
      for (const stop of stops) stop();
    }
  }

  on(event: keyof ReplicaEvents, listener: () => void): () => void {
    return this.#poller.on(event, listener);
  }

  stats(): ReplicaStats {
    const { lists, reads, bytes, errors } = this.store.counts;
    const { cache } = this.resources;
    return {
      cacheHits: this.pages.hits,
      cacheMisses: this.pages.misses,
      cacheBytes: cache.bytes,
      cacheSize: cache.size,
      requests: lists + reads,
      lists,
      bytes,
      bytesUsed: this.pages.bytesUsed,
      ...linkEstimate(this.store.link),
      requestErrors: errors,
      hydration: this.hydration.percent,
    };
  }

  async close(): Promise<void> {
    if (this.closed.aborted) return;
    this.#closing.abort(new LitetapError('CLOSED', 'the database is closed'));
    this.resources.polls.delete(this.pacer);
    this.#poller.close();
    await this.store.close();
    await this.parts.disk?.close();
    await this.#otherFormats.close();
  }

  async #find(target: Target, isFirstTry: boolean): Promise<View> {
    const listedAt = Date.now();
    const recent = isFirstTry && target.kind !== 'latest' ? this.#follower.known.recent : undefined;
    // The files known so far nearly always hold the answer, so they are opened while level 0 is listed again.
    const guess = recent && this.filesAt(recent, target, !!this.head).catch(ignore);
    const [{ listing, history }, others] = await Promise.all([
      this.#poller.list(!!recent),
      this.#otherFormats.list(),
    ]);
    const guessed = await guess;
    const rebuilt = await rebuildIfChosen(others, this.opener, listing, target);
    if (rebuilt) {
      const view = await viewOfRebuilt(rebuilt, this.resources.frames, this.closed);
      return target.kind === 'latest' ? this.#adoptRebuilt(view, listedAt) : view;
    }
    if (target.kind === 'latest') return this.#startFollowing(listing, listedAt);

    const files = await this.filesAt(listing, target, !!history || !!guessed).catch((error: unknown) => {
      // A refusal is only ever based on a full listing.
      if (!recent || hasCode(error, 'STORE_UNAVAILABLE', 'CLOSED')) throw error;
    });
    if (!files) return this.#find(target, false);
    const isEarlier = this.histories.areEarlier(files);
    const key = files.map((file) => identity(file.object)).join();
    const view =
      this.#pastViews.get(key) ??
      new View(files, isEarlier ? { restarts: undefined } : (history ?? { restarts: this.restarts }));
    this.#pastViews.set(key, view);
    return view;
  }

  async #startFollowing(listing: readonly ListedFile[], listedAt: number): Promise<View> {
    const { problem } = await this.#poller.pollFull(this.head ? undefined : { listing, listedAt });
    if (!this.head) throw problem;
    throwIfAborted(this.closed);
    this.resources.polls.add(this.pacer);
    this.log.info('opened', { url: this.store.url, txid: formatTxid(this.head.txid) });
    return this.head;
  }

  #adoptRebuilt(view: View, listedAt: number): View {
    this.#rebuiltHead = view;
    this.health.record(listedAt, undefined, true);
    this.health.error = new LitetapError(
      'UNSUPPORTED',
      'a Litestream 0.3 replica is read once, and not followed',
    );
    return view;
  }

  async #insist(catchingUp: Promise<void> | undefined): Promise<void> {
    if (catchingUp) {
      if (!this.#waits.has(catchingUp)) this.#waits.set(catchingUp, this.#whileStoreAnswers(catchingUp));
      await this.#waits.get(catchingUp);
    }
    const isStale = () => this.health.provenLag > this.#maxLag;
    if (isStale() && !this.health.error)
      await untilAborted(this.poll(), AbortSignal.timeout(LAST_CHANCE_MS)).catch(ignore);
    if (!isStale()) return;
    const { provenLag: lag, error } = this.health;
    const message = `the data may be ${lag / 1000} s behind, and maxLag allows ${this.#maxLag / 1000} s`;
    throw new LitetapError('STALE', error ? `${message}: ${error.message}` : message, { cause: error });
  }

  /** Resolves when `work` does, or when the store falls silent, so that an outage holds no cached query up. */
  async #whileStoreAnswers(work: Promise<void>): Promise<void> {
    const { counts } = this.store;
    const answers = () => counts.lists + counts.reads - counts.errors;
    const done = new AbortController();
    let silence = this.health.state === 'unreachable' ? SILENCE_IN_OUTAGE_MS : SILENCE_MS;
    void work.finally(() => done.abort());
    for (let before = -1; answers() > before && !done.signal.aborted; ) {
      before = answers();
      await sleep(silence, done.signal).catch(ignore);
      silence = SILENCE_MS;
    }
  }

  /** New versions of cached pages will be wanted next. */
  #takeAlong(before: View, after: View): void {
    if (after.lineage !== before.lineage) return;
    const wanted = [...after.changedSince(before)].filter((page) => this.pages.peek(before, page));
    this.pages.prefetch(after, wanted.slice(0, MOST_PAGES_TAKEN_ALONG), newDemand());
  }
}
