import { LitetapError } from '../../base/errors.js';
import { formatTxid } from '../../base/txid.js';
import { identity, type ListedFile, type Lister, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import { newestTxid, plan, planAdvance } from '../../formats/ltx/plan.js';
import type { FileOpener } from '../files/file-opener.js';
import { openPlan } from '../files/open-plan.js';
import { type History, Layout, View } from '../view.js';

/** Up to here one request lists everything, so a poll may as well. */
const SMALL_REPLICA_FILES = 100;
const FULL_LISTING_EVERY_MS = 60_000;
/** How many more files than necessary the head may be spread over. */
const SPARE_FILES = 32;

export interface Survey {
  readonly listing: readonly ListedFile[];
  /** Why the head is not the replica's newest state. */
  readonly problem: LitetapError | undefined;
  /** The head's history, if the listing is known to belong to it. */
  readonly history: History | undefined;
}

/**
 * Keeps the head, the view of the newest state. Files are laid over it only while the replica provably
 * continues it; otherwise a new head is built from nothing but the listing, so histories cannot mix.
 */
export class Follower {
  head: View | undefined;
  restarts = 0;
  readonly #lister: Lister;
  readonly #opener: FileOpener;
  /** Files that end at the head's TXID. While one of them is still there, the replica continues the head. */
  #anchors: ListedFile[] = [];
  /** The identity at each key, in the last full listing of the head's history. */
  #known = new Map<string, string>();
  /** What a restart left lying of the history before it. */
  #leftovers = new Set<string>();
  #fullListingDue = 0;

  constructor(lister: Lister, opener: FileOpener) {
    this.#lister = lister;
    this.#opener = opener;
  }

  /** Lists everything, and leaves the head alone. */
  async list(): Promise<ListedFile[]> {
    const listing = await this.#lister.all();
    return this.#leftovers.size ? listing.filter((file) => !this.#leftovers.has(identity(file))) : listing;
  }

  /** The cheap poll: looks only past the head. False if it takes a `pollFull` to know that we are up to date. */
  async pollTail(): Promise<boolean> {
    const [anchor] = this.#anchors;
    if (!this.head || !anchor || Date.now() >= this.#fullListingDue) return false;
    const listing = (await this.#lister.from(anchor)).filter((file) => !this.#leftovers.has(identity(file)));
    return this.#isAnchored(listing) && (await this.#advance(this.head, listing)) === undefined;
  }

  /** Lists everything, unless given a fresh listing, and brings the head as far as that allows. */
  async pollFull(fresh?: readonly ListedFile[]): Promise<Survey> {
    this.#fullListingDue = 0;
    let listing = fresh ?? (await this.list());
    const { head } = this;
    if (!head) return this.#start(listing);

    let overwritten = await this.#overwritten(head, listing);
    if (overwritten.length > 0 || !this.#isAnchored(listing)) {
      // One listing can be wrong, or catch a deletion half way.
      listing = await this.list();
      overwritten = await this.#overwritten(head, listing);
    }
    const continues =
      overwritten.length === 0 && (this.#isAnchored(listing) || (await this.#endsAlike(head, listing)));
    if (!continues) return this.#rebuild(head, listing, overwritten);

    const problem = await this.#advance(head, listing);
    await this.#relocate(this.head as View, listing);
    return this.#accept(listing, problem);
  }

  async #start(listing: readonly ListedFile[]): Promise<Survey> {
    const { files, problem = files.length ? undefined : emptyError() } = await openPlan(
      this.#opener,
      listing,
      plan,
    );
    if (problem) return { listing, problem, history: undefined };
    this.#adopt(new View(files, { restarts: this.restarts }), listing);
    return this.#accept(listing, undefined);
  }

  async #advance(head: View, listing: readonly ListedFile[]): Promise<LitetapError | undefined> {
    const { files, problem } = await openPlan(this.#opener, listing, (usable) =>
      planAdvance(usable, head.txid),
    );
    this.#adopt(files.length > 0 ? new View(files, head.history, head) : head, listing);
    return problem;
  }

  /** Moves the head onto compacted files, which also lets go of the ones that they replace. */
  async #relocate(head: View, listing: readonly ListedFile[]): Promise<void> {
    const planner = (usable: readonly ListedFile[]) => plan(usable, 0n, head.txid);
    const listed = new Set(listing.map(identity));
    const { files } = head.layout;
    const isIntact = files.every((file) => listed.has(identity(file.object)));
    if (isIntact && files.length <= planner(listing).files.length + SPARE_FILES) return;
    const found = await openPlan(this.#opener, listing, planner);
    if (found.reach === head.txid) head.layout = new Layout(found.files);
  }

  /** Nothing ties the listing to the head: we were away for long, or the replica started again. */
  async #rebuild(head: View, listing: readonly ListedFile[], overwritten: ListedFile[]): Promise<Survey> {
    let found = await openPlan(this.#opener, listing, plan);
    const stuck = (problem: LitetapError): Survey => ({ listing, problem, history: undefined });
    if (found.files.length === 0) return stuck(found.problem ?? emptyError());

    const survivors = listing.filter((file) => this.#known.get(file.key) === identity(file));
    const writtenLater = found.files
      .filter(({ object, header }) => object.level !== SNAPSHOT_LEVEL && header.time > head.time)
      .map((file) => file.object);
    const conflicts = [...overwritten, ...writtenLater.filter((file) => file.maxTxid <= head.txid)].filter(
      (file) => !survivors.includes(file),
    );
    const restarted = conflicts.length > 0 || (survivors.length === 0 && newestTxid(listing) < head.txid);
    if (restarted) {
      const leftovers = new Set(
        survivors.filter((file) => conflicts.some((other) => file.maxTxid >= other.minTxid)),
      );
      listing = listing.filter((file) => !leftovers.has(file));
      if (leftovers.size > 0) found = await openPlan(this.#opener, listing, plan);
      if (found.files.length === 0) return stuck(found.problem ?? emptyError());
      for (const file of leftovers) this.#leftovers.add(identity(file));
    } else if (found.reach < head.txid) {
      const [ends, read] = [formatTxid(found.reach), formatTxid(head.txid)];
      const message = `the replica now ends at TXID ${ends}, though it had reached ${read}`;
      return stuck(found.problem ?? new LitetapError('REPLICA_GAP', message));
    }
    const view = new View(found.files, { restarts: this.restarts + Number(restarted) });
    this.restarts = view.history.restarts;
    this.#adopt(view, listing);
    return this.#accept(listing, found.problem);
  }

  #adopt(head: View, listing: readonly ListedFile[]): void {
    this.head = head;
    this.#anchors = listing.filter((file) => file.maxTxid === head.txid).sort((a, b) => a.level - b.level);
  }

  #accept(listing: readonly ListedFile[], problem: LitetapError | undefined): Survey {
    const { txid, history } = this.head as View;
    this.#known = new Map(
      listing.filter((file) => file.maxTxid <= txid).map((file) => [file.key, identity(file)]),
    );
    if (!problem && listing.length > SMALL_REPLICA_FILES)
      this.#fullListingDue = Date.now() + FULL_LISTING_EVERY_MS;
    return { listing, problem, history };
  }

  #isAnchored(listing: readonly ListedFile[]): boolean {
    const anchors = this.#anchors.map(identity);
    return listing.some((file) => file.maxTxid === this.head?.txid && anchors.includes(identity(file)));
  }

  /** A compacted file carries the time of its last transaction, so one that matches the head's holds that transaction. */
  async #endsAlike(head: View, listing: readonly ListedFile[]): Promise<boolean> {
    const { opened } = await this.#opener.openAll(listing.filter((file) => file.maxTxid === head.txid));
    return opened.some(({ header }) => header.time === head.time && header.commit === head.pageCount);
  }

  /** Files that now hold other transactions than they did. */
  async #overwritten(head: View, listing: readonly ListedFile[]): Promise<ListedFile[]> {
    const inUse = new Map(head.layout.files.map((file) => [file.name, file]));
    const changed = listing.filter((file) => {
      const before = inUse.get(file.key)?.object;
      const was = before ? identity(before) : this.#known.get(file.key);
      return was !== undefined && was !== identity(file);
    });
    if (changed.length === 0) return [];

    const isAnchored = this.#isAnchored(listing);
    const { opened } = await this.#opener.openAll(changed.filter((file) => inUse.has(file.key)));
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
