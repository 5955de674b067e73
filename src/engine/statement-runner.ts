import { LRUCache } from 'lru-cache';
import { ignore } from '../base/async.js';
import { type ErrorCode, LitetapError } from '../base/errors.js';
import type { Grant } from '../sql/access/visibility.js';
import { perform, type Steps, wait } from '../sql/vfs/backend.js';
import { toFailure } from '../sql/vfs/explain.js';
import { QueryConnection } from './connection.js';
import { Cursor } from './cursor.js';
import type { Engine } from './engine.js';
import type { JobContext, Jobs } from './jobs.js';
import {
  type JobRequest,
  type Notice,
  type Opening,
  type Outcome,
  type Report,
  type Request,
  type RunRequest,
  type StatementRequest,
  sendError,
} from './protocol.js';
import { Task } from './task.js';

/** Beyond its connections' caches: room for passes, sorts and prepared statements. */
const MOST_SPARE_HEAP = 48 * 2 ** 20;

/** What a platform's worker gives the runner. */
export interface RunnerHost {
  report(report: Report): void;
  /** Runs the user's set-up hook. It may give a promise only for a module. */
  setUp?(connection: QueryConnection, setup: Opening['setup']): void | Promise<void>;
  openJobs?(opening: NonNullable<JobRequest['opening']>, context: Omit<JobContext, 'import'>): Promise<Jobs>;
  /** Ends the worker. */
  crash(error: unknown): void;
}

/** A worker's main loop: it runs one statement at a time on any of the connections that it holds, or one job. */
export class StatementRunner {
  readonly #engine: Engine;
  readonly #host: RunnerHost;
  readonly #connections = new Map<number, QueryConnection>();
  /** Statements that are running, paused or between batches. */
  readonly #tasks = new Map<number, Task>();
  readonly #grants = new LRUCache<number, Grant>({ max: 256 });
  readonly #inbox: (Request | Notice)[] = [];
  readonly #jobs = new Map<number, Promise<Jobs>>();
  /** What SQLite's memory may come to before the worker is worth replacing. */
  #usualHeap: number;
  #largestCache = 0;
  #isBusy = false;

  constructor(engine: Engine, host: RunnerHost) {
    this.#engine = engine;
    this.#host = host;
    this.#usualHeap = engine.sqlite.module.HEAPU8.length + MOST_SPARE_HEAP;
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
      if (message.type === 'close') yield* this.#close(message.connection);
      else if (message.type === 'job') yield* wait(this.#runJob(message));
      else if (message.type !== 'finish') yield* this.#serve(message);
      else {
        yield* this.#finish(this.#tasks.get(message.id));
        yield* wait(this.#jobs.get(message.id)?.then((jobs) => jobs.close(), ignore));
        this.#jobs.delete(message.id);
      }
    }
    this.#isBusy = false;
  }

  async #runJob({ id, job, opening }: JobRequest): Promise<void> {
    const engine = this.#engine;
    const outcome = emptyOutcome();
    try {
      const ask = (question: unknown) => engine.host.call({ type: 'ask', question });
      const isCancelled = () => engine.host.isCancelled(id);
      const opened = opening && this.#host.openJobs?.(opening, { engine, ask, isCancelled });
      if (opened) this.#jobs.set(id, opened);
      outcome.value = await (await this.#jobs.get(id))?.run(job);
    } catch (error) {
      outcome.error = describeFailure(error, 'WORKER_FAILED');
    }
    this.#report(outcome);
  }

  #report(outcome: Outcome): void {
    if (this.#engine.sqlite.module.HEAPU8.length > this.#usualHeap) outcome.isGrown = true;
    this.#host.report(outcome);
  }

  *#serve(request: StatementRequest): Steps<void> {
    const engine = this.#engine;
    let task = this.#tasks.get(request.id);
    if (request.type === 'run') task?.restart(request);
    task ??= new Task(engine, request as RunRequest);
    this.#tasks.set(request.id, task);
    engine.task = task;
    engine.vfs.takeCause();

    const outcome = emptyOutcome();
    try {
      yield* this.#run(task, request.type === 'run' ? request.opening : undefined, outcome);
    } catch (error) {
      const failure = describeFailure(error);
      if (!task.isStopped) outcome.error = failure;
    }
    if (task.isStopped) yield* this.#pause(task, outcome);
    else if (!outcome.hasMore) yield* this.#finish(task);

    const connection = this.#connections.get(request.connection);
    if (!connection) outcome.isUnopened = true;
    if (connection?.inTransaction) outcome.inTransaction = true;
    if (connection?.isDirty) outcome.isDirty = true;
    outcome.pages = task.pagesRead;
    task.pagesRead = 0;
    if (task.trail.length > 0) outcome.trail = task.trail.splice(0);
    if (task.pageList) outcome.pageList = task.pageList.splice(0);
    this.#report(outcome);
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
      const grant = request.grant === undefined ? undefined : yield* this.#grant(request.grant);
      yield* connection.guard.begin(grant, task.views);
      const taking =
        mode === 'describe' ? connection.takeCurrent(request.sql, task.views) : connection.take(request.sql);
      task.cursor = new Cursor(connection, request, yield* taking);
    }
    const { cursor } = task;
    if (mode === 'describe') {
      outcome.description = cursor.describe();
      return;
    }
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
      if (cursor.warnings) outcome.warnings = [...cursor.warnings];
    }
    if (mode !== 'cursor' || cursor.isDone) return;
    outcome.hasMore = true;
    task.hasActed = true;
  }

  *#grant(id: number): Steps<Grant> {
    const grant = this.#grants.get(id) ?? ((yield* wait(this.#engine.host.call({ type: 'grant' }))) as Grant);
    if (grant?.id !== id) throw new LitetapError('ABORTED', 'the statement has ended');
    this.#grants.set(id, grant);
    return grant;
  }

  *#open(id: number, { cacheBytes, setup }: Opening): Steps<void> {
    const connection = new QueryConnection(this.#engine);
    this.#connections.set(id, connection);
    // Two connections at a time have a cache of the full size.
    this.#usualHeap += 2 * Math.max(0, cacheBytes - this.#largestCache);
    this.#largestCache = Math.max(cacheBytes, this.#largestCache);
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
    const cursor = task.cursor as Cursor;
    task.cursor = undefined;
    yield* cursor.close();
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

function emptyOutcome(): Outcome {
  return { type: 'outcome', columns: [], values: [], pages: 0 };
}

/** Throws after a trap: the worker then dies, and is replaced. */
function describeFailure(error: unknown, otherwise: ErrorCode = 'INVALID_ARGUMENT'): Outcome['error'] {
  return sendError(toFailure(error, otherwise));
}
