import { LitetapError } from '../../base/errors.js';
import { formatTxid } from '../../base/txid.js';
import { unlessDamaged } from '../../formats/ltx/errors.js';
import {
  identity,
  type ListedFile,
  type Lister,
  ltxFilesOf,
  nextKey,
  SNAPSHOT_LEVEL,
} from '../../formats/ltx/listing.js';
import { newestTxid, plan, planAdvance } from '../../formats/ltx/plan.js';
import { newestSnapshot, planFromSnapshot } from '../../formats/ltx/steps.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { Probed } from '../../store/store.js';
import type { Histories } from '../conflicts/histories.js';
import { canStandIn } from '../conflicts/snapshots.js';
import { adjoinInWal, mayLackWritesOf } from '../conflicts/wal.js';
import { type FileOpener, SMALL_FILE_BYTES } from '../files/file-opener.js';
import { openPlan } from '../files/open-plan.js';
import type { PageReader } from '../pages/page-reader.js';
import { type History, Layout, View } from '../view.js';
import { KnownFiles } from './known-files.js';

/** How many more files than necessary the head may be spread over. */
const SPARE_FILES = 32;
/** Each takes a round trip, where a listing finds any number in one. */
export const MOST_PROBED_FILES = 2;

export interface ListingResult {
  /** As the store gave it, with any files of an earlier history. */
  readonly listing: readonly ListedFile[];
  /** Why the head is not the replica's newest state. */
  readonly problem: LitetapError | undefined;
  /** The head's history, if the listing is known to belong to it. */
  readonly history: History | undefined;
}

interface Parts {
  readonly store: ReliableStore;
  readonly lister: Lister;
  readonly opener: FileOpener;
  readonly pages: PageReader;
  readonly histories: Histories;
  /** The head was made anew from a snapshot, at the same TXID. */
  onRenewal(before: View, after: View): void;
}

/**
 * Keeps the head, the view of the newest state. It adds files to the head only when they are shown to continue it.
 * Otherwise it builds a new head from a listing alone, so that two histories cannot mix. Its three polls, cheapest
 * first, are `pollNext`, `pollTail` and `pollFull`; only one may run at a time.
 */
