import { LitetapError } from '../../base/errors.js';
import type { Sqlite } from '../../sql/sqlite.js';
import type { Statement } from '../../sql/statement.js';
import { andThen, type Eventually, type Steps, type ViewInfo, wait } from '../../sql/vfs/backend.js';
import { PASSES, type Stakes, workOf } from '../costs.js';
import { type FilePlan, readPlan, type Shape } from './program.js';
import { OPS_BETWEEN_CHECKS, type Original, type Shadows, type ShadowUser } from './shadow.js';
import { type Place, StandIns } from './stand-ins.js';

const MOST_HEAP_GROWTH = 64 * 2 ** 20;

/** How far one statement's passes may go. It is plain data, so it can follow the statement to another worker. */
export interface Budget {
  /** Bytes of pages, and siblings in a row, that a pass may find missing. */
  bytes: number;
  run: number;
  /** Milliseconds of one wait, and those of work that waiting has paid for and passes have not used yet. */
  waitMs: number;
  credit: number;
  /** Passes in a row that did not come to the page that the statement had stopped for. */
  lost: number;
  /** The work of the last pass, which the next may repeat. */
  reach: number;
}

/** What a pass found. */
export interface Wanted {
  /** For each database file, in the order in which they will be read. */
  readonly pages: number[][];
  /** Those of them that only follow an overflow page in the file, and so may not be the next in its chain. */
  readonly doubtful?: number[][];
  /** The pass used up its budget of bytes, so there are many more. */
  readonly isCutShort?: boolean;
  /** The statement goes through a single tree once. */
  readonly readsOnce: boolean;
}

/** The statement to run ahead of. */
export interface Subject {
  readonly original: Original;
  readonly views: readonly ViewInfo[];
  readonly sql: string;
  readonly isFirstRowOnly: boolean;
  /** It is not in the middle of a read, so its connection can be used. */
  readonly isPaused?: boolean;
  stakes(): Eventually<Stakes>;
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
export class Passes {
  readonly budget: Budget;
  readonly #shadows: Shadows;
  #files: FileState[] | undefined;
  #shape: Shape = { readsOnce: false, stopsEarly: false };
  #waits = 0;

  constructor(
    shadows: Shadows,
    budget: Budget = {
      bytes: PASSES.firstBytes,
      run: PASSES.firstRun,
      waitMs: PASSES.spareMs,
      credit: PASSES.spareMs,
      lost: 0,
      reach: 0,
    },
  ) {
    this.#shadows = shadows;
    this.budget = budget;
  }

