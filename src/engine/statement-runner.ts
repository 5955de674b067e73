import { toLitetapError } from '../base/errors.js';
import { perform, type Steps, wait } from '../sql/vfs/backend.js';
import { fromSqlite, SqliteError } from '../sql/vfs/explain.js';
import { NOMEM } from '../sql/vfs/wa-sqlite.js';
import { QueryConnection } from './connection.js';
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
import { Task } from './task.js';

/** What a platform's worker gives the runner. */
export interface RunnerHost {
  report(report: Report): void;
  /** Runs the user's set-up hook. It may give a promise only for a module. */
  setUp?(connection: QueryConnection, setup: Opening['setup']): void | Promise<void>;
  /** Ends the worker. */
  crash(error: unknown): void;
}

/** A worker's job: it runs one statement at a time, and visitors inside it, on any of the connections that it holds. */
export class StatementRunner {
  readonly #engine: Engine;
  readonly #host: RunnerHost;
  readonly #connections = new Map<number, QueryConnection>();
  /** Statements that are running, paused or between batches. */
  readonly #tasks = new Map<number, Task>();
  readonly #inbox: (Request | Notice)[] = [];
  #isBusy = false;

  constructor(engine: Engine, host: RunnerHost) {
    this.#engine = engine;
    this.#host = host;
    engine.host.onVisit = (request) => this.#visit(request);
    host.report({ type: 'ready' });
  }

