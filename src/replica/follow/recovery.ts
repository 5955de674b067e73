import { ignore, mapConcurrently } from '../../base/async.js';
import { ignoring, LitetapError } from '../../base/errors.js';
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

/** Another view that has the same bytes as one whose files have gone, on some pages or on all. */
interface Substitute {
  readonly view: View;
  serves(view: View, page: number): boolean;
}

/** The one answer to a file that has gone or changed: find another view that provably holds the same page. */
export class Recovery {
  readonly #parts: Parts;
  /** For a view: another at its TXID that agrees with all that it has read, or else the last state before it that is left. */
  readonly #substitutes = new WeakMap<View, Substitute>();
  /** For all views that start from one file: the head that was made anew in place of the last of them. */
  readonly #renewals = new WeakMap<object, Substitute & { readonly comparing: Promise<unknown> }>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  known(view: View, page: number): View | undefined {
    const own = this.#substitutes.get(view);
    // A view that has read from an equivalent one must read nothing else.
    if (own?.view.txid === view.txid) return this.known(own.view, page) ?? own.view;
    return this.#holder(view, page, (file) => !file.isGone) ?? this.#substitute(view, page);
  }

  /** Older views may go on reading through `after`, unless a cached page shows a lost write. This also refills the cache. */
  renewed(before: View, after: View): void {
    let agrees = false;
    const cached = this.#parts.pages.cachedPages(before).slice(0, MOST_PAGES_COMPARED);
    this.#renewals.set(before.provenance.base, {
      view: after,
      serves: (view, page) => agrees && before.version(page) === view.version(page),
      comparing: this.#agreeOn(cached, before, after).then((found) => (agrees = found), ignore),
    });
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
    const renewal = this.#renewals.has(view.provenance.base) && this.#substitute(view, page);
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
      // What was read through an earlier state is not on record, so it cannot be compared.
      if (isAlike && !this.#substitutes.has(view) && (await this.#agreesOnAllRead(view, equivalent))) {
        this.#substitutes.set(view, { view: equivalent, serves: () => true });
        return equivalent;
      }
    }
    // A snapshot may hold all that was committed by the time that it was written.
    const [base] = found.files;
    const isEarlier = base && (base.object.level !== SNAPSHOT_LEVEL || base.header.time < view.time);
    if (history === view.history && isEarlier && found.reach < view.txid) {
      // It serves for a page that nothing wrote between it and the view.
      const serves = (_: View, each: number) =>
        (view.layout.fileOf(each)?.header.maxTxid ?? view.txid) <= found.reach;
      const earlier = new View(found.files, history);
      this.#substitutes.set(view, { view: earlier, serves });
      if (serves(view, page)) return earlier;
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

  #substitute(view: View, page: number): View | undefined {
    const known = [this.#renewals.get(view.provenance.base), this.#substitutes.get(view)];
    return known.find((each) => each?.serves(view, page))?.view;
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
    const agrees = async (page: number, index: number) =>
      areEqual(ours[index], await pages.read(equivalent, page));
    const found = await mapConcurrently(read, 32, agrees).catch(
      ignoring('SNAPSHOT_EXPIRED', 'REPLICA_CORRUPT'),
    );
    return found?.every(Boolean) ?? false;
  }
}