  /** Call once for each wait. A pass repeats the `work` done so far, so it is due when waiting has cost as much. */
  isDue(work: number): boolean {
    this.budget.credit += this.budget.waitMs;
    this.#waits++;
    if (this.#mayBeScanning || this.#shadows.user) return false;
    return this.budget.lost < PASSES.mostLost && this.budget.credit >= 2 * work;
  }

  /** Whatever goes wrong in a pass only ends it. */
  *pass(subject: Subject, stop: Stop): Steps<Wanted> {
    const shadows = this.#shadows;
    const isFirst = !this.#files;
    this.#files ??= subject.views.map((view) => {
      const records = new Map<number, Uint8Array>();
      return { roots: new Set(), scattered: new Set(), records, standIns: new StandIns(view, records) };
    });
    const files = this.#files;
    const pass = new Pass(subject, files, this.budget, stop, shadows.sqlite);
    shadows.user = pass;
    try {
      const shadow = yield* shadows.of(subject.original, subject.isPaused ? subject.sql : undefined);
      if (isFirst) {
        yield* shadow.refreshSchemas();
        const schemas = ['main', ...subject.original.attached];
        this.#shape = yield* readPlan(shadow, subject.sql, schemas, files);
      }
      if (this.#mayBeScanning) return { pages: [], readsOnce: true };
      const stakes = yield* wait(subject.stakes());
      this.budget.waitMs = stakes.waitMs;
      pass.limit(stakes, this.#shape.stopsEarly || subject.isFirstRowOnly);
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
    return { pages, doubtful: pass.doubtful, isCutShort: pass.isCutShort, readsOnce: this.#shape.readsOnce };
  }

  get #mayBeScanning(): boolean {
    return this.#shape.readsOnce && this.#waits <= PASSES.waitsToStartScan;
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
  readonly doubtful: number[][];
  readonly #subject: Subject;
  readonly #files: readonly FileState[];
  readonly #budget: Budget;
  readonly #stop: Stop;
  readonly #sqlite: Sqlite;
  readonly #heapLimit: number;
  readonly #missed: Set<number>[];
  /** By file and root. */
  readonly #runs = new Map<string, Run>();
  /** Pages that it may find missing: at first, however many true ones it reads, and by its budget alone. */
  #mayMiss = { first: 0, most: 0, budget: Number.POSITIVE_INFINITY };
  #truePages = 0;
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
    this.doubtful = files.map(() => []);
  }

  get isCutShort(): boolean {
    return this.#found >= this.#mayMiss.budget;
  }

  /** Rows that stand-ins fail to match do not count towards a `LIMIT`, so there a pass would go far past the end. */
  limit({ allowance, ratio }: Stakes, stopsEarly: boolean): void {
    // Small pages are no cheaper to ask for, and a few large ones must still get a statement somewhere.
    const pageBytes = Math.min(16_384, Math.max(4096, (this.views[0] as ViewInfo).pageSize));
    const earned = PASSES.limitedBytes / pageBytes + ratio * this.#stop.pagesRead;
    const budget = this.#budget.bytes / pageBytes;
    this.#mayMiss = {
      budget,
      first: (stopsEarly ? PASSES.limitedFirstBytes : allowance * Math.max(1, ratio)) / pageBytes,
      most: Math.min(budget, stopsEarly ? earned : Number.POSITIVE_INFINITY),
    };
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
      if (bytes) this.#truePages++;
      if (bytes) return learn(bytes);
      this.#note(file, page, standIns.placeOf(page));
      return standIns.replace(page);
    });
  }

  /** Settles the budget for the next pass, and gives the pages that were missing. */
  conclude(): Set<number>[] {
    const budget = this.#budget;
    if (this.isCutShort) budget.bytes = Math.min(PASSES.mostBytes, PASSES.growth * budget.bytes);
    if (this.#usedUp === 'run') budget.run *= PASSES.runGrowth;
    budget.reach = workOf(this.#ops, this.#pages);
    budget.credit += this.#found * PASSES.foundMs - budget.reach;
    budget.lost = this.#cameToStop ? 0 : budget.lost + 1;
    for (const [file, { standIns, scattered }] of this.#files.entries()) {
      standIns.forgetSubtrees();
      for (const root of scattered) {
        const children = standIns.childrenOf(root);
        if (!children) continue;
        scattered.delete(root);
        if (children.length <= PASSES.mostChildren)
          for (const child of children) this.#missed[file]?.add(child);
      }
    }
    return this.#missed;
  }

  /** False while SQLite reads the schema, which it would keep. */
  get #isRunning(): boolean {
    return this.statement?.isRunning ?? false;
  }

  get #isOver(): boolean {
    const allowed =
      Math.max(2 * this.#stop.work, this.#budget.reach) + PASSES.spareMs + this.#found * PASSES.foundMs;
    return this.#usedUp !== undefined || workOf(this.#ops, this.#pages) > allowed;
  }

  #note(file: number, page: number, place: Place | undefined): void {
    const missed = this.#missed[file] as Set<number>;
    const isDoubtful = !place && missed.has(page - 1);
    missed.add(page);
    if (isDoubtful) this.doubtful[file]?.push(page);
    this.#found += isDoubtful ? PASSES.overflowWeight : 1;
    const { first, most } = this.#mayMiss;
    if (this.#found >= Math.min(most, first + PASSES.growth * this.#truePages)) this.#usedUp = 'misses';
    if (!place) return;
    const key = `${file} ${place.root}`;
    const last = this.#runs.get(key);
    const length =
      last?.parent === place.parent && Math.abs(last.index - place.index) === 1 ? last.length + 1 : 1;
    this.#runs.set(key, { ...place, length });
    if (length > this.#budget.run) this.#usedUp = 'run';
  }
}