  /** Messages wait their turn, because an Asyncify build must not be entered while it waits for a page. */
  receive(message: Request | Notice): void {
    this.#inbox.push(message);
    if (this.#isBusy) return;
    this.#isBusy = true;
    try {
      const working = perform(this.#drain());
      if (working) working.catch(this.#host.crash);
    } catch (error) {
      this.#host.crash(error);
    }
  }

  *#drain(): Steps<void> {
    for (let message = this.#inbox.shift(); message; message = this.#inbox.shift()) {
      if (message.type === 'finish') yield* this.#finish(this.#tasks.get(message.id));
      else if (message.type === 'close') yield* this.#close(message.connection);
      else yield* this.#serve(message, false);
    }
    this.#isBusy = false;
  }

  /** Runs on the stack of the statement that is waiting, which finds everything as it left it. */
  #visit(request: RunRequest): void {
    const engine = this.#engine;
    const { task } = engine;
    const failure = engine.failure ?? engine.vfs.takeCause();
    try {
      perform(this.#serve(request, true));
    } catch (error) {
      engine.trap = error;
      throw error;
    } finally {
      engine.task = task;
      engine.failure = failure;
      engine.vfs.takeCause();
      engine.host.forgetPages();
    }
  }

  *#serve(request: Request, isVisiting: boolean): Steps<void> {
    const engine = this.#engine;
    let task = this.#tasks.get(request.id);
    if (request.type === 'run') task?.restart(request);
    task ??= new Task(engine, request as RunRequest);
    this.#tasks.set(request.id, task);
    task.isVisiting = isVisiting;
    engine.task = task;
    engine.failure = undefined;
    engine.vfs.takeCause();

    const outcome: Outcome = { type: 'outcome', columns: [], values: [], pages: 0 };
    try {
      if (isVisiting && !this.#mayVisit(task.request)) task.defer();
      else yield* this.#run(task, request.type === 'run' ? request.opening : undefined, outcome);
    } catch (error) {
      if (engine.trap) throw engine.trap;
      const failure = describeFailure(error);
      if (!task.isStopped) outcome.error = failure;
    }
    if (engine.trap) throw engine.trap;
    if (task.isStopped) yield* this.#pause(task, outcome);
    else if (!outcome.hasMore) yield* this.#finish(task);

    const connection = this.#connections.get(request.connection);
    if (!connection) outcome.isUnopened = true;
    if (connection?.inTransaction) outcome.inTransaction = true;
    if (connection?.isDirty) outcome.isDirty = true;
    outcome.pages = task.pagesRead;
    task.pagesRead = 0;
    this.#host.report(outcome);
  }

  /** A visit cannot wait for an import, and has overtaken any notice that ends a cursor on its connection. */
  #mayVisit({ connection, opening, mayPause }: RunRequest): boolean {
    return mayPause && typeof opening?.setup !== 'string' && !this.#hasCursor(connection);
  }

  #hasCursor(connection: number): boolean {
    for (const task of this.#tasks.values())
      if (task.cursor && task.request.connection === connection) return true;
    return false;
  }

  *#run(task: Task, opening: Opening | undefined, outcome: Outcome): Steps<void> {
    const { request } = task;
    const { mode } = request;
    if (opening) yield* this.#open(request.connection, opening);
    if (!task.cursor) {
      const connection = this.#connections.get(request.connection) as QueryConnection;
      if (request.attached || connection.attached.length > 0)
        yield* connection.attach(request.attached ?? [], task.views, this.#hasCursor(request.connection));
      connection.permission = mode === 'describe' ? 'describe' : request.pooled ? 'pooled' : 'dedicated';
      const taking =
        mode === 'describe' ? connection.takeCurrent(request.sql, task.views) : connection.take(request.sql);
      task.cursor = new Cursor(connection, request, yield* taking);
    }
    const { cursor } = task;
    if (mode === 'describe') {
      outcome.description = cursor.describe();
      return;
    }
    if (task.isVisiting && !cursor.isRepeatable) return task.defer();
    try {
      yield* cursor.fill(outcome.values);
      while (mode === 'all' && !cursor.isDone && !task.isCancelled) {
        this.#host.report({ type: 'rows', values: outcome.values });
        outcome.values = [];
        yield* cursor.fill(outcome.values);
      }
    } finally {
      outcome.columns = cursor.columns;
      if (cursor.isTruncated) outcome.truncated = true;
    }
    if (mode !== 'cursor' || cursor.isDone) return;
    outcome.hasMore = true;
    task.hasActed = true;
  }

  *#open(id: number, { cacheBytes, setup }: Opening): Steps<void> {
    const connection = new QueryConnection(this.#engine);
    this.#connections.set(id, connection);
    try {
      yield* connection.open(cacheBytes);
      yield* wait(this.#host.setUp?.(connection, setup));
    } catch (error) {
      // Before anything more is asked of SQLite, which may have trapped.
      describeFailure(error);
      yield* this.#close(id);
      throw error;
    }
  }

  *#pause(task: Task, outcome: Outcome): Steps<void> {
    const { cursor } = task;
    task.cursor = undefined;
    if (cursor) yield* cursor.close();
    this.#engine.failure = undefined;
    outcome.values = [];
    outcome.hasMore = false;
    try {
      outcome.pause = yield* task.pause(cursor);
    } catch (error) {
      outcome.error = describeFailure(error);
      yield* this.#finish(task);
    }
  }

  *#finish(task: Task | undefined): Steps<void> {
    if (!task) return;
    this.#tasks.delete(task.request.id);
    if (task.cursor) yield* task.cursor.close();
    task.close();
  }

  *#close(id: number): Steps<void> {
    const connection = this.#connections.get(id);
    if (!connection) return;
    for (const task of this.#tasks.values())
      if (task.cursor?.connection === connection) yield* this.#finish(task);
    yield* connection.close();
    this.#connections.delete(id);
  }
}

function describeFailure(error: unknown): Outcome['error'] {
  // After a trap SQLite's memory cannot be trusted: let the worker die, and be replaced.
  if (error instanceof WebAssembly.RuntimeError) throw error;
  if (isStackOverflow(error)) throw new WebAssembly.RuntimeError('the statement is nested too deeply');
  const known = error instanceof RangeError ? fromSqlite(new SqliteError(error.message, NOMEM)) : error;
  return sendError(toLitetapError(known, 'INVALID_ARGUMENT'));
}

function isStackOverflow(error: unknown): boolean {
  return error instanceof RangeError && /call stack/.test(error.message);
}
