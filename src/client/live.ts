import { ignore, onAbort, sleep, untilAborted } from '../base/async.js';
import { hasCode, LitetapError } from '../base/errors.js';
import { numberOption } from '../base/options.js';
import { classify } from '../sqlite/statements.js';
import type { Database, LiveOptions, LiveQuery, Parameters, Result, SqlValue } from './api.js';
import { attachedEntries, isPoint } from './attachments.js';
import { type BoundSql, toStatement } from './bindings.js';
import { appendRows } from './rows.js';
import type { Sql } from './sql.js';

/** Without `maxLag`: how long after a poll was due the replica may stay out of reach. */
const GRACE_MS = 30_000;
const CHECK_EVERY_MS = 1000;
/** How long a live query that would be `STALE` waits for a poll to save it. */
const LAST_CHANCE_MS = 2000;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 5000;
const DONE = { done: true, value: undefined } as const;

/** What a live query needs of a handle, in Node or in a browser. */
export interface LiveSource {
  readonly db: Pick<Database, 'query' | 'status' | 'refresh' | 'on' | 'pollInterval' | 'at'>;
  /** Any of these aborts when the handle closes. */
  readonly closed: readonly AbortSignal[];
  /** As given to `open()`. */
  readonly maxLag: number | undefined;
}

/**
 * A query that runs again when the consumer asks for more and the database has moved. Nothing is computed ahead,
 * so one refresh runs at a time and a slow consumer gets the newest.
 */
export class LiveResults<T> implements LiveQuery<T> {
  readonly #db: LiveSource['db'];
  readonly #statement: BoundSql;
  readonly #options: LiveOptions;
  readonly #maxLag: number | undefined;
  readonly #endings: readonly AbortSignal[];
  readonly #ending = new AbortController();
  readonly #end = () => this.#ending.abort();
  #isListening = false;
  #hasMoved = true;
  #wake: () => void = ignore;
  #shown: { columns: string[]; values: SqlValue[] } | undefined;
  #attach: LiveOptions['attach'];
  #tail: Promise<unknown> = Promise.resolve();

  constructor(source: LiveSource, sql: string | Sql, params: Parameters | undefined, options: LiveOptions) {
    const maxLag = options.maxLag ?? source.maxLag;
    this.#db = source.db;
    this.#statement = toStatement(sql, params);
    this.#options = options;
    this.#maxLag = maxLag === undefined ? undefined : numberOption('maxLag', maxLag, 0);
    this.#endings = options.signal ? [...source.closed, options.signal] : source.closed;
    if (classify(this.#statement.sql).travels) {
      throw new LitetapError('INVALID_ARGUMENT', 'a trip in time cannot be live: it would set itself off');
    }
  }

  next(): Promise<IteratorResult<Result<T>>> {
    const result = this.#tail.then(() => this.#next());
    this.#tail = result.catch(ignore);
    return result;
  }

  async return(): Promise<IteratorResult<Result<T>>> {
    this.#end();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#end();
  }

  async #next(): Promise<IteratorResult<Result<T>>> {
    const { signal } = this.#ending;
    try {
      this.#listen();
      while (!signal.aborted) {
        await this.#assertFollowing();
        if (!this.#hasMoved) {
          await this.#nap();
          continue;
        }
        const value = this.#ifChanged(await this.#refresh());
        if (value && !signal.aborted) return { done: false, value };
      }
    } catch (error) {
      const wasEnded = signal.aborted;
      this.#end();
      if (!wasEnded) throw error;
    }
    return DONE;
  }

