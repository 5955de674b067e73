import { LitetapError } from '../base/errors.js';
import { PageFilter } from '../base/page-filter.js';
import { RunAhead, type Stop, type Subject, workOf } from '../prefetch/passes/run-ahead.js';
import { andThen, type Eventually, perform, type Steps, type ViewInfo, wait } from '../sql/vfs/backend.js';
import type { Cursor } from './cursor.js';
import type { Engine } from './engine.js';
import { type PageUser, pageKey } from './host-channel.js';
import { PageStore } from './page-store.js';
import type { Patience, Pause, RunRequest } from './protocol.js';

/** Up to this much work is thrown away to free the worker. Past it a statement waits where it is. */
const MOST_WORK_TO_REPEAT = 8;
/** After this many misses a pass asks which pages are at hand, to spare a call for each of the others. */
const MISSES_BEFORE_FILTER = 8;
const PAUSED = new LitetapError('ABORTED', 'the statement stopped to wait for pages');

/** An attempt was ended for a page, with or without a pass to follow. */
interface Stopped {
  readonly stop: Stop;
  readonly isPassDue: boolean;
}

/**
 * One statement in a worker, from its first attempt to its end. It gets the statement's pages, and decides what to do
 * about one that is not at hand: run ahead or not, and then pause or wait.
 */
export class Task implements PageUser {
  request: RunRequest;
  views: readonly ViewInfo[];
  cursor: Cursor | undefined;
  /** Pages read since the last outcome. */
  pagesRead = 0;
  /** Whether it has done what must not be done twice, such as calling a user's function. */
  hasActed = false;
  /** If the request asks for it: the pages of `main` that were read since the last outcome. */
  pageList: number[] | undefined;
  readonly #engine: Engine;
  #store: PageStore | undefined;
  #runAhead: RunAhead | undefined;
  #pagesEver = 0;
  /** The work of this attempt. */
  #ops = 0;
  #pages = 0;
  #stopped: Stopped | undefined;

  constructor(engine: Engine, request: RunRequest) {
    this.#engine = engine;
    this.request = request;
    this.views = request.views;
    if (request.listsPages) this.pageList = [];
  }

  get store(): PageStore {
    this.#store ??= new PageStore(this.#engine.storeRoom);
    return this.#store;
  }

  get isCancelled(): boolean {
    return this.#engine.host.isCancelled(this.request.id);
  }

  get isStopped(): boolean {
    return this.#stopped !== undefined;
  }

  /** Begins another attempt. */
  restart(request: RunRequest): void {
    this.request = request;
    this.#ops = this.#pages = 0;
    this.#stopped = undefined;
    if (this.#runAhead && request.budget) Object.assign(this.#runAhead.budget, request.budget);
  }

  travelled(view: ViewInfo): void {
    this.views = [view, ...this.views.slice(1)];
    this.close();
  }

  /** SQLite has taken `ops` more steps. */
  progressed(ops: number): void {
    this.#ops += ops;
  }

  /** A page for the statement itself. The bytes are good until the next call. */
  page(file: number, page: number): Eventually<Uint8Array> {
    if (this.#stopped) throw PAUSED;
    if (file === 0) this.pageList?.push(page);
    // SQLite carries on past some failed reads of the schema, so only a running program may be stopped.
    const mustPause = this.request.mustPause && this.#canPause;
    const patience =
      !this.cursor?.isRunning || !this.cursor.isQuery ? 'always' : mustPause ? 'never' : 'scans';
    return andThen(this.#fetch(file, page, patience), (bytes) =>
      bytes
        ? this.#count(bytes)
        : perform(
            this.#miss({ file, page, work: workOf(this.#ops, this.#pages), pagesRead: this.#pagesEver }),
          ),
    );
  }

  /** After a stopped attempt has been reset: runs the pass that is due, and says what the statement waits for. */
  *pause(cursor: Cursor): Steps<Pause> {
    const { stop, isPassDue } = this.#stopped as Stopped;
    const wanted = isPassDue ? yield* this.#pass(cursor, stop) : undefined;
    return { blocks: stop.work > MOST_WORK_TO_REPEAT, wanted, budget: this.#runAhead?.budget };
  }

  close(): void {
    this.#store?.close();
    this.#store = this.#runAhead = undefined;
    this.#engine.host.forgetPages();
  }

  get #canPause(): boolean {
    const { cursor } = this;
    return this.request.mayPause && !this.hasActed && !!cursor?.isRepeatable && cursor.isRunning;
  }

  #fetch(file: number, page: number, patience: Patience): Eventually<Uint8Array | undefined> {
    return this.#kept(file, page) ?? this.#engine.host.page(this, file, page, patience);
  }

  #kept(file: number, page: number): Uint8Array | undefined {
    return this.#store?.get(pageKey(file, page), (this.views[file] as ViewInfo).pageSize);
  }

  /** How one pass gets the pages that are at hand. */
  #peeker(): Subject['peek'] {
    const files = this.views.map((): { misses: number; filter?: PageFilter } => ({ misses: 0 }));
    return (file, page) => {
      const state = files[file] as (typeof files)[number];
      if (state.filter?.mayHave(page) === false) return this.#kept(file, page);
      return andThen(this.#fetch(file, page, 'pass'), (bytes) => {
        if (bytes || ++state.misses !== MISSES_BEFORE_FILTER) return bytes;
        return andThen(this.#engine.host.call({ type: 'filter', file }), (bits) => {
          if (bits) state.filter = new PageFilter(bits as Uint8Array);
          return undefined;
        });
      });
    };
  }

  #count(bytes: Uint8Array): Uint8Array {
    this.#pages++;
    this.pagesRead++;
    this.#pagesEver++;
    return bytes;
  }

  *#miss(stop: Stop): Steps<Uint8Array> {
    const engine = this.#engine;
    this.#runAhead ??= new RunAhead(engine.shadows, this.request.budget);
    const isPassDue = this.#runAhead.isDue(stop.work);
    // An Asyncify build cannot run a pass from inside a read, so there a pass is worth starting again for.
    const isWorthPausing =
      stop.work <= MOST_WORK_TO_REPEAT || this.request.mustPause || (engine.isAsync && isPassDue);
    if (isWorthPausing && this.#canPause) {
      this.#stopped = { stop, isPassDue: isPassDue && !this.request.skipsPass };
      engine.failure ??= PAUSED;
      throw PAUSED;
    }
    if (isPassDue && !engine.isAsync) {
      const wanted = yield* this.#pass(this.cursor as Cursor, stop);
      yield* wait(engine.host.call({ type: 'fetch', wanted }));
    }
    return this.#count((yield* wait(this.#fetch(stop.file, stop.page, 'always'))) as Uint8Array);
  }

  #pass(cursor: Cursor, stop: Stop) {
    const subject: Subject = {
      original: cursor.connection,
      views: this.views,
      sql: cursor.sql,
      isFirstRowOnly: this.request.mode === 'first',
      bind: (statement) => cursor.bind(statement),
      peek: this.#peeker(),
      read: (file, page) =>
        andThen(
          this.#fetch(file, page, 'pass'),
          (bytes) => bytes ?? (this.#fetch(file, page, 'always') as Eventually<Uint8Array>),
        ),
      mustStop: () => this.isCancelled,
    };
    return (this.#runAhead as RunAhead).pass(subject, stop);
  }
}
