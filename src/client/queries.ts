import { hasCode, LitetapError } from '../base/errors.js';
import { numberOption } from '../base/options.js';
import type { Statement } from '../engine/protocol.js';
import type {
  Description,
  Parameters,
  Queryable,
  QueryOptions,
  QueryStats,
  Result,
  Row,
  RowIterator,
  WaitOptions,
} from './api.js';
import { Attachments } from './attachments.js';
import { type BoundSql, toStatement } from './bindings.js';
import type { Platform } from './platform.js';
import { type Attachment, Execution } from './pool/execution.js';
import { type Context, Lease } from './pool/lease.js';
import { RowStream, type Started } from './row-stream.js';
import { appendRows, type MeteredOptions } from './rows.js';
import type { Sql } from './sql.js';

/** Finite, so that the statement can go to its worker as JSON. */
const NO_LIMIT = Number.MAX_SAFE_INTEGER;
const EXPIRY_RETRIES = 3;
const FINISHED = new LitetapError('CLOSED', 'the statement has ended');

/** Gives a statement its context as it starts, since a directory may have to open the database again first. */
export interface ContextSource {
  readonly platform: Platform;
  use<T>(work: (context: Context) => Promise<T>, options: WaitOptions): Promise<T>;
}

/** The query methods: on one lease, or on a new one from the pool for each statement. */
export class Queries implements Queryable {
  readonly #source: ContextSource;
  readonly #lease: Lease | undefined;
  #attachments: Attachments | undefined;

  constructor(source: ContextSource, lease?: Lease) {
    this.#source = source;
    this.#lease = lease;
  }

  async all<T = Row>(sql: string | Sql, params?: Parameters, options: QueryOptions = {}): Promise<T[]> {
    return this.#collect<T>(await this.#start('all', toStatement(sql, params), options), options);
  }

  async get<T = Row>(
    sql: string | Sql,
    params?: Parameters,
    options: QueryOptions = {},
  ): Promise<T | undefined> {
    const { batch } = await this.#start('first', toStatement(sql, params), options);
    return appendRows<T>([], batch.values, batch.columns, options.rowMode)[0];
  }

  async query<T = Row>(
    sql: string | Sql,
    params?: Parameters,
    options: QueryOptions = {},
  ): Promise<Result<T>> {
    const started = await this.#start('all', toStatement(sql, params), options);
    const { execution, batch } = started;
    return {
      columns: batch.columns,
      rows: await this.#collect<T>(started, options),
      ...execution.position,
      stats: execution.stats,
      ...(batch.warnings && { warnings: batch.warnings }),
      ...(batch.truncated && { truncated: true }),
    };
  }

  iterate<T = Row>(sql: string | Sql, params?: Parameters, options: QueryOptions = {}): RowIterator<T> {
    try {
      const bound = toStatement(sql, params);
      return new RowStream<T>(() => this.#start('cursor', bound, options), options.rowMode);
    } catch (error) {
      return new RowStream<T>(() => Promise.reject(error), options.rowMode);
    }
  }

  async describe(sql: string, options: QueryOptions = {}): Promise<Description> {
    return (await this.#start('describe', toStatement(sql, undefined), options)).batch
      .description as Description;
  }

  protected async runForPages(
    sql: string | Sql,
    params: Parameters | undefined,
    options: QueryOptions,
  ): Promise<QueryStats> {
    return (await this.#start('warm', toStatement(sql, params), options)).execution.stats;
  }

  #start(mode: Statement['mode'], bound: BoundSql, options: QueryOptions): Promise<Started> {
    return this.#source.use((context) => this.#startIn(context, mode, bound, options), options);
  }

  /** Runs a statement as far as its first answer. Until then it can start again unseen, if its snapshot expires. */
  async #startIn(
    context: Context,
    mode: Statement['mode'],
    bound: BoundSql,
    options: MeteredOptions,
  ): Promise<Started> {
    // Spreading it into the statement would take a tenth of a warm query's time.
    const statement: Statement = {
      sql: bound.sql,
      params: bound.params,
      mode,
      bigints: options.integers === 'bigint',
      maxRows: numberOption('maxRows', options.maxRows, NO_LIMIT),
      maxBytes: mode === 'cursor' ? NO_LIMIT : (options.maxBytes ?? context.runtime.resultBytes),
      truncate: options.truncate,
      packed: options.packed,
    };
    for (let retries = 0; ; retries++) {
      // While one snapshot is held, `1 hour ago` keeps its meaning too.
      if (!this.#lease?.snapshot.isPinned) this.#attachments = undefined;
      const attached =
        options.attach === undefined ? this.#stillAttached : await this.#attach(context, options);
      const lease = this.#lease ?? new Lease(context, mode === 'cursor' ? 'iterator' : 'query');
      const wasPinned = lease.snapshot.isPinned;
      let execution: Execution | undefined;
      const stop = () => {
        execution?.leave(FINISHED);
        if (lease !== this.#lease) lease.release(FINISHED);
      };
      try {
        execution = new Execution(lease, statement, options, attached);
        const batch = await execution.step();
        const keepsRows =
          mode === 'cursor' && batch.values.length > 0 && !hasCode(batch.failed, 'SNAPSHOT_EXPIRED');
        if (batch.failed && !keepsRows) throw batch.failed;
        if (mode !== 'cursor') stop();
        return { execution, batch, stop };
      } catch (error) {
        stop();
        const hasMovedOn =
          !wasPinned && !lease.snapshot.isPinned && execution?.view !== context.timeline.now.view;
        if (!hasCode(error, 'SNAPSHOT_EXPIRED') || !hasMovedOn || retries === EXPIRY_RETRIES) throw error;
      }
    }
  }

  /** SQLite cannot detach before `COMMIT`. */
  get #stillAttached(): Attachment[] | undefined {
    return this.#lease?.connection?.inTransaction ? this.#attachments?.first : undefined;
  }

  #attach(context: Context, options: QueryOptions): Promise<Attachment[]> {
    const timelineOf = (handle: unknown) =>
      handle instanceof Queries && !handle.#lease
        ? handle.#source.use(async ({ timeline }) => timeline, {})
        : undefined;
    const attachments = this.#attachments ?? new Attachments(timelineOf);
    if (this.#lease) this.#attachments = attachments;
    return attachments.resolve(context, options);
  }

  async #collect<T>({ batch }: Started, { rowMode }: QueryOptions): Promise<T[]> {
    const rows: T[] = [];
    for (let chunk = batch.chunks.shift(), count = 1; chunk; chunk = batch.chunks.shift(), count++) {
      appendRows(rows, chunk, batch.columns, rowMode);
      // Building a large result must not hold up the event loop either.
      if (count % 8 === 0) await this.#source.platform.yieldToLoop();
    }
    return rows;
  }
}