  #listen(): void {
    if (this.#endings.some((ending) => ending.aborted)) this.#end();
    if (this.#isListening || this.#ending.signal.aborted) return;
    this.#isListening = true;
    const unsubscribe = this.#db.on('change', () => {
      this.#hasMoved = true;
      this.#wake();
    });
    const stops = this.#endings.map((ending) => onAbort(ending, () => this.#end()));
    this.#ending.signal.addEventListener('abort', () => {
      unsubscribe();
      for (const stop of stops) stop();
      this.#shown = undefined;
      this.#wake();
    });
  }

  /** Until the database moves, or it is time to look at the lag: a poll that hangs raises no event. */
  #nap(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, CHECK_EVERY_MS);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
      if (this.#ending.signal.aborted) this.#wake();
    });
  }

  get #allowedLag(): number {
    return this.#maxLag ?? this.#db.pollInterval + GRACE_MS;
  }

  /** Silence has to mean "unchanged", so a replica that cannot be followed is an error in the end. */
  async #assertFollowing(): Promise<void> {
    const isStale = () => {
      const { travelling, lag } = this.#db.status();
      return !travelling && lag * 1000 > this.#allowedLag;
    };
    if (!isStale()) return;
    const poll = untilAborted(this.#db.refresh(), this.#ending.signal);
    await untilAborted(poll, AbortSignal.timeout(LAST_CHANCE_MS)).catch(ignore);
    if (!isStale()) return;
    const { lag, lastError } = this.#db.status();
    throw this.#staleError(lag * 1000, lastError);
  }

  /** Once a result is shown, failures that may pass are ridden out for as long as the lag allows. */
  async #refresh(): Promise<Result<SqlValue[]>> {
    const { signal } = this.#ending;
    const { sql, params } = this.#statement;
    const began = Date.now();
    for (let delay = FIRST_RETRY_MS; ; delay = Math.min(2 * delay, LONGEST_RETRY_MS)) {
      this.#hasMoved = false;
      try {
        const attach = this.#options.attach === undefined ? undefined : await this.#fixedPoints();
        return await this.#db.query<SqlValue[]>(sql, params, {
          ...this.#options,
          attach,
          rowMode: 'array',
          signal,
        });
      } catch (error) {
        if (!this.#shown || !(error instanceof LitetapError) || !error.retryable) throw error;
        const behind = Date.now() - began;
        const left = this.#allowedLag - behind;
        if (left <= 0) throw hasCode(error, 'STALE') ? error : this.#staleError(behind, error);
        await this.#assertFollowing();
        await sleep(Math.min(delay, left), signal);
      }
    }
  }

  /** Only the handle's own moves set a refresh off, so what is attached must stand still. */
  async #fixedPoints(): Promise<LiveOptions['attach']> {
    if (this.#attach) return this.#attach;
    const { signal } = this.#ending;
    const handles = attachedEntries(this.#options.attach).map(async ([name, value]) => {
      const handle = isPoint(value) ? await this.#db.at(value, { signal }) : value;
      if (handle?.status?.().travelling !== false) return [name, handle];
      const advice = 'make the live query on the handle that follows, and attach the past';
      throw new LitetapError('INVALID_ARGUMENT', `a live query cannot attach the present; ${advice}`);
    });
    this.#attach = Object.fromEntries(await Promise.all(handles));
    return this.#attach;
  }

  /** The consumer gets rows of its own, so that sorting or editing them cannot upset the next comparison. */
  #ifChanged(result: Result<SqlValue[]>): Result<T> | undefined {
    const { columns } = result;
    const values = result.rows.flat();
    const shown = this.#shown;
    if (shown && areEqual(shown.columns, columns) && areEqual(shown.values, values)) return undefined;
    this.#shown = { columns: [...columns], values };
    const copies = values.map((value) => (value instanceof Uint8Array ? new Uint8Array(value) : value));
    return { ...result, rows: appendRows<T>([], copies, columns, this.#options.rowMode) };
  }

  #staleError(behind: number, cause: LitetapError | undefined): LitetapError {
    const message = `the live query may be ${behind / 1000} s behind, and maxLag allows ${this.#allowedLag / 1000} s`;
    return new LitetapError('STALE', cause ? `${message}: ${cause.message}` : message, { cause });
  }
}

function areEqual(a: readonly SqlValue[] | Uint8Array, b: readonly SqlValue[] | Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) {
    const [x, y] = [a[at], b[at]];
    if (x !== y && !(x instanceof Uint8Array && y instanceof Uint8Array && areEqual(x, y))) return false;
  }
  return true;
}
