import { ignore, onAbort, untilAborted } from '../../base/async.js';
import { abortError, LitetapError, messageOf, toLitetapError } from '../../base/errors.js';
import { MAX_DELAY, numberOption } from '../../base/options.js';
import { positionOf } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import {
  type Call,
  type Outcome,
  type Pause,
  type Request,
  type RunRequest,
  receiveError,
  type Statement,
} from '../../engine/protocol.js';
import type { Account } from '../../prefetch/account.js';
import { PASSES } from '../../prefetch/costs.js';
import type { Timeline } from '../../replica/timeline.js';
import type { View } from '../../replica/view.js';
import { assertPast } from '../../sql/access/role.js';
import type { Grant } from '../../sql/access/visibility.js';
import type { Eventually } from '../../sql/vfs/backend.js';
import { infoOf, inTransactionError, Snapshot } from '../../sql/vfs/snapshot.js';
import { classify } from '../../sqlite/statements.js';
import { linkEstimate } from '../../store/link.js';
import type { Position, QueryStats, SqlValue } from '../api.js';
import type { HistoryScans } from '../history/scans.js';
import { type MeteredOptions, weightOf } from '../rows.js';
import type { Lease, LeaseUser } from './lease.js';
import { PageFeed } from './page-feed.js';
import type { Claim } from './pool.js';
import type { RemoteConnection } from './remote-connection.js';
import { nextRequestId, type RequestHost, type Result, type Thread } from './thread.js';

/** Past these a statement waits for its pages in its worker, so that the queue's limit holds for the rest. */
const MOST_PAUSED = 256;
const MOST_PAUSES = 200;

export interface Batch extends Outcome {
  /** Everything that the worker sent, in order. */
  readonly chunks: SqlValue[][];
  /** What ended the statement, after the rows in `chunks`. */
  readonly failed: LitetapError | undefined;
}

/** Another point of the same replica, which a statement reads as `schema`. */
export interface Attachment {
  readonly schema: string;
  readonly timeline: Timeline;
}

/** One statement, from the queue to its last row. */
export class Execution implements RequestHost, LeaseUser {
  /** Whether a worker has been given it. */
  isStarted = false;
  /** Once it has started: the view of `main`, and then of each attachment. */
  views: readonly View[] = [];
  readonly #id = nextRequestId();
  readonly #lease: Lease;
  readonly #statement: Statement;
  readonly #attached: readonly { readonly schema: string; readonly snapshot: Snapshot }[];
  readonly #timeout: number;
  readonly #options: MeteredOptions;
  readonly #began = performance.now();
  readonly #stopListening: (() => void) | undefined;
  readonly #accounts: Account[] = [];
  #feed: PageFeed | undefined;
  #history: Promise<HistoryScans> | undefined;
  #grant: Grant | undefined;
  /** The thread that knows of it, between its requests. */
  #thread: Thread | undefined;
  /** What it last asked of the pool. */
  #claim: Claim = {};
  /** How often it has given up its worker to wait for pages, and why its last attempt did, if it did. */
  #pauses = 0;
  #pause: Pause | undefined;
  #chunks: SqlValue[][] = [];
  #pages = 0;
  #rows = 0;
  #cancelled: LitetapError | undefined;
  #controller: AbortController | undefined;
  #interrupt: ((error: LitetapError) => void) | undefined;
  #isRunning = false;
  #isEnded = false;

  constructor(
    lease: Lease,
    statement: Statement,
    options: MeteredOptions,
    attached: readonly Attachment[] = [],
  ) {
    if (lease.ended) throw lease.ended;
    if (options.signal?.aborted) throw abortError(options.signal);
    this.#lease = lease;
    this.#statement = statement;
    this.#attached = attached.map(({ schema, timeline }) => ({ schema, snapshot: new Snapshot(timeline) }));
    this.#timeout = numberOption('timeout', options.timeout ?? lease.context.options.timeout, 0);
    this.#options = options;
    const { signal } = options;
    this.#stopListening = signal && onAbort(signal, () => this.cancel(abortError(signal)));
    lease.executions.add(this);
  }

  get view(): View | undefined {
    return this.views[0];
  }

  get feed(): PageFeed {
    const { timeline, runtime } = this.#lease.context;
    const ledger = { limit: runtime.fetchBytes, accounts: this.#accounts, scans: runtime.resources.scans };
    this.#feed ??= new PageFeed(timeline.replica, this.views, ledger, this.#statement.mode === 'warm');
    return this.#feed;
  }

  get hasCursor(): boolean {
    return this.#thread !== undefined && !this.#pause;
  }

  get cancelled(): LitetapError | undefined {
    return this.#cancelled;
  }

  get position(): Position & { attached?: Record<string, Position> } {
    const main = positionOf(this.view as View);
    if (this.#attached.length === 0) return main;
    const others = this.#attached.map(({ schema }, index) => [
      schema,
      positionOf(this.views[index + 1] as View),
    ]);
    return { ...main, attached: Object.fromEntries(others) };
  }

