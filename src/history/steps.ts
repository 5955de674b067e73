// Goes through a span's points by their files, which it opens ahead.
import { LRUCache } from 'lru-cache';
import { ignore, takeTurn, untilAborted } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { formatTxid } from '../base/txid.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import type { Instant, Step } from './merged.js';
import type { Leg, Span } from './span.js';

/** Few at first, in case the reader wants only a few steps. */
const filesAhead = (stepsTaken: number) => Math.min(256, 64 + 16 * stepsTaken);
/** Files that are open already come without a turn of the event loop, which other work and cancelling need. */
const STEPS_PER_TURN = 256;
const FOR_LISTING = { wholeUpTo: 32 * 1024, indexOnly: true };
const FOR_PAGES = { wholeUpTo: 96 * 1024 };

/** An opener forgets a file that nothing holds, and the next reader of history will want the same ones. */
const held = new LRUCache<LtxFile, true>({
  maxSize: 32 * 2 ** 20,
  sizeCalculation: (_, { pages }) => 1024 + 16 * pages.length,
});

export interface FileStep extends Step {
  /** The narrowest file that leads to it. */
  readonly file: LtxFile;
}

/** One who reads pages at the steps. */
export interface StepReader {
  /** Hears of each file that is opened ahead. */
  onOpen(file: LtxFile): void;
  /** For a reader that need not stop where a compacted file shows that nothing of interest happened. */
  readonly leaping?: {
    /** Whether it already looks as if the points inside `file` will be needed. */
    isOfInterest(file: LtxFile): boolean;
    /** Moves the reader past all of them, unless they are. */
    leap(file: LtxFile): Promise<boolean>;
  };
}

interface OpenLeg extends Leg {
  opening?: Promise<LtxFile | LitetapError>;
  file?: LtxFile;
}

export class Steps {
  readonly #span: Span;
  readonly #reader: StepReader | undefined;
  /** The way from here to the end, last leg first. */
  #route: OpenLeg[] = [];
  #taken = 0;

  /** Without a `reader`, no page is wanted. */
  constructor(span: Span, reader?: StepReader) {
    this.#span = span;
    this.#reader = reader;
  }

  /** The files that are open among the next `count`, nearest first. */
  ahead(count = filesAhead(this.#taken)): LtxFile[] {
    return this.#route
      .slice(-count)
      .flatMap(({ file }) => file ?? [])
      .reverse();
  }

  /**
   * Calls `visit` on each step, oldest first. Where retention removes points meanwhile, it goes on by a merged step,
   * so `visit` may be called again after it has failed for want of a file.
   */
  async *map<T>(visit: (step: FileStep) => Promise<T> | T): AsyncGenerator<T, void> {
    const span = this.#span;
    const goal = span.length > 0 ? (span.points[span.stop - 1] as ListedFile).maxTxid : 0n;
    let last: Instant | undefined;
    let points: Span['points'] | undefined;
    const attempt = async () => {
      if (points !== span.points) {
        points = span.points;
        const next = points.findLastIndex((file) => file.maxTxid <= (last?.txid ?? 0n)) + 1;
        this.seek(Math.max(span.start, next), span.stop);
      }
      for (let file = await this.#leap(); file; file = await this.#leap()) last = instantOf(file);
      const step = await this.next(last);
      return step && { step, value: await visit(step) };
    };
    while ((last?.txid ?? 0n) < goal) {
      const done = await span.retrying(attempt);
      if (!done) break;
      last = instantOf(done.step.file);
      yield done.value;
    }
    if ((last?.txid ?? 0n) < goal)
      span.log.notice(`the points up to TXID ${formatTxid(goal)} can no longer be read`);
  }

  /** Makes its way the span's points from `start` up to `stop`. */
  seek(start: number, stop: number): void {
    const span = this.#span;
    // Nobody knows before the first step which pages are of interest.
    const first = span.legs(start, Math.min(start + 1, stop), 1);
    this.#route = [...first, ...span.legs(start + 1, stop, this.#reader?.leaping ? stop : 1)].reverse();
  }

  /** The next step, from `before` or else from the point before it. Undefined at the end of the way. */
  async next(before?: Instant): Promise<FileStep | undefined> {
    const span = this.#span;
    if (this.#taken % STEPS_PER_TURN === STEPS_PER_TURN - 1) await takeTurn();
    throwIfAborted(span.signal);
    this.lookAhead();
    const leg = this.#route.pop();
    if (!leg) return undefined;
    this.#taken++;
    const wanted = [leg.listed, ...(before ? [] : span.points.slice(Math.max(0, leg.start - 1), leg.start))];
    const opening = Promise.all(wanted.map((listed, i) => (i === 0 && leg.opening) || this.#open(listed)));
    const [file, earlier] = (await untilAborted(opening, span.signal)).map((found, position) =>
      found instanceof LitetapError ? span.blame(wanted[position] as ListedFile, found) : found,
    ) as [LtxFile, LtxFile?];
    span.see(instantOf(file));
    const from = before ? { txid: before.txid, time: before.time } : earlier && instantOf(earlier);
    return { ...instantOf(file), before: from, file };
  }

  /** Opens the next files, and finds a way inside those compacted ones that are of interest. */
  lookAhead(): void {
    const route = this.#route;
    for (let distance = 1; distance <= Math.min(route.length, filesAhead(this.#taken)); distance++) {
      const leg = route[route.length - distance] as OpenLeg;
      if (leg.file && isLong(leg) && this.#reader?.leaping?.isOfInterest(leg.file))
        this.#enter(route.length - distance--);
      else leg.opening ??= this.#openAhead(leg);
    }
  }

  /** The file by which the reader has passed over several points, if it could. */
  async #leap(): Promise<LtxFile | undefined> {
    for (let leg = this.#route.at(-1); leg && isLong(leg); leg = this.#route.at(-1)) {
      this.lookAhead();
      // The finer files may be there though this one is not.
      await untilAborted(Promise.resolve(leg.opening).catch(ignore), this.#span.signal);
      if (this.#route.at(-1) !== leg) continue;
      this.#route.pop();
      if (leg.file && (await this.#reader?.leaping?.leap(leg.file))) return leg.file;
      this.#enter(this.#route.push(leg) - 1);
    }
    return undefined;
  }

  #enter(position: number): void {
    const { start, stop } = this.#route[position] as Leg;
    const inside = this.#span.legs(start, stop, stop - start - 1).reverse();
    const nearer = this.#route.splice(position).slice(1);
    for (const leg of [...inside, ...nearer]) this.#route.push(leg);
  }

  #openAhead(leg: OpenLeg): Promise<LtxFile | LitetapError> {
    const opening = this.#open(leg.listed);
    opening.then((file) => {
      if (file instanceof LitetapError) return;
      leg.file = file;
      this.#reader?.onOpen(file);
      if (isLong(leg)) this.lookAhead();
    }, ignore);
    return opening;
  }

  /** The file, or its damage. */
  async #open(listed: ListedFile): Promise<LtxFile | LitetapError> {
    const { opener } = this.#span.replica;
    const { opened, damaged } = await opener.openAll([listed], this.#reader ? FOR_PAGES : FOR_LISTING);
    if (opened[0]) held.set(opened[0], true);
    return opened[0] ?? (damaged[0]?.error as LitetapError);
  }
}

const isLong = ({ start, stop }: Leg) => stop - start > 1;

function instantOf({ header }: LtxFile): Instant {
  return { txid: header.maxTxid, time: header.time };
}
