import { ignore, onAbort, untilAborted } from '../../base/async.js';
import { abortError, LitetapError, messageOf, toLitetapError } from '../../base/errors.js';
import { MAX_DELAY, numberOption } from '../../base/options.js';
import { formatTime } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import {
  type Call,
  type Outcome,
  type Request,
  receiveError,
  type Statement,
} from '../../engine/protocol.js';
import { ReadAhead } from '../../replica/pages/read-ahead/read-ahead.js';
import type { View } from '../../replica/view.js';
import { classify } from '../../sqlite/statements.js';
import type { Eventually } from '../../vfs/backend.js';
import { infoOf, inTransactionError } from '../../vfs/session.js';
import type { Position, QueryOptions, QueryStats, SqlValue } from '../api.js';
import type { Lease } from './lease.js';
import type { PageFeed } from './page-feed.js';
import type { RemoteConnection } from './remote-connection.js';
import type { StatementHost, Thread } from './thread.js';

const MOST_INTEGERS = 100_000;

let lastId = 0;

/** Ids wrap, because a cancellation names its statement in 32 bits. */
function nextId(): number {
  lastId = (lastId % (2 ** 31 - 1)) + 1;
  return lastId;
}

export interface Batch extends Outcome {
  /** Everything that the worker sent, in order. */
  readonly chunks: SqlValue[][];
  /** What ended the statement, after the rows in `chunks`. */
  readonly failed: LitetapError | undefined;
}

/** One statement, from the queue to its last row. */
export class Execution implements StatementHost {
  /** Whether a worker has been given it. */
  isStarted = false;
  view: View | undefined;
  readonly #id = nextId();
  readonly #lease: Lease;
  readonly #statement: Statement;
  readonly #timeout: number;
  readonly #began = performance.now();
  readonly #stopListening: (() => void) | undefined;
  #readAhead: ReadAhead | undefined;
  #chunks: SqlValue[][] = [];
  #pages = 0;
  #rows = 0;
  #cancelled: LitetapError | undefined;
  #controller: AbortController | undefined;
  #interrupt: ((error: LitetapError) => void) | undefined;
  #isRunning = false;
  #isEnded = false;

  constructor(lease: Lease, statement: Statement, options: QueryOptions) {
    if (lease.ended) throw lease.ended;
    if (options.signal?.aborted) throw abortError(options.signal);
    this.#lease = lease;
    this.#statement = statement;
    this.#timeout = numberOption('timeout', options.timeout ?? lease.context.options.timeout, 0);
    const { signal } = options;
    this.#stopListening = signal && onAbort(signal, () => this.cancel(abortError(signal)));
    lease.executions.add(this);
  }

  get cancelled(): LitetapError | undefined {
    return this.#cancelled;
  }

  get position(): Position {
    const view = this.view as View;
    return { txid: formatTxid(view.txid), time: formatTime(view.time) };
  }