export class Follower {
  head: View | undefined;
  restarts = 0;
  fullPolls = 0;
  readonly known = new KnownFiles();
  readonly #parts: Parts;
  /** Files that end at the head's TXID. While one of them is still there, the replica continues the head. */
  #anchors: ListedFile[] = [];

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * Asks for the next level-0 key. True if the head is then up to date, false if it takes a listing to know, and
   * `'unknown'` if the store cannot say whether a key is missing.
   */
  async pollNext(): Promise<boolean | 'unknown'> {
    const { store, opener } = this.#parts;
    const probe = (before: ListedFile) => store.probe(nextKey(before), { length: SMALL_FILE_BYTES });
    // A second history must overwrite a level-0 anchor before it gets to the next key. It leaves any other alone.
    let [anchor] = this.#anchors;
    if (anchor?.level !== 0) return false;
    let next: Probed = await probe(anchor);
    // The next file may have come and expired, but then the anchor has expired before it.
    if (next === 'missing') return this.#isStillThere(anchor);

    for (let taken = 0; typeof next === 'object' && taken < MOST_PROBED_FILES; taken++) {
      const listed: ListedFile = ltxFilesOf([next.object])[0] as ListedFile;
      const file = await unlessDamaged(opener.openFrom(listed, next.bytes));
      if (!file) return false;
      const checks: [boolean | Promise<boolean>, Promise<Probed>] = [
        adjoinInWal(opener.knownHeader(anchor), file.header) || this.#isStillThere(anchor),
        probe(listed),
      ];
      const [continues, following] = await Promise.all(checks);
      if (!continues || this.#parts.histories.isLeftover(listed)) return false;
      const head = this.head as View;
      this.#adopt(new View([file], head.history, head), [listed]);
      this.known.add([listed], listed.maxTxid);
      anchor = listed;
      next = following;
    }
    return next === 'unknown' ? next : next === 'missing';
  }

  /** Lists level 0. True if the head is then up to date, false if it takes a `pollFull` to know. */
  async pollTail(): Promise<boolean> {
    const { head, known } = this;
    const anchor = head ? this.#anchors[0] : known.level0.at(-1);
    if (!anchor || known.isDue) return false;
    const tail = await this.#parts.lister.tail(anchor, known.level0.length);
    const listing = this.#parts.histories.current(tail.files);
    const isAnchored = listing.some((file) => identity(file) === identity(anchor));
    if (!isAnchored || known.hasUnexpectedFile(listing, anchor.maxTxid)) return false;
    if (head && (await this.#advance(head, listing))) return false;
    known.add(tail.files, this.head?.txid ?? newestTxid(listing), tail.hasAllOfLevel0);
    return true;
  }

  /** Lists everything for a reader that is not following, and makes no head. */
  async list(): Promise<ListingResult> {
    const listing = await this.#parts.lister.all();
    if (!this.head) this.known.replace(listing, newestTxid(listing));
    return { listing, problem: undefined, history: undefined };
  }

  /** Lists everything, unless given a fresh listing, and brings the head as far as that allows. */
  async pollFull(fresh?: readonly ListedFile[]): Promise<ListingResult> {
    const { lister, histories } = this.#parts;
    this.fullPolls++;
    this.known.expire();
    let listing = fresh ?? (await lister.all());
    const { head } = this;
    if (!head) return this.#start(listing);

    let current = histories.current(listing);
    let overwritten = await this.#overwritten(head, current);
    if (overwritten.length > 0 || !this.#isAnchored(current)) {
      // One listing can be wrong, or catch a deletion half way.
      listing = await lister.all();
      current = histories.current(listing);
      overwritten = await this.#overwritten(head, current);
    }
    if (this.known.hasUnexpectedFile(current, head.txid) && (await histories.check(listing)))
      current = histories.current(listing);
    const continues =
      overwritten.length === 0 &&
      !histories.areEarlier(head.layout.files) &&
      (this.#isAnchored(current) || (await this.#endsAlike(head, current)));
    if (!continues) return this.#rebuild(head, listing, overwritten);

    const problem = await this.#advance(head, current);
    await this.#relocate(this.head as View, current);
    return this.#accept(listing, problem);
  }

  async #start(listing: readonly ListedFile[]): Promise<ListingResult> {
    const { files, problem = files.length ? undefined : emptyError() } = await this.#openNewest(listing);
    if (problem) return this.#stuck(listing, problem);
    this.#adopt(new View(files, { restarts: this.restarts }), this.#parts.histories.current(listing));
    return this.#accept(listing, undefined);
  }

  #openNewest(listing: readonly ListedFile[]) {
    const { opener, histories } = this.#parts;
    return histories.whileChecking(listing, () => openPlan(opener, histories.current(listing), plan));
  }

  async #advance(head: View, listing: readonly ListedFile[]): Promise<LitetapError | undefined> {
    const { files, problem } = await openPlan(this.#parts.opener, listing, (usable) =>
      planAdvance(usable, head.txid),
    );
    this.#adopt(files.length > 0 ? new View(files, head.history, head) : head, listing);
    return problem;
  }

  /**
   * Moves the head onto compacted files, which also lets go of the ones that they replace. If a snapshot among them
   * may hold a write that the head lacks, the head keeps none of its pages: that costs less than comparing them.
   */
  async #relocate(head: View, listing: readonly ListedFile[]): Promise<void> {
    const planner = (usable: readonly ListedFile[]) => planFromSnapshot(usable, head.txid);
    const listed = new Set(listing.map(identity));
    const { files } = head.layout;
    const isIntact = files.every((file) => listed.has(identity(file.object)));
    const snapshot = head.provenance.unprovenFrom && newestSnapshot(listing, head.txid);
    const header = snapshot ? await unlessDamaged(this.#parts.opener.header(snapshot)) : undefined;
    const isDoubted = header && mayLackWritesOf(head.provenance, header);
    if (isIntact && !isDoubted && files.length <= planner(listing).files.length + SPARE_FILES) return;
    const found = await openPlan(this.#parts.opener, listing, planner);
    if (found.reach !== head.txid) return;
    if (isDoubted && found.files[0]?.header.time === header.time) {
      const renewed = new View(found.files, head.history, undefined, head.time);
      this.#adopt(renewed, listing);
      this.#parts.onRenewal(head, renewed);
    } else if (await canStandIn(this.#parts, head, found.files, listing))
      head.layout = new Layout(found.files);
    else if (!isIntact) this.#adopt(new View(found.files, head.history), listing);
  }

  /** Nothing ties the listing to the head: we were away for long, or the replica started again. */
  async #rebuild(
    head: View,
    listing: readonly ListedFile[],
    overwritten: ListedFile[],
  ): Promise<ListingResult> {
    const { opener, histories } = this.#parts;
    let found = await this.#openNewest(listing);
    if (found.files.length === 0) return this.#stuck(listing, found.problem ?? emptyError());

    const current = histories.current(listing);
    const survivors = new Set(current.filter((file) => this.known.has(file)));
    // A file that is dated later than the last one, too, shows only that the clock was wrong.
    const lastTime = found.files.at(-1)?.header.time ?? 0;
    const writtenLater = found.files
      .filter(
        ({ header }) => header.maxTxid <= head.txid && header.time > head.time && header.time <= lastTime,
      )
      .flatMap(({ object }) => (object.level === SNAPSHOT_LEVEL ? [] : object));
    const conflicts = [...overwritten, ...writtenLater].filter((file) => !survivors.has(file));
    const restarted =
      conflicts.length > 0 ||
      histories.areEarlier(head.layout.files) ||
      (survivors.size === 0 && newestTxid(current) < head.txid);
    const leftovers = [...survivors].filter((file) =>
      conflicts.some((other) => file.maxTxid >= other.minTxid),
    );
    if (leftovers.length > 0) {
      const isLeftover = new Set(leftovers);
      const rest = current.filter((file) => !isLeftover.has(file));
      found = await openPlan(opener, rest, plan);
      if (found.files.length === 0) return this.#stuck(listing, found.problem ?? emptyError());
      histories.disown(leftovers);
    } else if (!restarted && found.reach < head.txid) {
      const [ends, read] = [formatTxid(found.reach), formatTxid(head.txid)];
      const message = `the replica now ends at TXID ${ends}, though it had reached ${read}`;
      return this.#stuck(listing, found.problem ?? new LitetapError('REPLICA_GAP', message));
    }
    this.restarts += Number(restarted);
    this.#adopt(new View(found.files, { restarts: this.restarts }), histories.current(listing));
    return this.#accept(listing, found.problem);
  }

  #adopt(head: View, listing: readonly ListedFile[]): void {
    this.head = head;
    this.#anchors = listing.filter((file) => file.maxTxid === head.txid).sort((a, b) => a.level - b.level);
  }

  #accept(listing: readonly ListedFile[], problem: LitetapError | undefined): ListingResult {
    const { txid, history } = this.head as View;
    this.known.replace(listing, txid);
    if (problem) this.known.expire();
    return { listing, problem: this.#parts.histories.explain(problem, listing), history };
  }

  #stuck(listing: readonly ListedFile[], problem: LitetapError): ListingResult {
    return { listing, problem: this.#parts.histories.explain(problem, listing), history: undefined };
  }

  async #isStillThere(file: ListedFile): Promise<boolean> {
    const found = await this.#parts.store.probe(file.key, { length: 1 });
    return typeof found === 'object' && identity(found.object) === identity(file);
  }

  #isAnchored(listing: readonly ListedFile[]): boolean {
    const anchors = this.#anchors.map(identity);
    return listing.some((file) => file.maxTxid === this.head?.txid && anchors.includes(identity(file)));
  }

