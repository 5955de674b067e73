import { LitetapError } from '../../base/errors.js';
import type { Sqlite } from '../../sql/sqlite.js';
import type { Statement } from '../../sql/statement.js';
import { andThen, type Eventually, type Steps, type ViewInfo, wait } from '../../sql/vfs/backend.js';
import { type FilePlan, readPlan, type Shape } from './plan.js';
import { OPS_BETWEEN_CHECKS, type Original, type Shadows, type ShadowUser } from './shadow.js';
import { type Place, StandIns } from './stand-ins.js';

/** Bytes of pages that a pass may find missing: at first, and at most. */
const FIRST_MISS_BYTES = 128 * 1024;
const MOST_MISS_BYTES = 32 * 2 ** 20;
/** The most for a statement that may stop early, until it has read enough to earn more. */
const LIMITED_MISS_BYTES = 384 * 1024;
const PAGE_BYTES = 4096;
/** Siblings in a row that a pass may find missing at first. More would be fetched for a `LIMIT 10` in vain. */
const FIRST_RUN = 3;
/** Pages of one overflow chain come in one request, so each counts for this much of a miss. */
const CHAIN_WEIGHT = 1 / 4;
/** A statement that goes through one tree once gets no pass for this many waits, by when a scan is known as one. */
const WAITS_TO_START_SCAN = 6;
const MOST_HEAP_GROWTH = 64 * 2 ** 20;

// Work is counted and not timed, so that a statement makes the same requests on any machine. Its unit is about 1 ms.
const OPS_PER_UNIT = 40_000;
const PAGES_PER_UNIT = 64;
/** What a wait for the store is worth, and what a page found in advance is. */
const WAIT_UNITS = 20;
const FOUND_UNITS = 0.5;
/** A pass may do twice the work of its statement so far, and this much more, and more for each page that it finds. */
const SPARE_UNITS = 15;

export function workOf(ops: number, pages: number): number {
  return ops / OPS_PER_UNIT + pages / PAGES_PER_UNIT;
}

/** How far one statement's passes may go. It is plain data, so it can follow the statement to another worker. */
export interface Budget {
  missBytes: number;
  run: number;
  /** The work that waiting has paid for, and that passes have not used yet. */
  credit: number;
  /** Passes in a row that did not come to the page that the statement had stopped for. */
  astray: number;
  /** The work of the last pass, which the next may repeat. */
  reach: number;
}

export function firstBudget(): Budget {
  return { missBytes: FIRST_MISS_BYTES, run: FIRST_RUN, credit: WAIT_UNITS, astray: 0, reach: 0 };
}

/** What a pass found. */
export interface Wanted {
  /** For each database file, in the order in which they will be read. */
  readonly pages: number[][];
  /** The statement goes through a single tree once. */
  readonly readsOnce: boolean;
  /** The pass had found as many as it might, so there are more. */
  readonly isCutShort: boolean;
}

/** The statement to run ahead of. */
export interface Subject {
  readonly original: Original;
  readonly views: readonly ViewInfo[];
  readonly sql: string;
  readonly isFirstRowOnly: boolean;
  mustStop(): boolean;
  bind(statement: Statement): void;
  /** A true page, or undefined if it is not at hand. */
  peek(file: number, page: number): Eventually<Uint8Array | undefined>;
  /** A true page, however long it takes. The schema has no stand-in. */
  read(file: number, page: number): Eventually<Uint8Array>;
}

/** The page that a statement has stopped for, and the work that it did to get there. */
export interface Stop {
  readonly file: number;
  readonly page: number;
  readonly work: number;
  /** Pages that it has read, in all its attempts. */
  readonly pagesRead: number;
}

interface FileState extends FilePlan {
  readonly standIns: StandIns;
}

/**
 * Finds the pages that a statement will read by running it on a shadow connection, where each page that is not at
 * hand is noted and gets a stand-in. Such a pass has no result. docs/read-ahead.md has the whole method.
 */
export class RunAhead {
  readonly budget: Budget;
  readonly #shadows: Shadows;
  #files: FileState[] | undefined;
  #shape: Shape = { readsOnce: false, stopsEarly: false };
  #waits = 0;

  constructor(shadows: Shadows, budget = firstBudget()) {
    this.#shadows = shadows;
    this.budget = budget;
  }

  /** Call once for each wait. A pass repeats the `work` done so far, so it is due when waiting has cost as much. */
  isDue(work: number): boolean {
    this.budget.credit += WAIT_UNITS;
    this.#waits++;
    if (this.#mayBeScanning || this.#shadows.user) return false;
    return this.budget.astray < 3 && this.budget.credit >= 2 * work;
  }

  /** Whatever goes wrong in a pass only ends it. */
  *pass(subject: Subject, stop: Stop): Steps<Wanted> {
    const shadows = this.#shadows;
    const isFirst = !this.#files;
    this.#files ??= subject.views.map((view) => {
      const records = new Map<number, Uint8Array>();
      return { roots: new Set(), records, standIns: new StandIns(view, records) };
    });
    const files = this.#files;
    const pass = new Pass(subject, files, this.budget, stop, shadows.sqlite);
    shadows.user = pass;
    try {
      const shadow = yield* shadows.of(subject.original);
      if (isFirst) {
        yield* shadow.refreshSchemas();
        const schemas = ['main', ...subject.original.attached];
        this.#shape = yield* readPlan(shadow, subject.sql, schemas, files);
      }
      if (this.#mayBeScanning) return { pages: [], readsOnce: true, isCutShort: false };
      // Rows that stand-ins fail to match do not count towards a limit, so the pass would go far past it.
      if (this.#shape.stopsEarly || subject.isFirstRowOnly) {
        const earned = Math.max(LIMITED_MISS_BYTES, 4 * stop.pagesRead * PAGE_BYTES);
        this.budget.missBytes = Math.min(this.budget.missBytes, earned);
      }
      pass.statement = yield* shadow.prepare(subject.sql);
      subject.bind(pass.statement);
      while ((yield* wait(pass.statement.step())) && !subject.isFirstRowOnly);
    } catch (error) {
      if (!(error instanceof LitetapError)) throw error;
    } finally {
      yield* wait(pass.statement?.finalize());
      shadows.user = undefined;
    }
    const pages = pass
      .conclude()
      .map((missed, file) => [...missed, ...((isFirst && files[file]?.roots) || [])]);
    return { pages, readsOnce: this.#shape.readsOnce, isCutShort: pass.isCutShort };
  }

  get #mayBeScanning(): boolean {
    return this.#shape.readsOnce && this.#waits <= WAITS_TO_START_SCAN;
  }
}

