import { ignore } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { Timeline } from '../replica/timeline.js';
import { pendingPages } from '../vfs/session.js';
import type {
  Connection,
  Database,
  DatabaseEvents,
  LiveOptions,
  LiveQuery,
  OpenOptions,
  Parameters,
  Point,
  Row,
  Stats,
  Status,
  Transaction,
  TransactionOptions,
  WaitOptions,
} from './api.js';
import { DedicatedConnection, runTransaction } from './dedicated.js';
import { LiveResults } from './live.js';
import type { Context, Lease } from './pool/lease.js';
import { Queries } from './queries.js';
import type { Runtime } from './runtime.js';
import type { Sql } from './sql.js';
import { waitForTxid } from './wait-for.js';

const EVENTS: readonly string[] = ['change', 'health', 'restart'] satisfies (keyof DatabaseEvents)[];

/** What the handles on one replica share. */
export interface Family {
  readonly runtime: Runtime;
  readonly options: OpenOptions;
  readonly leases: Set<Lease>;
}

/** The `Database` that users hold: one position in time, on a replica and workers that other handles may share. */
export class Handle extends Queries implements Database {
  readonly #context: Context;
  readonly #closing: AbortController;
  readonly #unsubscribes = new Set<() => void>();
  /** Only the handle that `open()` gave has one. */
  readonly #closeFamily: (() => Promise<void>) | undefined;
  #closed: Promise<void> | undefined;

  constructor(family: Family, timeline: Timeline, closeFamily?: () => Promise<void>) {
    const closing = new AbortController();
    const assertOpen = () => {
      if (closing.signal.aborted) throw closedError();
      throwIfAborted(timeline.replica.closed);
    };
    const context = { ...family, timeline, assertOpen };
    super(context);
    this.#context = context;
    this.#closing = closing;
    this.#closeFamily = closeFamily;
  }

  get url(): string {
    return this.#context.timeline.replica.store.url;
  }

  get pollInterval(): number {
    return this.#context.timeline.replica.pacer.interval;
  }

  set pollInterval(ms: number) {
    this.#timeline().replica.pacer.interval = ms;
  }

  transaction<T>(work: (tx: Transaction) => T | Promise<T>, options: TransactionOptions = {}): Promise<T> {
    return runTransaction(this.#context, work, options);
  }

  async connection(): Promise<Connection> {
    return new DedicatedConnection(this.#context);
  }

  live<T = Row>(sql: string | Sql, params?: Parameters, options: LiveOptions = {}): LiveQuery<T> {
    const closed = [this.#closing.signal, this.#timeline().replica.closed];
    return new LiveResults<T>(
      { db: this, closed, maxLag: this.#context.options.maxLag },
      sql,
      params,
      options,
    );
  }

  async at(point: Point, options: Pick<WaitOptions, 'signal'> = {}): Promise<Database> {
    return new Handle(this.#context, await Timeline.at(this.#timeline().replica, point, options.signal));
  }

  status(): Status {
    const timeline = this.#timeline();
    void timeline.replica.pacer.use();
    return timeline.status();
  }

  async health(): Promise<Status> {
    await this.#timeline().replica.pacer.use();
    return this.status();
  }

  async refresh(): Promise<Status> {
    await this.#timeline().replica.poll();
    return this.status();
  }

  stats(): Stats {
    const timeline = this.#timeline();
    const { replica } = timeline;
    const { size, queued } = this.#context.runtime.pool;
    return {
      ...timeline.status(),
      ...replica.stats(),
      pendingPages: pendingPages(replica),
      workers: size,
      queuedQueries: queued,
    };
  }

  async waitFor(txid: string | bigint | number, options: WaitOptions = {}): Promise<Status> {
    await waitForTxid(this.#timeline(), txid, options);
    return this.status();
  }

  on<E extends keyof DatabaseEvents>(event: E, listener: (status: DatabaseEvents[E]) => void): () => void {
    const timeline = this.#timeline();
    if (!EVENTS.includes(event)) {
      throw new LitetapError(
        'INVALID_ARGUMENT',
        `there is no event "${event}"; there are ${EVENTS.join(', ')}`,
      );
    }
    const stops = [timeline.on(event, listener), timeline.replica.pacer.watch()];
    const unsubscribe = () => {
      this.#unsubscribes.delete(unsubscribe);
      for (const stop of stops) stop();
    };
    this.#unsubscribes.add(unsubscribe);
    return unsubscribe;
  }

  close(): Promise<void> {
    this.#closing.abort();
    for (const unsubscribe of this.#unsubscribes) unsubscribe();
    for (const lease of this.#context.leases) {
      if (this.#closeFamily || lease.context === this.#context) lease.release(closedError());
    }
    this.#closed ??= Promise.resolve(this.#closeFamily?.()).then(ignore);
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #timeline(): Timeline {
    this.#context.assertOpen();
    return this.#context.timeline;
  }
}

function closedError(): LitetapError {
  return new LitetapError('CLOSED', 'the database is closed');
}
