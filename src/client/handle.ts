import { ignore, onAbort, sleep, untilAborted } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { parsePoint, type Target } from '../base/point.js';
import { callListener } from '../replica/follow/poll-runner.js';
import type { Timeline } from '../replica/timeline.js';
import { assertOwnDatabase, assertPast } from '../sql/access/role.js';
import type {
  AtOptions,
  Connection,
  Database,
  DatabaseEvents,
  LiveOptions,
  LiveQuery,
  Parameters,
  Point,
  QueryOptions,
  QueryStats,
  Row,
  Stats,
  Status,
  Transaction,
  TransactionOptions,
  WaitOptions,
} from './api.js';
import { DedicatedConnection, runTransaction } from './dedicated.js';
import { HandleState } from './handle-state.js';
import { LiveResults } from './live.js';
import type { OpenReplica, ReplicaProvider } from './open-replica.js';
import { Queries } from './queries.js';
import type { Sql } from './sql.js';
import { waitForTxid } from './wait-for.js';

const EVENTS: readonly string[] = ['change', 'health', 'restart'] satisfies (keyof DatabaseEvents)[];
const REOPEN_EVERY_MS = 1000;
/** `timeout` in `open()`'s options is for statements alone. */
const NO_TIMEOUT = { timeout: 0 };

/** The `Database` that users hold: one position in time, on a replica and workers that other handles may share. */
export class Handle extends Queries implements Database {
  readonly #state: HandleState;
  /** Only the handle that `open()` gave closes the replica. */
  #owned: OpenReplica | undefined;

  constructor(
    open: OpenReplica,
    timeline: Timeline,
    provider: ReplicaProvider = open,
    role = provider.options.role,
  ) {
    const state = new HandleState(provider, open, timeline, role);
    super(state);
    this.#state = state;
  }

  /** The first handle on `open`, which closes with it, or at once if this fails. */
  static async owning(open: OpenReplica): Promise<Database> {
    try {
      const { at = 'latest', signal, role } = open.options;
      assertOwnDatabase(role, open.replica.store.url);
      const handle = await Handle.at(open, await parsePoint(at, open.replica), signal);
      handle.#owned = open;
      return handle;
    } catch (error) {
      await open.close();
      throw error;
    }
  }

  static at(
    provider: ReplicaProvider,
    target: Target,
    signal?: AbortSignal,
    role = provider.options.role,
  ): Promise<Handle> {
    return provider.use(async (open) => {
      if (target.kind !== 'latest') assertPast(role);
      const timeline = await open.timelineAt(target, signal);
      throwIfAborted(provider.closed);
      const handle = new Handle(open, timeline, provider, role);
      await handle.#checkRole(signal);
      return handle;
    });
  }

  /** Fails if the role's rules do not fit the schema, as each of its queries would. */
  async #checkRole(signal?: AbortSignal): Promise<void> {
    const { context } = this.#state;
    if (context?.grants)
      await untilAborted(Promise.resolve(context.grants.of(context, [context.timeline.now.view])), signal);
  }

  get url(): string {
    return this.#state.url;
  }

  get pollInterval(): number {
    return this.#state.pollInterval;
  }

  set pollInterval(ms: number) {
    this.#state.pollInterval = ms;
  }

  async transaction<T>(
    work: (tx: Transaction) => T | Promise<T>,
    options: TransactionOptions = {},
  ): Promise<T> {
    return this.#state.use((context) => runTransaction(context, work, options), {
      ...NO_TIMEOUT,
      ...options,
    });
  }

  async connection(): Promise<Connection> {
    return this.#state.use(async (context) => new DedicatedConnection(context), NO_TIMEOUT);
  }

  live<T = Row>(sql: string | Sql, params?: Parameters, options: LiveOptions = {}): LiveQuery<T> {
    const { closed, provider } = this.#state;
    this.#state.assertOpen();
    return new LiveResults<T>({ db: this, closed, maxLag: provider.options.maxLag }, sql, params, options);
  }

  warm(sql: string | Sql, params?: Parameters, options: QueryOptions = {}): Promise<QueryStats> {
    return this.runForPages(sql, params, options);
  }

  async at(point: Point, options: AtOptions = {}): Promise<Database> {
    this.#state.assertOpen();
    const { provider, log, role } = this.#state;
    const { timeZone = provider.options.timeZone, signal } = options;
    return Handle.at(provider, await parsePoint(point, { timeZone, log }), signal, role);
  }

  status(): Status {
    this.#state.use(async ({ timeline }) => timeline.replica.pacer.use(), NO_TIMEOUT).catch(ignore);
    return this.#state.status();
  }

  health(): Promise<Status> {
    return this.#statusAfter(({ replica }) => replica.pacer.use());
  }

  refresh(): Promise<Status> {
    return this.#statusAfter(({ replica }) => replica.poll()).then(() => this.status());
  }

  stats(): Stats {
    return this.#state.stats();
  }

  async waitFor(txid: string | bigint | number, options: WaitOptions = {}): Promise<Status> {
    await this.#state.use(({ timeline }) => waitForTxid(timeline, txid, options), {
      ...NO_TIMEOUT,
      ...options,
    });
    return this.status();
  }

  on<E extends keyof DatabaseEvents>(event: E, listener: (status: DatabaseEvents[E]) => void): () => void {
    const { context, closed } = this.#state;
    if (!EVENTS.includes(event)) {
      throw new LitetapError(
        'INVALID_ARGUMENT',
        `there is no event "${event}"; there are ${EVENTS.join(', ')}`,
      );
    }
    const stopping = new AbortController();
    const stop = () => stopping.abort();
    for (const signal of closed) onAbort(stopping.signal, onAbort(signal, stop));
    if (context) listen(context.timeline, event, listener, stopping.signal);
    else void this.#listenOnceOpen(event, listener, stopping.signal);
    return stop;
  }

  async close(): Promise<void> {
    this.#state.close();
    await this.#owned?.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** A failure to open an evicted database again shows in the status, as a failed poll does. */
  async #statusAfter(step: (timeline: Timeline) => Promise<void> | undefined): Promise<Status> {
    await this.#state.use(async ({ timeline }) => step(timeline), NO_TIMEOUT).catch(ignore);
    return this.#state.status();
  }

  /** Keeps trying to open an evicted database, and tells the listener what it would have heard meanwhile. */
  async #listenOnceOpen(
    event: keyof DatabaseEvents,
    listener: (status: Status) => void,
    stopped: AbortSignal,
  ) {
    const state = this.#state;
    let heard = state.status();
    let isListening = false;
    const start = async ({ timeline }: { timeline: Timeline }) => {
      isListening = true;
      listen(timeline, event, listener, stopped);
    };
    while (!stopped.aborted && !isListening) {
      await state.use(start, NO_TIMEOUT).catch(ignore);
      if (stopped.aborted) return;
      const status = state.status();
      const isNews =
        event === 'change' ? status.txid !== heard.txid : event === 'health' && status.state !== heard.state;
      heard = status;
      if (isNews) callListener(() => listener(status), state.log);
      if (!isListening) await sleep(Math.min(this.pollInterval, REOPEN_EVERY_MS), stopped).catch(ignore);
    }
  }
}

/** Polling does not rest meanwhile, and a directory keeps the database open. */
function listen(
  timeline: Timeline,
  event: keyof DatabaseEvents,
  listener: (status: Status) => void,
  stopped: AbortSignal,
) {
  onAbort(stopped, timeline.on(event, listener));
  onAbort(stopped, timeline.replica.pacer.watch());
}