/** A run of siblings that were missing one after another. */
interface Run extends Place {
  readonly length: number;
}

/** One run of the statement on its shadow. */
class Pass implements ShadowUser {
  /** The statement on the shadow, once it is prepared. */
  statement: Statement | undefined;
  readonly views: readonly ViewInfo[];
  readonly #subject: Subject;
  readonly #files: readonly FileState[];
  readonly #budget: Budget;
  readonly #stop: Stop;
  readonly #sqlite: Sqlite;
  readonly #heapLimit: number;
  readonly #missed: Set<number>[];
  /** By file and root. */
  readonly #runs = new Map<string, Run>();
  #missBytes = 0;
  #found = 0;
  #ops = 0;
  #pages = 0;
  #usedUp: 'misses' | 'run' | undefined;
  #cameToStop = false;

  constructor(subject: Subject, files: readonly FileState[], budget: Budget, stop: Stop, sqlite: Sqlite) {
    this.views = subject.views;
    this.#subject = subject;
    this.#files = files;
    this.#budget = budget;
    this.#stop = stop;
    this.#sqlite = sqlite;
    this.#heapLimit = sqlite.memoryBytes * 1.25 + MOST_HEAP_GROWTH;
    this.#missed = files.map(() => new Set());
  }

  get isCutShort(): boolean {
    return this.#usedUp === 'misses';
  }

  mustStop(): boolean {
    if (this.#subject.mustStop()) return true;
    if (!this.#isRunning) return false;
    this.#ops += OPS_BETWEEN_CHECKS;
    return this.#isOver || this.#sqlite.memoryBytes > this.#heapLimit;
  }

  page(file: number, page: number): Eventually<Uint8Array> {
    const { standIns } = this.#files[file] as FileState;
    const learn = (bytes: Uint8Array) => {
      standIns.learn(page, bytes);
      return bytes;
    };
    if (file === this.#stop.file && page === this.#stop.page) this.#cameToStop = true;
    const isMadeUp = page > (this.views[file] as ViewInfo).pageCount;
    if (!isMadeUp && (page === 1 || !this.#isRunning)) return andThen(this.#subject.read(file, page), learn);
    if (this.#isOver) throw new LitetapError('LIMIT_EXCEEDED', 'the pass is over');
    this.#pages++;
    if (isMadeUp) return standIns.madeUp(page);
    if (this.#missed[file]?.has(page)) return standIns.replace(page);
    return andThen(this.#subject.peek(file, page), (bytes) => {
      if (bytes) return learn(bytes);
      this.#note(file, page, standIns.placeOf(page));
      return standIns.replace(page);
    });
  }

  /** Settles the budget for the next pass, and gives the pages that were missing. */
  conclude(): Set<number>[] {
    const budget = this.#budget;
    if (this.#usedUp === 'misses') budget.missBytes = Math.min(MOST_MISS_BYTES, 4 * budget.missBytes);
    if (this.#usedUp === 'run') budget.run *= 6;
    budget.reach = workOf(this.#ops, this.#pages);
    budget.credit += this.#found * FOUND_UNITS - budget.reach;
    budget.astray = this.#cameToStop ? 0 : budget.astray + 1;
    for (const { standIns } of this.#files) standIns.forgetSubtrees();
    return this.#missed;
  }

  /** False while SQLite reads the schema, which it would keep. */
  get #isRunning(): boolean {
    return this.statement?.isRunning ?? false;
  }

  get #isOver(): boolean {
    const allowed =
      Math.max(2 * this.#stop.work, this.#budget.reach) + SPARE_UNITS + this.#found * FOUND_UNITS;
    return this.#usedUp !== undefined || workOf(this.#ops, this.#pages) > allowed;
  }

  #note(file: number, page: number, place: Place | undefined): void {
    const missed = this.#missed[file] as Set<number>;
    const weight = !place && missed.has(page - 1) ? CHAIN_WEIGHT : 1;
    missed.add(page);
    this.#found += weight;
    // Small pages are no cheaper to ask for, and a few large ones must still get a statement somewhere.
    this.#missBytes +=
      weight * Math.min(16_384, Math.max(PAGE_BYTES, (this.views[file] as ViewInfo).pageSize));
    if (this.#missBytes >= this.#budget.missBytes) this.#usedUp = 'misses';
    if (!place) return;
    const key = `${file} ${place.root}`;
    const last = this.#runs.get(key);
    const length =
      last?.parent === place.parent && Math.abs(last.index - place.index) === 1 ? last.length + 1 : 1;
    this.#runs.set(key, { ...place, length });
    if (length > this.#budget.run) this.#usedUp = 'run';
  }
}
