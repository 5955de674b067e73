import { LitetapError } from '../base/errors.js';
import { PageSet } from '../base/page-set.js';
import { PASSES, type Stakes, workOf } from '../prefetch/costs.js';
import { Passes, type Stop, type Subject } from '../prefetch/passes/passes.js';
import type { Shadows } from '../prefetch/passes/shadow.js';
import { queryWithin } from '../prefetch/passes/temp-tables.js';
import { andThen, type Eventually, perform, type Steps, type ViewInfo, wait } from '../sql/vfs/backend.js';
import type { Cursor } from './cursor.js';
import type { HostChannel, PageUser } from './host-channel.js';
import { PageStore, type StoreRoom } from './page-store.js';
import { type PageCall, type Pause, pageKey, type RunRequest } from './protocol.js';

/** After this many misses a pass asks which pages are at hand, to spare a call for each of the others. */
const MISSES_BEFORE_FILTER = 8;
const PAUSED = new LitetapError('ABORTED', 'the statement stopped to wait for pages');

/** What a task needs of its worker's `Engine`. */
interface TaskHost {
  readonly host: HostChannel;
  readonly isAsync: boolean;
  readonly shadows: Shadows;
  readonly storeRoom: StoreRoom;
}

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
  readonly trail: number[] = [];
  readonly #engine: TaskHost;
  /** Made when it is first needed. `unread` has the keys of the pages that the statement itself has not read. */
  #kept: { readonly store: PageStore; readonly unread: Set<number> } | undefined;
  #passes: Passes | undefined;
  #query: string | undefined;
  #pagesEver = 0;
  /** The work of this attempt. */
  #ops = 0;
  #pages = 0;
  #stopped: Stopped | undefined;

  constructor(engine: TaskHost, request: RunRequest) {
    this.#engine = engine;
    this.request = request;
    this.views = request.views;
    if (request.listsPages) this.pageList = [];
  }

  get isCancelled(): boolean {
    return this.#engine.host.isCancelled(this.request.id);
  }

  get isStopped(): boolean {
    return this.#stopped !== undefined;
  }

  keep(key: number, bytes: Uint8Array): void {
    this.#kept ??= { store: new PageStore(this.#engine.storeRoom), unread: new Set() };
    this.#kept.store.put(key, bytes);
    this.#kept.unread.add(key);
  }

  /** Begins another attempt. */
  restart(request: RunRequest): void {
    this.request = request;
    this.#ops = this.#pages = 0;
    this.#stopped = undefined;
    if (this.#passes && request.budget) Object.assign(this.#passes.budget, request.budget);
  }

  travelled(view: ViewInfo): void {
    this.views = [view, ...this.views.slice(1)];
    this.trail.length = 0;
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
    const waits =
      !this.cursor?.isRunning || !this.#queryOf(this.cursor) ? 'always' : mustPause ? 'never' : 'if-foreseen';
    return andThen(this.#fetch(file, page, waits), (bytes) =>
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
    return { blocks: stop.work > PASSES.repeatMs, wanted, budget: this.#passes?.budget };
  }

  close(): void {
    this.#kept?.store.close();
    this.#kept = this.#passes = undefined;
    this.#engine.host.forgetPages();
  }

  /** What a pass would run: empty if there is nothing. */
  #queryOf(cursor: Cursor): string {
    this.#query ??= cursor.isQuery ? cursor.sql : (queryWithin(cursor.sql) ?? '');
    return this.#query;
  }

  get #canPause(): boolean {
    const { cursor } = this;
    return this.request.mayPause && !this.hasActed && !!cursor?.isRepeatable && cursor.isRunning;
  }

  #fetch(file: number, page: number, waits: PageCall['waits']): Eventually<Uint8Array | undefined> {
    const kept = this.#keptPage(file, page);
    if (kept && waits !== 'pass' && this.#kept?.unread.delete(pageKey(file, page)))
      this.trail.push(pageKey(file, page));
    return kept ?? this.#engine.host.page(this, file, page, waits);
  }

  #keptPage(file: number, page: number): Uint8Array | undefined {
    return this.#kept?.store.get(pageKey(file, page), (this.views[file] as ViewInfo).pageSize);
  }

  /** How one pass gets the pages that are at hand. */
  #peeker(): Subject['peek'] {
    const files = this.views.map((): { misses: number; filter?: PageSet } => ({ misses: 0 }));
    return (file, page) => {
      const state = files[file] as (typeof files)[number];
      if (state.filter?.has(page) === false) return this.#keptPage(file, page);
      return andThen(this.#fetch(file, page, 'pass'), (bytes) => {
        if (bytes || ++state.misses !== MISSES_BEFORE_FILTER) return bytes;
        return andThen(this.#engine.host.call({ type: 'filter', file }), (chunks) => {
          if (chunks) state.filter = new PageSet(chunks as PageSet['chunks']);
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
    this.#passes ??= new Passes(engine.shadows, this.request.budget);
    const isPassDue = this.#passes.isDue(stop.work);
    // An Asyncify build cannot run a pass from inside a read, so there a pass is worth starting again for.
    const isWorthPausing =
      stop.work <= PASSES.repeatMs || this.request.mustPause || (engine.isAsync && isPassDue);
    if (isWorthPausing && this.#canPause) {
      this.#stopped = { stop, isPassDue: isPassDue && !this.request.skipsPass };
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
      sql: this.#queryOf(cursor),
      isPaused: this.isStopped,
      isFirstRowOnly: this.request.mode === 'first',
      bind: (statement) => cursor.bind(statement),
      peek: this.#peeker(),
      read: (file, page) =>
        andThen(
          this.#fetch(file, page, 'pass'),
          (bytes) => bytes ?? (this.#fetch(file, page, 'always') as Eventually<Uint8Array>),
        ),
      stakes: () => this.#engine.host.call({ type: 'stakes' }) as Eventually<Stakes>,
      mustStop: () => this.isCancelled,
    };
    return (this.#passes as Passes).pass(subject, stop);
  }
}