  /** A compacted file carries the time of its last transaction, so one that matches the head's holds that transaction. */
  async #endsAlike(head: View, listing: readonly ListedFile[]): Promise<boolean> {
    const { opened } = await this.#parts.opener.openAll(listing.filter((file) => file.maxTxid === head.txid));
    return opened.some(({ header }) => header.time === head.time && header.commit === head.pageCount);
  }

  /** Files that now hold other transactions than they did. */
  async #overwritten(head: View, listing: readonly ListedFile[]): Promise<ListedFile[]> {
    const inUse = new Map(head.layout.files.map((file) => [file.name, file]));
    const changed = listing.filter((file) => {
      const before = inUse.get(file.key)?.object;
      const was = before ? identity(before) : this.known.identityAt(file.key);
      return was !== undefined && was !== identity(file);
    });
    if (changed.length === 0) return [];

    const isAnchored = this.#isAnchored(listing);
    const { opened } = await this.#parts.opener.openAll(changed.filter((file) => inUse.has(file.key)));
    const different = opened.filter(({ id, name, object, header }) => {
      const before = inUse.get(name);
      // Litestream may write a snapshot again for as long as no transaction follows it.
      const isRepeated =
        object.level === SNAPSHOT_LEVEL && (object.maxTxid === head.txid || header.time <= head.time);
      return id !== before?.id && !(isAnchored && isRepeated && header.commit === before?.header.commit);
    });
    if (different.length > 0) return different.map((file) => file.object);
    // Files that we never read cannot be compared. They are innocent if those that we did read were only copied.
    return isAnchored || opened.length > 0 ? [] : changed.filter((file) => !inUse.has(file.key));
  }
}

export function emptyError(): LitetapError {
  return new LitetapError('REPLICA_EMPTY', 'the replica holds no LTX files');
}
