// Goes through a replica's states in the smallest steps that its files allow, and waits for more at the end.
import { ignore, onAbort, sleep } from '../../../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../../../base/errors.js';
import { formatTxid } from '../../../base/txid.js';
import { type ListedFile, Lister } from '../../../formats/ltx/listing.js';
import { stepsOf } from '../../../formats/ltx/steps.js';
import type { Instant } from '../../../history/merged.js';
import { assertSameHistory, restartedSince } from '../../../history/span.js';
import type { LtxFile } from '../../../replica/files/ltx-file.js';
import { relisting } from '../../../replica/relisting.js';
import type { Replica } from '../../../replica/replica.js';
import { type History, View } from '../../../replica/view.js';

const FILES_AT_ONCE = 16;
/** A view holds on to every file that it was made of, so one that has come this far is made afresh. */
const MOST_LAYERS = 512;

export class Stepper {
  readonly #replica: Replica;
  readonly #lister: Lister;
  #history: History;
  /** The next steps: first those whose files are open, then those that are only listed. */
  #opened: LtxFile[] = [];
  #listed: ListedFile[] = [];
  /** Files that turned out to be damaged, by key. */
  readonly #damage = new Map<string, LitetapError>();
  #renewed: View | undefined;

  /** `replica` must be following. */
  constructor(replica: Replica) {
    this.#replica = replica;
    this.#lister = new Lister(replica.store);
    this.#history = this.#head.history;
  }

  get #head(): View {
    return this.#replica.head as View;
  }

  /** Fails if the TXID of `instant` is now another transaction. */
  assertSameHistory(instant: Instant): Promise<void> {
    const replica = this.#replica;
    return relisting(async () =>
      assertSameHistory(replica, replica.histories.current(await this.#lister.all()), instant),
    );
  }

  /** The state after `view`, once there is one, or else the same TXID made of files that are better to go on from. */
  async after(view: View): Promise<View> {
    for (let misses = 0; ; ) {
      await this.#checkHistory(view);
      const renewed = await this.#renew(view);
      if (renewed !== view) return renewed;
      const file = this.#opened.shift();
      if (file) return new View([file], this.#history, view);
      try {
        if (this.#listed.length > 0) await this.#open();
        else if (this.#head.txid > view.txid) await this.#plan(view.txid);
        else await this.#wait();
      } catch (error) {
        if (!hasCode(error, 'FILE_MISSING', 'FILE_CHANGED') || ++misses > 8) throw error;
        this.forget();
      }
    }
  }

  /** To be called when a step's file has gone. */
  forget(): void {
    [this.#opened, this.#listed] = [[], []];
  }

  async #renew(view: View): Promise<View> {
    if (this.#head.txid === view.txid) return this.#head;
    if (view.layout.files.length % MOST_LAYERS !== 0 || view.txid === this.#renewed?.txid) return view;
    this.#renewed = view;
    const fresh = await this.#replica.viewAt({ kind: 'txid', txid: view.txid }).catch((error: unknown) => {
      if (!hasCode(error, 'POINT_UNAVAILABLE')) throw error;
    });
    return fresh?.history === this.#history ? fresh : view;
  }

  async #checkHistory(view: View): Promise<void> {
    const { history } = this.#head;
    if (history === this.#history) return;
    if (history.restarts !== this.#history.restarts) throw restartedSince(view);
    // The replica was out of reach for so long that nothing tied it to what we had read.
    await this.#replica.viewAt({ kind: 'txid', txid: view.txid });
    await this.assertSameHistory(view);
    this.#history = history;
    this.forget();
  }

  async #plan(from: bigint): Promise<void> {
    const head = this.#head;
    // Most of the time the poll has just opened the very files, one for each TXID.
    const polled = head.layout.files.filter((file) => file.header.maxTxid > from);
    if (polled.every(({ header, isGone }, i) => !isGone && header.maxTxid === from + BigInt(i + 1))) {
      this.#opened = polled;
      return;
    }
    const listing = await this.#lister.all();
    // If the listing is of another history, this poll finds that out before any of it is used.
    await this.#replica.poll();
    if (this.#replica.health.error?.retryable)
      return sleep(this.#replica.pacer.interval, this.#replica.closed);
    const usable = this.#replica.histories
      .current(listing)
      .filter((file) => file.maxTxid <= head.txid && !this.#damage.has(file.key));
    this.#listed = stepsOf(usable, from);
    if (this.#listed.length > 0 || this.#head !== head) return;
    const [damage] = this.#damage.values();
    throw (
      damage ??
      new LitetapError(
        'POINT_UNAVAILABLE',
        `the feed cannot go on from TXID ${formatTxid(from)}: no retained file follows it`,
      )
    );
  }

  async #open(): Promise<void> {
    const { opened, damaged } = await this.#replica.opener.openAll(this.#listed.splice(0, FILES_AT_ONCE));
    this.#opened = opened;
    for (const { file, error } of damaged) this.#damage.set(file.key, error);
    if (damaged.length > 0) this.forget();
  }

  /** Until a poll has found something, or `maxLag` has passed. */
  async #wait(): Promise<void> {
    const replica = this.#replica;
    const woken = new AbortController();
    const wake = () => woken.abort();
    const stops = [replica.on('change', wake), onAbort(replica.closed, wake), replica.pacer.watch()];
    await sleep(replica.pacer.interval, woken.signal).catch(ignore);
    for (const stop of stops) stop();
    throwIfAborted(replica.closed);
    if (!woken.signal.aborted) await replica.freshen();
  }
}