  get stats(): QueryStats {
    const { requests = 0, bytes = 0 } = this.#readAhead?.demand ?? {};
    return { durationMs: performance.now() - this.#began, pages: this.#pages, requests, bytes };
  }

  /** Runs the statement, or a cursor's next batch. A cancellation rejects at once, while the worker is still stopping. */
  step(): Promise<Batch> {
    return new Promise((resolve, reject) => {
      if (this.#cancelled) return reject(this.#cancelled);
      const ms = this.#timeout;
      const timeUp = () =>
        this.cancel(new LitetapError('TIMEOUT', `the query did not finish within ${ms} ms`));
      const timer = ms > 0 && ms <= MAX_DELAY ? setTimeout(timeUp, ms) : undefined;
      this.#interrupt = (error) => {
        clearTimeout(timer);
        reject(error);
      };
      this.#isRunning = true;
      this.#lease
        .turn(() => this.#drive())
        .then((batch) => {
          clearTimeout(timer);
          resolve(batch);
        }, this.#interrupt);
    });
  }

  cancel(error: LitetapError): void {
    if (this.#cancelled || this.#isEnded) return;
    this.#cancelled = error;
    this.#controller?.abort(error);
    this.#lease.link?.thread.cancel(this.#id, error);
    this.#interrupt?.(error);
    if (!this.#isRunning) this.#end(error);
  }

  /** Ends a cursor that is left before its last row. Only a batch under way needs a `reason`. */
  leave(reason: LitetapError): void {
    if (this.#isRunning) this.cancel(reason);
    else this.#end();
  }

  #end(error?: LitetapError, isOpenInWorker = this.isStarted): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    const lease = this.#lease;
    if (isOpenInWorker)
      lease.link?.thread.notify({ type: 'finish', connection: lease.link.id, id: this.#id });
    this.#readAhead?.finish();
    this.#stopListening?.();
    lease.executions.delete(this);
    lease.settle();
    this.#trace(error);
  }

  rows(values: SqlValue[]): void {
    if (!this.#cancelled) this.#chunks.push(values);
  }

  answer(call: Call, feed: PageFeed): Eventually<unknown> {
    const { session, link } = this.#lease;
    switch (call.type) {
      case 'page': {
        const { replica } = session.timeline;
        this.#readAhead ??= new ReadAhead(replica, this.view as View, () => this.#integers());
        return feed.read(this.#readAhead, replica.pages, call.page, call.trail);
      }
      case 'fact':
        return session.fact(call.name);
      case 'pollInterval':
        if (call.ms !== undefined && this.#lease.context.options.fixedPollInterval) {
          throw new LitetapError('UNSUPPORTED', 'the poll interval cannot be set from SQL here');
        }
        return session.setPollInterval(call.ms);
      case 'callback':
        return link?.callBack(call.step, call.args);
      case 'travel':
        return this.#travel(call.point);
    }
  }

  get #signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#cancelled) this.#controller.abort(this.#cancelled);
    return this.#controller.signal;
  }

  async #drive(): Promise<Batch> {
    const lease = this.#lease;
    const { pool } = lease.context.runtime;
    let thread: Thread | undefined;
    try {
      const freshening = lease.session.isPinned ? undefined : lease.session.timeline.freshen();
      // A statement about the replica is how one finds out about lag, or leaves it behind, so `maxLag` spares it.
      if (freshening)
        await untilAborted(
          classify(this.#statement.sql).isAboutReplica ? freshening.catch(ignore) : freshening,
          this.#signal,
        );
      thread = pool.tryAcquire(lease.link?.thread) ?? (await pool.acquire(lease.link?.thread, this.#signal));
      const link = lease.linkOn(thread);
      const request = link.isOpen ? this.#request(link) : await this.#firstRequest(link);
      return this.#conclude(link, await thread.request(request, this));
    } catch (error) {
      this.#isRunning = false;
      this.#end(this.#cancelled ?? toLitetapError(error, 'WORKER_FAILED'));
      throw this.#cancelled ?? toLitetapError(error, 'WORKER_FAILED');
    } finally {
      // A query's connection must be back on the shelf before the next query gets the thread.
      if (lease.kind === 'query') lease.returnLink();
      if (thread) pool.release(thread);
    }
  }

  async #firstRequest(link: RemoteConnection): Promise<Request> {
    const opening = await untilAborted(link.describeOpening(this.#lease.context.options.setup), this.#signal);
    return { ...this.#request(link), ...{ opening } };
  }

  #request(link: RemoteConnection): Request {
    if (this.#cancelled) throw this.#cancelled;
    const address = { connection: link.id, id: this.#id };
    if (this.isStarted) return { type: 'next', ...address };
    this.isStarted = true;
    this.view = this.#lease.session.pin();
    const pooled = this.#lease.isPooled;
    return {
      type: 'run',
      ...address,
      ...this.#statement,
      view: infoOf(this.view),
      pooled,
      opening: undefined,
    };
  }

  #conclude(link: RemoteConnection, outcome: Outcome & { failure?: LitetapError }): Batch {
    link.isOpen = !outcome.isUnopened;
    link.isDirty = outcome.isDirty;
    link.inTransaction = outcome.inTransaction;
    const { error, failure, columns } = outcome;
    const failed =
      this.#cancelled ?? (error && (failure?.message === error.message ? failure : receiveError(error)));
    const chunks = [...this.#chunks, outcome.values];
    this.#chunks = [];
    this.#pages += outcome.pages;
    for (const chunk of chunks) this.#rows += chunk.length / (columns.length || 1);
    this.#isRunning = false;
    if (failed || !outcome.hasMore) this.#end(failed, outcome.hasMore);
    return Object.assign(outcome, { chunks, failed });
  }

  async #travel(point: string): Promise<unknown> {
    const { session, kind, executions } = this.#lease;
    const othersAreReading = [...executions].some((other) => other !== this && other.isStarted);
    if (kind === 'transaction' || othersAreReading) throw inTransactionError();
    await session.timeline.travel(point, this.#signal);
    session.unpin();
    this.view = session.pin();
    this.#readAhead?.finish();
    this.#readAhead = undefined;
    return infoOf(this.view);
  }

  #integers(): number[] {
    const { sql, params } = this.#statement;
    // Text may be a JSON array of keys.
    const texts = [sql, ...Object.values(params).filter((value) => !(value instanceof Uint8Array))];
    const digits = texts.flatMap(
      (value) =>
        String(value)
          .slice(0, 10 * MOST_INTEGERS)
          .match(/\d+/g) ?? [],
    );
    return digits.slice(0, MOST_INTEGERS).map(Number);
  }

  #trace(error: LitetapError | undefined): void {
    const { options, timeline } = this.#lease.context;
    if (!options.trace || this.#statement.mode === 'describe') return;
    const txid = formatTxid((this.view ?? timeline.now.view).txid);
    try {
      options.trace({
        sql: this.#statement.sql,
        txid,
        rows: this.#rows,
        ...this.stats,
        ...(error && { error }),
      });
    } catch (thrown) {
      timeline.replica.log.error('the trace hook failed', { error: messageOf(thrown) });
    }
  }
}
