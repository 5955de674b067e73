import { toLitetapError } from '../base/errors.js';
import type { SqlValue } from '../sqlite/values.js';
import { fromSqlite, SqliteError } from '../vfs/explain.js';
import { NOMEM } from '../vfs/wa-sqlite.js';
import { Connection } from './connection.js';
import { Cursor } from './cursor.js';
import type { Engine } from './engine.js';
import {
  type Notice,
  type Opening,
  type Outcome,
  type Report,
  type Request,
  type RunRequest,
  sendError,
} from './protocol.js';

export interface RunnerHost {
  report(report: Report): void;
  setUp?(connection: Connection, setup: Opening['setup']): Promise<void>;
  /** Ends the worker. */
  crash(error: unknown): void;
}

/** A worker's job: it runs one statement at a time, on any of the connections that it holds. */
export class StatementRunner {
  readonly #engine: Engine;
  readonly #host: RunnerHost;
  readonly #connections = new Map<number, Connection>();
  readonly #cursors = new Map<number, Cursor>();
  #tail: Promise<void> = Promise.resolve();

  constructor(engine: Engine, host: RunnerHost) {
    this.#engine = engine;
    this.#host = host;
    host.report({ type: 'ready' });
  }

  /** Messages wait their turn, because an Asyncify build must not be entered while it waits for a page. */
  receive(message: Request | Notice): void {
    this.#tail = this.#tail.then(() => this.#handle(message));
    this.#tail.catch(this.#host.crash);
  }

  #handle(message: Request | Notice): Promise<void> {
    if (message.type === 'finish') return this.#finish(message.id);
    if (message.type === 'close') return this.#close(message.connection);
    const engine = this.#engine;
    const { view } = message.type === 'run' ? message : (this.#cursors.get(message.id) as Cursor);
    engine.failure = undefined;
    engine.vfs.takeCause();
    engine.host.serve(message.id, view);
    return message.type === 'run' && message.opening
      ? this.#openAndRun(message, message.opening)
      : this.#run(message);
  }

  async #finish(id: number): Promise<void> {
    await this.#cursors.get(id)?.close();
    this.#cursors.delete(id);
  }

  async #close(id: number): Promise<void> {
    const connection = this.#connections.get(id);
    for (const [statement, cursor] of this.#cursors)
      if (cursor.connection === connection) await this.#finish(statement);
    await connection?.close();
    this.#connections.delete(id);
  }

  #answer(request: Request, fields: Partial<Outcome>): void {
    const connection = this.#connections.get(request.connection);
    this.#host.report({
      type: 'outcome',
      columns: [],
      values: [],
      hasMore: false,
      pages: this.#engine.host.pagesRead,
      inTransaction: connection?.inTransaction ?? false,
      isDirty: connection?.isDirty ?? false,
      ...fields,
    });
  }

  async #start(request: RunRequest): Promise<Cursor> {
    const connection = this.#connections.get(request.connection) as Connection;
    connection.permission =
      request.mode === 'describe' ? 'describe' : request.pooled ? 'pooled' : 'dedicated';
    const cursor = new Cursor(connection, request, await connection.take(request.sql));
    this.#cursors.set(request.id, cursor);
    return cursor;
  }

  async #run(request: Request): Promise<void> {
    let values: SqlValue[] = [];
    let cursor = this.#cursors.get(request.id);
    let fields: Partial<Outcome> = {};
    try {
      cursor ??= await this.#start(request as RunRequest);
      const mode = request.type === 'run' ? request.mode : 'cursor';
      if (mode === 'describe') fields = { description: cursor.describe() };
      else await cursor.fill(values);
      while (mode === 'all' && !cursor.isDone && !this.#engine.host.isCancelled) {
        this.#host.report({ type: 'rows', values });
        values = [];
        await cursor.fill(values);
      }
      if (mode === 'cursor') fields = { hasMore: !cursor.isDone };
    } catch (error) {
      fields = { error: describeFailure(error) };
    }
    if (!fields.hasMore) await this.#finish(request.id);
    this.#answer(request, { columns: cursor?.columns ?? [], values, ...fields });
  }

  async #openAndRun(request: RunRequest, { cacheBytes, setup }: Opening): Promise<void> {
    try {
      const connection = new Connection(this.#engine);
      this.#connections.set(request.connection, connection);
      await connection.open(cacheBytes);
      await this.#host.setUp?.(connection, setup);
    } catch (error) {
      const failure = describeFailure(error);
      await this.#close(request.connection);
      return this.#answer(request, { error: failure, isUnopened: true });
    }
    await this.#run(request);
  }
}

function describeFailure(error: unknown): Outcome['error'] {
  // After a trap SQLite's memory cannot be trusted: let the worker die, and be replaced.
  if (error instanceof WebAssembly.RuntimeError) throw error;
  if (error instanceof RangeError && /call stack/.test(error.message)) {
    throw new WebAssembly.RuntimeError('the statement is nested too deeply');
  }
  const known = error instanceof RangeError ? fromSqlite(new SqliteError(error.message, NOMEM)) : error;
  return sendError(toLitetapError(known, 'INVALID_ARGUMENT'));
}
