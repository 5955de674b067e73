import { ignore, sleep } from '../base/async.js';
import { numberOption } from '../base/options.js';
import { parsePoint, type Target } from '../base/point.js';
import type {
  Connection,
  Database,
  DatabaseEvents,
  Description,
  LiveOptions,
  LiveQuery,
  Parameters,
  Point,
  QueryOptions,
  Result,
  Row,
  RowIterator,
  Stats,
  Status,
  Transaction,
  TransactionOptions,
  WaitOptions,
} from '../client/api.js';
import { LiveResults } from '../client/live.js';
import type { Sql } from '../client/sql.js';
import { Attachment, type Memory } from './attachment.js';
import { LateRows } from './late-rows.js';
import type { Tenants } from './tenants.js';

const RETRY_MS = 1000;

/** A `Database` in a directory. It outlives the closing of an idle database, which its next use opens again. */
export class TenantHandle implements Database {
  readonly #tenants: Tenants;
  readonly #name: string;
  readonly #attachment: Attachment;

  private constructor(tenants: Tenants, name: string, target: Target) {
    this.#tenants = tenants;
    this.#name = name;
    this.#attachment = new Attachment(tenants, name, target);
  }

  static async open(tenants: Tenants, name: string, target: Target, signal?: AbortSignal): Promise<Database> {
    const handle = new TenantHandle(tenants, name, target);
    try {
      await handle.#attachment.use(ignore, { signal });
      return handle;
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  get url(): string {
    return (this.#attachment.db ?? this.#memory).url;
  }

  get pollInterval(): number {
    return (this.#attachment.db ?? this.#memory).pollInterval;
  }

  set pollInterval(ms: number) {
    const db = this.#awake();
    if (db) db.pollInterval = ms;
    else
      this.#attachment.memory = { ...this.#memory, pollInterval: numberOption('pollInterval', ms, 1000, 1) };
  }

  all<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): Promise<T[]> {
    return this.#run((db) => db.all<T>(sql, params, options), options);
  }

  get<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): Promise<T | undefined> {
    return this.#run((db) => db.get<T>(sql, params, options), options);
  }

  query<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): Promise<Result<T>> {
    return this.#run((db) => db.query<T>(sql, params, options), options);
  }

  iterate<T = Row>(sql: string | Sql, params?: Parameters, options?: QueryOptions): RowIterator<T> {
    return new LateRows<T>(
      (work) => this.#run(work, options),
      (db) => db.iterate<T>(sql, params, options),
    );
  }

  live<T = Row>(sql: string | Sql, params?: Parameters, options: LiveOptions = {}): LiveQuery<T> {
    this.#attachment.assertOpen();
    const source = { db: this, closed: this.#attachment.closed, maxLag: this.#tenants.options.maxLag };
    return new LiveResults<T>(source, sql, params, options);
  }

  describe(sql: string, options?: Pick<QueryOptions, 'signal' | 'timeout'>): Promise<Description> {
    return this.#run((db) => db.describe(sql, options), options);
  }

  transaction<T>(work: (tx: Transaction) => T | Promise<T>, options?: TransactionOptions): Promise<T> {
    return this.#attachment.use((db) => db.transaction(work, options), options);
  }

  connection(): Promise<Connection> {
    return this.#attachment.use((db) => db.connection());
  }

  async at(point: Point, options: Pick<WaitOptions, 'signal'> = {}): Promise<Database> {
    this.#attachment.assertOpen();
    return TenantHandle.open(this.#tenants, this.#name, await parsePoint(point), options.signal);
  }

  status(): Status {
    const status = this.#awake()?.status() ?? this.#rememberedStatus();
    this.#attachment.use(ignore).catch(ignore);
    return status;
  }

  health(): Promise<Status> {
    return this.#attachment.use((db) => db.health()).catch(() => this.#failedStatus());
  }

  refresh(): Promise<Status> {
    return this.#attachment.use((db) => db.refresh()).catch(() => this.#failedStatus());
  }

  stats(): Stats {
    return this.#awake()?.stats() ?? { ...this.#memory.stats, ...this.#rememberedStatus() };
  }

  waitFor(txid: string | bigint | number, options?: WaitOptions): Promise<Status> {
    return this.#attachment.use((db) => db.waitFor(txid, options), options);
  }

  on<E extends keyof DatabaseEvents>(event: E, listener: (status: DatabaseEvents[E]) => void): () => void {
    const db = this.#awake();
    if (db) return db.on(event, listener);
    const stopping = new AbortController();
    void this.#listenOnceOpen(event, listener, stopping.signal);
    return () => stopping.abort();
  }

  close(): Promise<void> {
    return this.#attachment.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Only to be read while there is no database. */
  get #memory(): Memory {
    return this.#attachment.memory as Memory;
  }

  #awake(): Database | undefined {
    this.#attachment.assertOpen();
    return this.#attachment.db;
  }

  #run<T>(work: (db: Database) => Promise<T>, options: WaitOptions | undefined): Promise<T> {
    const timeout = options?.timeout ?? this.#tenants.options.timeout;
    return this.#attachment.use(work, { signal: options?.signal, timeout });
  }

  #rememberedStatus(): Status {
    const { status, since } = this.#memory;
    return status.travelling ? status : { ...status, lag: status.lag + (Date.now() - since) / 1000 };
  }

  /** A failure to open the database again shows in the status, as a failed poll does. */
  #failedStatus(): Status {
    return this.#awake()?.status() ?? this.#rememberedStatus();
  }

  /** Keeps trying to open the database, and tells the listener what it would have heard meanwhile. */
  async #listenOnceOpen(
    event: keyof DatabaseEvents,
    listener: (status: Status) => void,
    stopped: AbortSignal,
  ) {
    const ended = [stopped, ...this.#attachment.closed];
    let heard = this.#rememberedStatus();
    const catchUp = (status: Status) => {
      const isNews =
        event === 'change' ? status.txid !== heard.txid : event === 'health' && status.state !== heard.state;
      heard = status;
      if (isNews) queueMicrotask(() => stopped.aborted || listener(status));
    };
    while (!ended.some((signal) => signal.aborted)) {
      try {
        return await this.#attachment.use((db) => {
          if (stopped.aborted) return;
          stopped.addEventListener('abort', db.on(event, listener));
          catchUp(db.status());
        });
      } catch {
        if (ended.some((signal) => signal.aborted)) return;
        catchUp(this.#failedStatus());
        await sleep(Math.min(this.pollInterval, RETRY_MS), stopped).catch(ignore);
      }
    }
  }
}