  get stats(): QueryStats {
    const { link } = this.#lease.context.timeline.replica.store;
    const cost = {
      durationMs: performance.now() - this.#began,
      pages: this.#pages,
      requests: 0,
      bytes: 0,
      bytesUsed: 0,
    };
    for (const { requests, bytes, used } of this.#accounts) {
      cost.requests += requests;
      cost.bytes += bytes;
      cost.bytesUsed += used;
    }
    return Object.assign(cost, linkEstimate(link));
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
    this.#lease.context.runtime.pool.withdraw(this.#claim, error);
    this.#lease.connection?.thread.cancel(this.#id, error);
    this.#interrupt?.(error);
    if (!this.#isRunning) this.#end(error);
  }

  /** Ends a cursor that is left before its last row. Only a batch under way needs a `reason`. */
  leave(reason: LitetapError): void {
    if (this.#isRunning) this.cancel(reason);
    else this.#end();
  }

  #end(error?: LitetapError): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    const lease = this.#lease;
    this.#thread?.notify({ type: 'finish', id: this.#id });
    this.#feed?.finish();
    if (this.#history) this.#controller?.abort();
    for (const { snapshot } of this.#attached) snapshot.unpin();
    this.#stopListening?.();
    lease.executions.delete(this);
    lease.settle();
    this.#trace(error);
  }

  rows(values: SqlValue[]): void {
    if (this.#cancelled) return;
    this.#chunks.push(values);
    try {
      this.#options.onBytes?.(weightOf(values));
    } catch (error) {
      this.cancel(toLitetapError(error, 'LIMIT_EXCEEDED'));
    }
  }

  answer(call: Call): Eventually<unknown> {
    const { snapshot, connection } = this.#lease;
    switch (call.type) {
      case 'page':
        return this.feed.read(call);
      case 'fetch':
        return this.feed.fetch(call.wanted);
      case 'filter':
        return snapshot.timeline.replica.pages.filter(this.views[call.file] as View)?.chunks;
      case 'grant':
        return this.#grant;
      case 'stakes':
        return this.feed.readAhead(0).account.stakes;
      case 'fact':
        return (this.#attached[call.file - 1]?.snapshot ?? snapshot).fact(call.name);
      case 'pollInterval':
        if (call.ms !== undefined && this.#lease.context.options.fixedPollInterval) {
          throw new LitetapError('UNSUPPORTED', 'the poll interval cannot be set from SQL here');
        }
        return snapshot.setPollInterval(call.ms);
      case 'callback':
        return connection?.callBack(call.step, call.args);
      case 'history':
        this.#history ??= import('../history/scans.js').then(
          ({ HistoryScans }) =>
            new HistoryScans(snapshot.timeline.replica, this.view as View, this.#signal, this.#grant),
        );
        return this.#history.then((scans) => scans.answer(call.question));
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
    try {
      const freshening = lease.snapshot.isPinned ? undefined : lease.snapshot.timeline.freshen();
      // A statement about the replica is how one finds out about lag, or leaves it behind, so `maxLag` spares it.
      if (freshening)
        await untilAborted(
          classify(this.#statement.sql).isAboutReplica ? freshening.catch(ignore) : freshening,
          this.#signal,
        );
      const { grants } = lease.context;
      if (grants && !this.#grant) {
        [this.views, this.isStarted] = [this.#pin(), true];
        const grant = grants.of(lease.context, this.views);
        this.#grant = grant instanceof Promise ? await untilAborted(grant, this.#signal) : grant;
      }
      for (;;) {
        if (this.#cancelled) throw this.#cancelled;
        // The worker on which it paused has kept its pages.
        const preferred = this.#thread ?? lease.connection?.thread;
        this.#claim = {
          home: lease.home,
          preferred,
          blocks: this.#pause?.blocks,
          isResumed: this.#pauses > 0,
        };
        const thread = pool.tryAcquire(this.#claim) ?? (await pool.acquire(this.#claim));
        try {
          const connection = lease.connectionOn(thread);
          const request = connection.isOpen
            ? this.#request(connection)
            : await this.#firstRequest(connection);
          if (this.#thread && this.#thread !== thread) {
            this.#thread.notify({ type: 'finish', id: this.#id });
            this.#feed?.forgetSent();
          }
          const batch = this.#conclude(connection, await thread.request(request, this));
          if (batch) return batch;
        } finally {
          lease.noteState();
          pool.release(thread);
        }
        this.#pauses++;
        pool.paused++;
        await untilAborted(this.feed.fetch(this.#pause?.wanted), this.#signal).finally(() => pool.paused--);
      }
    } catch (error) {
      this.#isRunning = false;
      this.#end(this.#cancelled ?? toLitetapError(error, 'WORKER_FAILED'));
      throw this.#cancelled ?? toLitetapError(error, 'WORKER_FAILED');
    }
  }

  #pin(): View[] {
    return [this.#lease, ...this.#attached].map(({ snapshot }) => snapshot.pin());
  }

  async #firstRequest(connection: RemoteConnection): Promise<Request> {
    const opening = await untilAborted(
      connection.describeOpening(this.#lease.context.options.setup),
      this.#signal,
    );
    return Object.assign(this.#request(connection), { opening });
  }

  #request(connection: RemoteConnection): Request {
    if (this.#cancelled) throw this.#cancelled;
    if (this.hasCursor) return { type: 'next', connection: connection.id, id: this.#id };
    const { params, mode, bigints, maxRows, maxBytes, truncate, packed } = this.#statement;
    const sql = mode === 'describe' ? this.#statement.sql : this.#lease.rollback.admit(this.#statement.sql);
    if (!this.isStarted) this.views = this.#pin();
    this.isStarted = true;
    const { pool } = this.#lease.context.runtime;
    const request: RunRequest = {
      type: 'run',
      connection: connection.id,
      id: this.#id,
      sql,
      params,
      mode,
      bigints,
      maxRows,
      maxBytes,
      views: this.views.map(infoOf),
      pooled: this.#lease.isPooled,
      mayPause: this.#pauses < MOST_PAUSES && pool.paused < MOST_PAUSED,
    };
    if (this.#grant) request.grant = this.#grant.id;
    if (truncate) request.truncate = true;
    if (packed) request.packed = true;
    if (this.#attached.length > 0) request.attached = this.#attached.map(({ schema }) => schema);
    if (this.#options.pagesRead) request.listsPages = true;
    if (!pool.mayBlock(connection.thread, this.#claim)) request.mustPause = true;
    if (this.#pauses < PASSES.pointQueryPauses && pool.queued + pool.paused >= PASSES.crowd)
      request.skipsPass = true;
    if (this.#pause?.budget) request.budget = this.#pause.budget;
    return request;
  }

  /** Undefined if the statement has paused. */
  #conclude(connection: RemoteConnection, outcome: Result): Batch | undefined {
    const hasEndedTransaction = connection.inTransaction && !outcome.inTransaction;
    connection.isOpen = !outcome.isUnopened;
    connection.isDirty = !!outcome.isDirty;
    connection.inTransaction = !!outcome.inTransaction;
    const { error, failure, columns, pause } = outcome;
    this.rows(outcome.values);
    const chunks = this.#chunks;
    this.#chunks = [];
    this.#pages += outcome.pages;
    this.#pause = pause;
    if (outcome.trail) this.#feed?.follow(outcome.trail, !pause && !outcome.hasMore);
    for (const page of outcome.pageList ?? []) this.#options.pagesRead?.add(page);
    this.#thread = pause || outcome.hasMore ? connection.thread : undefined;
    const failed =
      this.#cancelled ?? (error && (failure?.message === error.message ? failure : receiveError(error)));
    if (hasEndedTransaction && (error || pause))
      this.#lease.rollback.cause = failed ?? new LitetapError('ABORTED', 'it stopped to wait for pages');
    if (pause) return undefined;
    for (const chunk of chunks) this.#rows += chunk.length / (columns.length || 1);
    this.#isRunning = false;
    if (failed || !outcome.hasMore) this.#end(failed);
    return Object.assign(outcome, { chunks, failed });
  }

  async #travel(point: string): Promise<unknown> {
    const { snapshot, kind, executions, context } = this.#lease;
    if (!/^\s*latest\s*$/i.test(point)) assertPast(context.grants?.role);
    if (this.#statement.mode === 'warm')
      throw new LitetapError('INVALID_ARGUMENT', 'warm() does not travel in time; use at() first');
    const othersAreReading = [...executions].some((other) => other !== this && other.isStarted);
    if (kind === 'transaction' || othersAreReading) throw inTransactionError();
    await snapshot.timeline.travel(point, this.#signal);
    snapshot.unpin();
    this.views = this.#pin();
    this.#feed?.finish();
    this.#feed = this.#history = undefined;
    return infoOf(this.view as View);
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
