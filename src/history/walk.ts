import { takeTurn, untilAborted } from '../base/async.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { type Demand, newDemand } from '../replica/pages/frame-buffer.js';
import { View } from '../replica/view.js';
import { DiffSnapshot } from './compare/snapshot.js';
import type { Span } from './span.js';
import { type FileStep, Steps } from './steps.js';

/** Of one file that lies ahead. */
const MOST_PREFETCHED_PAGES = 64;
/** Old contents are fetched again this many steps ahead, in case the cache has let them go. */
const NEAR_STEPS = 32;
/** A view holds on to every file that it was made of, so one that has come this far is made afresh. */
const MOST_LAYERS = 2048;
/** Going back, states are made a block at a time. The first blocks are short, since most searches end early. */
const [FIRST_BLOCK, LONGEST_BLOCK] = [16, 256];

export interface StateStep extends FileStep {
  /** The state that a query at this point reads. */
  readonly view: View;
  /** The state at `before`. The two differ in the versions of only those pages that may have been written. */
  readonly previous: View | undefined;
}

/** One pass over a span's states. It fetches ahead page 1, and the pages that its reader watches. */
export class Walk {
  readonly #span: Span;
  readonly #steps: Steps;
  readonly #demand: Demand = { ...newDemand(), scanning: true };
  #watched: ReadonlySet<number> = new Set();
  /** Whether the steps that write none of those, and leave the schema alone, can be left out. Unknown at first. */
  #mayLeap: boolean | undefined;
  #comparing: View | undefined;
  /** The state at the last step. Building on it keeps the cached pages. */
  #view: View | undefined;

  /** If it `leaps`, it may leave out steps at which neither the schema nor a watched page has changed. */
  constructor(span: Span, { leaps = false } = {}) {
    const leaping = {
      isOfInterest: (file: LtxFile) => this.#mayLeap !== undefined && this.#isOfInterest(file),
      leap: (file: LtxFile) => this.#leap(file),
    };
    this.#span = span;
    this.#steps = new Steps(span, {
      onOpen: (file) => this.#prefetch(file),
      leaping: leaps ? leaping : undefined,
    });
  }

  /**
   * Says which pages will be read at the steps that write them, or with none that any step may matter. With
   * `comparing`, the state in which they now are, their old contents are wanted too, and so is every page written.
   */
  watch(pages: ReadonlySet<number> | undefined, comparing?: View): void {
    const watched = pages ?? this.#watched;
    const added = new Set(
      watched === this.#watched ? [] : [...watched].filter((page) => !this.#watched.has(page)),
    );
    [this.#watched, this.#comparing, this.#mayLeap] = [watched, comparing, !!pages && !comparing];
    for (const file of added.size > 0 ? this.#steps.ahead() : [])
      if (writes(file, added)) this.#prefetch(file);
    for (const file of comparing ? this.#steps.ahead(NEAR_STEPS).slice(-1) : []) this.#prefetch(file);
    this.#steps.lookAhead();
  }

  /** As `Steps.map`. */
  async *map<T>(visit: (step: StateStep) => Promise<T> | T): AsyncGenerator<T, void> {
    let hasFailed = false;
    try {
      yield* this.#steps.map(async (step) => {
        const isRetry = hasFailed;
        hasFailed = true;
        const state = await this.#stateAt(step, isRetry);
        const value = await visit(state);
        [this.#view, hasFailed] = [state.view, false];
        return value;
      });
    } finally {
      this.#demand.done = true;
    }
  }

  forwards(): AsyncGenerator<StateStep, void> {
    return this.map((step) => step);
  }

  /** Newest first. It fails if a file has gone, so it belongs inside the span's `retrying`. */
  async *backwards(): AsyncGenerator<StateStep, void> {
    const span = this.#span;
    try {
      for (let [stop, size] = [span.stop, FIRST_BLOCK]; stop > span.start; size *= 4) {
        const start = Math.max(span.start, stop - Math.min(size, LONGEST_BLOCK));
        const block: StateStep[] = [];
        this.#view = undefined;
        this.#steps.seek(start, stop);
        for (let step = await this.#steps.next(); step; step = await this.#steps.next(step)) {
          block.push(await this.#stateAt(step));
          this.#view = block.at(-1)?.view;
        }
        yield* block.reverse();
        stop = start;
      }
    } finally {
      this.#demand.done = true;
    }
  }

  async #stateAt(step: FileStep, isRetry = false): Promise<StateStep> {
    const span = this.#span;
    const { txid, before, file } = step;
    const find = (wanted: bigint) => untilAborted(span.viewAt(wanted), span.signal);
    await takeTurn();
    let previous = this.#view;
    if (before && (!previous || (previous.layout.files.length % MOST_LAYERS === 0 && !isRetry)))
      previous = await find(before.txid);
    // A snapshot can hold a write that the files before it lack.
    const view =
      previous && !isRetry && !span.hasSnapshotAt(txid)
        ? new View([file], previous.history, previous)
        : await find(txid);
    return { ...step, view, previous };
  }

  #isOfInterest(file: LtxFile): boolean {
    return !this.#mayLeap || file.isWhole || writes(file, this.#watched);
  }

  /** SQLite counts the changes of schema, so an equal count at both ends shows that there was none between. */
  async #leap(file: LtxFile): Promise<boolean> {
    const [from, { replica, signal }] = [this.#view, this.#span];
    if (!from || this.#isOfInterest(file)) return false;
    const view = new View([file], from.history, from);
    const [old, next] = await Promise.all(
      [from, view].map((each) => DiffSnapshot.of(replica, each, { signal })),
    );
    if (old?.header.schemaCookie !== next?.header.schemaCookie) return false;
    this.#view = view;
    return true;
  }

  #prefetch(file: LtxFile): void {
    const { pages } = this.#span.replica;
    const watched = file.pages
      .filter((page) => page === 1 || this.#watched.has(page))
      .subarray(0, MOST_PREFETCHED_PAGES);
    const wanted = this.#comparing && file.pages.length <= MOST_PREFETCHED_PAGES ? file.pages : watched;
    if (wanted.length === 0 || this.#demand.done) return;
    pages.prefetch(this.#span.viewOf([file]), wanted, this.#demand);
    if (this.#comparing) pages.prefetch(this.#comparing, watched, this.#demand);
  }
}

function writes(file: LtxFile, pages: ReadonlySet<number>): boolean {
  if (pages.size < file.pages.length) return [...pages].some((page) => file.knownSpan(page));
  return file.pages.some((page) => pages.has(page));
}

/** Whether any of `pages` may differ between the two. */
export function differIn(a: View, b: View, pages: ReadonlySet<number>): boolean {
  if (pages.size < MOST_PREFETCHED_PAGES)
    return [...pages].some((page) => a.version(page) !== b.version(page));
  for (const page of a.changedSince(b)) if (pages.has(page)) return true;
  return false;
}
