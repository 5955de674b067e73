import { ignore, mapConcurrently } from '../../base/async.js';
import { hasCode, LitetapError } from '../../base/errors.js';
import { formatTxid } from '../../base/txid.js';
import { identity, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import { gapError, plan } from '../../formats/ltx/plan.js';
import { areEqual } from '../conflicts/compare.js';
import type { Histories } from '../conflicts/histories.js';
import { canStandIn } from '../conflicts/snapshots.js';
import type { FileOpener } from '../files/file-opener.js';
import type { LtxFile } from '../files/ltx-file.js';
import { openPlan } from '../files/open-plan.js';
import { newDemand } from '../pages/frame-buffer.js';
import type { PageReader } from '../pages/page-reader.js';
import { relisting } from '../relisting.js';
import { Layout, View } from '../view.js';
import type { ListingResult } from './follower.js';

const MOST_PAGES_COMPARED = 4096;

interface Parts {
  readonly opener: FileOpener;
  readonly pages: PageReader;
  /** The head, and the count of restarts, as they are at the moment of asking. */
  readonly follower: { readonly head: View | undefined; readonly restarts: number };
  readonly histories: Histories;
  /** Lists everything, and brings the head up to date. */
  list(): Promise<ListingResult>;
}

interface Renewal {
  readonly before: View;
  readonly after: View;
  readonly comparing: Promise<unknown>;
  agrees: boolean;
}

/** The one answer to a file that has gone or changed: find another view that provably holds the same page. */
export class Recovery {
  readonly #parts: Parts;
  readonly #equivalents = new WeakMap<View, View>();
  /** For a view whose TXID has been compacted away, the last state before it that is left. */
  readonly #predecessors = new WeakMap<View, View>();
  /** By the file that the views of a lineage start from, the last of them and the head that took its place. */
  readonly #renewals = new WeakMap<object, Renewal>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  known(view: View, page: number): View | undefined {
    return (
      this.#lastEquivalent(view) ??
      this.#holder(view, page, (file) => !file.isGone) ??
      this.#renewal(view, page) ??
      this.#predecessor(view, page)
    );
  }

  /** Older views may go on reading through `after`, unless a cached page shows a lost write. This also refills the cache. */
  renewed(before: View, after: View): void {
    const cached = this.#parts.pages.cachedPages(before).slice(0, MOST_PAGES_COMPARED);
    const comparing = this.#agreeOn(cached, before, after).then((agrees) => {
      renewal.agrees = agrees;
    }, ignore);
    const renewal: Renewal = { before, after, comparing, agrees: false };
    this.#renewals.set(before.provenance.base, renewal);
  }

  async find(view: View, page: number): Promise<View> {
    const found = await relisting(() => this.#search(view, page));
    if (found) return found;
    const message = `snapshot expired: the replica no longer holds page ${page} as it was at TXID ${formatTxid(view.txid)}`;
    throw new LitetapError('SNAPSHOT_EXPIRED', `${message}; it is safe to try again on a newer one`);
  }

  async #search(view: View, page: number): Promise<View | undefined> {
    const { opener, follower, histories, list } = this.#parts;
    const known = this.known(view, page);
    if (known) return known;

    const { listing: everything, history, problem } = await list();
    const listed = new Set(everything.map(identity));
    const holder = this.#holder(view, page, (file) => listed.has(identity(file.object)));
    if (holder) return holder;
    await this.#renewals.get(view.provenance.base)?.comparing;
    const renewal = this.#renewal(view, page);
    if (renewal) return renewal;

    if (!history) await histories.check(everything);
    const listing = histories.current(everything);
    const found = await openPlan(opener, listing, (usable) => plan(usable, 0n, view.txid));
    if (found.reach === view.txid && view.history.restarts === follower.restarts) {
      const equivalent = new View(found.files, history ?? { restarts: follower.restarts });
      const isAlike = equivalent.pageSize === view.pageSize && equivalent.pageCount === view.pageCount;
      // Without a head nothing watches for restarts, so a snapshot of the same TXID is not proof enough.
      const isSame = isAlike && (history === view.history || equivalent.time === view.time);
      if (isSame && (await canStandIn(this.#parts, view, found.files, listing))) {
        view.layout = new Layout(found.files);
        return view;
      }
      // What was read through a predecessor is not on record, so it cannot be compared.
      if (isAlike && !this.#predecessors.has(view) && (await this.#agreesOnAllRead(view, equivalent))) {
        this.#equivalents.set(view, equivalent);
        return equivalent;
      }
    }
    // A snapshot may hold all that was committed by the time that it was written.
    const [base] = found.files;
    const isEarlier = base && (base.object.level !== SNAPSHOT_LEVEL || base.header.time < view.time);
    if (history === view.history && isEarlier && found.reach < view.txid) {
      this.#predecessors.set(view, new View(found.files, history));
      const predecessor = this.#predecessor(view, page);
      if (predecessor) return predecessor;
    }
    if (view === follower.head) {
      const next = listing.find((file) => file.minTxid > found.reach + 1n);
      throw (
        problem ??
        found.problem ??
        gapError(found.reach, next ?? { minTxid: view.txid + 1n, maxTxid: view.txid })
      );
    }
    return undefined;
  }

  /** An equivalent's files go in their turn, and it gets an equivalent of its own. */
  #lastEquivalent(view: View): View | undefined {
    const equivalent = this.#equivalents.get(view);
    return equivalent && (this.#lastEquivalent(equivalent) ?? equivalent);
  }

  #renewal(view: View, page: number): View | undefined {
    const renewal = this.#renewals.get(view.provenance.base);
    return renewal?.agrees && renewal.before.version(page) === view.version(page) ? renewal.after : undefined;
  }

  /** It serves for a page that nothing wrote between it and the view. */
  #predecessor(view: View, page: number): View | undefined {
    const earlier = this.#predecessors.get(view);
    const writtenBy = view.layout.fileOf(page)?.header.maxTxid;
    return earlier && writtenBy !== undefined && writtenBy <= earlier.txid ? earlier : undefined;
  }

  /** The view itself or the head, if it has the same version of the page in a file that is `usable`. */
  #holder(view: View, page: number, usable: (file: LtxFile) => boolean): View | undefined {
    return [view, this.#parts.follower.head].find((other) => {
      const file = other?.version(page) === view.version(page) ? other.layout.fileOf(page) : undefined;
      return file && usable(file);
    });
  }

  /** If so, whatever has been read from `view` might as well have been read from `equivalent`, whose history is unknown. */
  async #agreesOnAllRead(view: View, equivalent: View): Promise<boolean> {
    const read = this.#parts.pages.pagesEverRead(view);
    return !!read && read.length <= MOST_PAGES_COMPARED && this.#agreeOn(read, view, equivalent);
  }

  async #agreeOn(read: readonly number[], view: View, equivalent: View): Promise<boolean> {
    const { pages } = this.#parts;
    const ours = read.map((page) => pages.peek(view, page));
    pages.prefetch(equivalent, read, newDemand());
    try {
      const agree = await mapConcurrently(read, 32, async (page, index) => {
        const theirs = await pages.read(equivalent, page);
        return areEqual(ours[index], theirs);
      });
      return agree.every(Boolean);
    } catch (error) {
      if (hasCode(error, 'SNAPSHOT_EXPIRED', 'REPLICA_CORRUPT')) return false;
      throw error;
    }
  }
}
