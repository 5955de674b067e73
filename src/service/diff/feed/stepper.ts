// Goes through a replica's states in the smallest steps that its files allow, and waits for more at the end.
import { ignore, onAbort, sleep } from '../../../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../../../base/errors.js';
import { formatTxid } from '../../../base/txid.js';
import type { Instant } from '../../../history/merged.js';
import { restartedSince, Span } from '../../../history/span.js';
import { Steps } from '../../../history/steps.js';
import type { LtxFile } from '../../../replica/files/ltx-file.js';
import type { Replica } from '../../../replica/replica.js';
import { View } from '../../../replica/view.js';

/** A view holds on to every file that it was made of, so one that has come this far is made afresh. */
const MOST_LAYERS = 512;

export class Stepper {
  readonly #replica: Replica;
  #head: View;
  #renewed = 0n;
  /** The files of the steps up to some head, while it is catching up with that. */
  #behind: AsyncGenerator<LtxFile, void> | undefined;

  /** `replica` must be following. */
  constructor(replica: Replica) {
    this.#replica = replica;
    this.#head = replica.head as View;
  }

  /** The state after `view`, once there is one, or else the same TXID, made of files that are better to go on from. */
  async after(view: View): Promise<View> {
    for (;;) {
      const head = await this.#checkedHead(view);
      const renewed = head.txid === view.txid ? head : await this.#renew(view);
      if (renewed !== view) return renewed;
      const file = head.txid > view.txid ? await this.#fileAfter(view, head) : await this.#wait();
      if (file) return new View([file], head.history, view);
    }
  }

  /** To be called when a step's file has gone. */
  forget(): void {
    this.#behind = undefined;
  }

  async #renew(view: View): Promise<View> {
    if (view.layout.files.length % MOST_LAYERS !== 0 || view.txid === this.#renewed) return view;
    this.#renewed = view.txid;
    const fresh = await this.#replica.viewAt({ kind: 'txid', txid: view.txid }).catch((error: unknown) => {
      if (!hasCode(error, 'POINT_UNAVAILABLE')) throw error;
    });
    return fresh?.history === this.#head.history ? fresh : view;
  }

  async #checkedHead(view: View): Promise<View> {
    const head = this.#replica.head as View;
    if (head.history.restarts !== this.#head.history.restarts) throw restartedSince(view);
    if (head.history !== this.#head.history) {
      // The replica was out of reach for so long that nothing tied it to what we had read.
      await this.#replica.viewAt({ kind: 'txid', txid: view.txid });
      await this.spanAfter(view);
      this.forget();
    }
    this.#head = head;
    return head;
  }

  /** Fails if the TXID of `from` is now another transaction. */
  spanAfter(from: Instant, txid = from.txid): Promise<Span> {
    return Span.of(this.#replica, { from, until: { kind: 'txid', txid } });
  }

  /** Undefined if it is worth looking again. */
  async #fileAfter(view: View, head: View): Promise<LtxFile | undefined> {
    const replica = this.#replica;
    // Most of the time the poll has just opened the very file.
    const polled = head.layout.files.findLast(({ header }) => header.minTxid === view.txid + 1n);
    if (polled?.header.maxTxid === view.txid + 1n && !polled.isGone && !this.#behind) return polled;
    const isFresh = !this.#behind;
    if (!this.#behind) {
      const span = await this.spanAfter(view, head.txid);
      // If the listing is of another history, this poll finds that out before any of it is used.
      await replica.poll();
      if (replica.health.error?.retryable) return this.#wait();
      if (replica.head?.history !== head.history) return undefined;
      this.#behind = new Steps(span, { onOpen: ignore }).map((step) => step.file);
    }
    const { value: file } = await this.#behind.next();
    if (!file) this.forget();
    if (file || !isFresh || replica.head !== head) return file ?? undefined;
    const message = `the feed cannot go on from TXID ${formatTxid(view.txid)}: no retained file follows it`;
    throw new LitetapError('POINT_UNAVAILABLE', message);
  }

  /** Until a poll has found something, or `maxLag` has passed. */
  async #wait(): Promise<undefined> {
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
