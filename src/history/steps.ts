// Goes through a span's points by their files, which it opens ahead.
import { LRUCache } from 'lru-cache';
import { ignore, takeTurn, untilAborted } from '../base/async.js';
import { LitetapError, throwIfAborted } from '../base/errors.js';
import { formatTxid } from '../base/txid.js';
import { identity, type ListedFile } from '../formats/ltx/listing.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import type { Replica } from '../replica/replica.js';
import type { Instant, Step } from './merged.js';
import type { Span } from './span.js';

/** Few at first, in case the reader wants only a few steps. */
const filesAhead = (stepsTaken: number) => Math.min(256, 32 + 8 * stepsTaken);
const FOR_LISTING = { wholeUpTo: 32 * 1024, indexOnly: true };
const FOR_PAGES = { wholeUpTo: 96 * 1024 };
const REMEMBERED_BYTES = 16 * 2 ** 20;

/** The opener forgets a file that no view uses, and the next reader of history will want the same ones. */
const remembered = new WeakMap<Replica, LRUCache<string, LtxFile>>();

export interface FileStep extends Step {
  /** The narrowest file that leads to it. */
  readonly file: LtxFile;
}

export class Steps {
  readonly #span: Span;
  readonly #files: LRUCache<string, LtxFile>;
  readonly #onOpen: ((file: LtxFile) => void) | undefined;
  /** The files that are being opened for later steps, and those of them that are open. */
  readonly #ahead = new Map<ListedFile, LtxFile | undefined>();
  #taken = 0;

  /** `onOpen` hears of each file that is opened ahead. Without it, no page of any is wanted. */
  constructor(span: Span, onOpen?: (file: LtxFile) => void) {
    this.#span = span;
    this.#onOpen = onOpen;
    this.#files =
      remembered.get(span.replica) ??
      new LRUCache({ maxSize: REMEMBERED_BYTES, sizeCalculation: ({ pages }) => 1024 + 16 * pages.length });
    remembered.set(span.replica, this.#files);
  }

  get ahead(): LtxFile[] {
    return [...this.#ahead.values()].filter((file) => file !== undefined);
  }

  /**
   * Calls `visit` on each step, oldest first. Where retention removes points meanwhile, it goes on by a merged step,
   * so `visit` may be called again after it has failed for want of a file.
   */
  async *map<T>(visit: (step: FileStep) => Promise<T> | T): AsyncGenerator<T, void> {
    const span = this.#span;
    const goal = span.length > 0 ? (span.points[span.stop - 1] as ListedFile).maxTxid : 0n;
    let last: Instant | undefined;
    let [points, index] = [span.points, span.start];
    const attempt = async () => {
      if (points !== span.points) {
        points = span.points;
        index = Math.max(span.start, points.findLastIndex((file) => file.maxTxid <= (last?.txid ?? 0n)) + 1);
      }
      if (index >= span.stop) return undefined;
      const step = await this.at(index, span.stop, last);
      return { step, value: await visit(step) };
    };
    while ((last?.txid ?? 0n) < goal) {
      const done = await span.retrying(attempt);
      if (!done) return span.log.notice(`the points up to TXID ${formatTxid(goal)} can no longer be read`);
      [last, index] = [instantOf(done.step.file), index + 1];
      yield done.value;
    }
  }

  /** The step to the point at `index`, from `before` or else from the point before. It looks ahead as far as `stop`. */
  async at(index: number, stop: number, before?: Instant): Promise<FileStep> {
    const span = this.#span;
    await takeTurn();
    throwIfAborted(span.signal);
    const wanted = span.points.slice(before || index === 0 ? index : index - 1, index + 1).reverse();
    if (!this.#ahead.delete(wanted[0] as ListedFile)) this.#ahead.clear();
    const opening = Promise.all(wanted.map((listed) => this.#open(listed)));
    const end = Math.min(stop, index + filesAhead(this.#taken++));
    for (const listed of span.points.slice(index + this.#ahead.size + 1, end)) this.#openAhead(listed);
    const [file, earlier] = (await untilAborted(opening, span.signal)).map((found, position) =>
      found instanceof LitetapError ? span.blame(wanted[position] as ListedFile, found) : found,
    ) as [LtxFile, LtxFile?];
    span.see(instantOf(file));
    return { ...instantOf(file), before: before ?? (earlier && instantOf(earlier)), file };
  }

  #openAhead(listed: ListedFile): void {
    this.#ahead.set(listed, undefined);
    this.#open(listed).then((file) => {
      if (file instanceof LitetapError || !this.#ahead.has(listed)) return;
      this.#ahead.set(listed, file);
      this.#onOpen?.(file);
    }, ignore);
  }

  /** The file, or its damage. */
  async #open(listed: ListedFile): Promise<LtxFile | LitetapError> {
    const key = identity(listed);
    const known = this.#files.get(key);
    if (known && !known.isGone) return known;
    const { opener } = this.#span.replica;
    const { opened, damaged } = await opener.openAll([listed], this.#onOpen ? FOR_PAGES : FOR_LISTING);
    if (opened[0]) this.#files.set(key, opened[0]);
    return opened[0] ?? (damaged[0]?.error as LitetapError);
  }
}

function instantOf({ header }: LtxFile): Instant {
  return { txid: header.maxTxid, time: header.time };
}
