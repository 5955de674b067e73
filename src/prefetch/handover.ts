import { PageSet } from '../base/page-set.js';
import { HANDOVER } from './costs.js';
import type { ReadAhead } from './read-ahead.js';

/** Pages for a worker, with the one that it asked for first. */
export interface Run {
  readonly pages: [page: number, bytes: Uint8Array][];
  /** The worker should keep them, since they will be read out of order or again. Otherwise they are a scan's. */
  readonly isKept: boolean;
}

/** Chooses the pages at hand that go to a worker along with the one that it asks for. */
export class Handover {
  readonly readAhead: ReadAhead;
  /** What the passes have wanted, in order, and where each is in that list until it has been sent. */
  readonly #wanted: number[] = [];
  #unsent = new Map<number, number>();
  #asks = 0;
  readonly #asksInGroup = new Map<number, number>();
  /** A scan's pages that have been sent and not read yet. */
  readonly #sent = new Map<number, Uint8Array>();
  /** Decoded while the worker was busy: a scan's next run, and a group of neighbours that goes with the next answer. */
  readonly #prepared = new Map<number, Uint8Array>();
  #group: Run['pages'] = [];
  /** Holds those of the group that are not worth caching. */
  #groupRoom: Uint8Array | undefined;
  #prepare: (() => void) | undefined;

  constructor(readAhead: ReadAhead) {
    this.readAhead = readAhead;
  }

  /** Notes what a pass has found, which the next pass will ask for in this order. */
  expect(pages: readonly number[]): void {
    for (const page of pages) this.#unsent.set(page, this.#wanted.push(page) - 1);
  }

  /** SQLite has read a page that it did not have to ask for. */
  noteRead(page: number): void {
    const bytes = this.#sent.get(page);
    this.#sent.delete(page);
    if (bytes) this.readAhead.observe(page, bytes);
    else this.readAhead.account.use(page);
  }

  read(page: number): Uint8Array | Promise<Uint8Array> {
    const ready = this.#prepared.get(page);
    this.#prepared.delete(page);
    if (ready) this.readAhead.observe(page, ready);
    return ready ?? this.readAhead.read(page);
  }

  /** `most` is the longest run, in pages. A group may come on top. */
  runFor(page: number, bytes: Uint8Array, most: number, isPass: boolean): Run {
    const { readAhead } = this;
    const pages: Run['pages'] = [[page, bytes]];
    const toKeep = !isPass && readAhead.scans.isScanning ? undefined : this.#toKeep(page, most - 1, isPass);
    for (const other of toKeep ?? []) {
      const content = readAhead.takeToKeep(other);
      if (content) pages.push([other, content]);
    }
    if (toKeep) return { pages: [...pages, ...this.#group.splice(0)], isKept: true };

    if (this.#sent.size > 16 * most) this.#sent.clear();
    for (const next of readAhead.scans.upcoming(most - 1)) {
      const content = this.#prepared.get(next) ?? readAhead.take(next);
      if (!content) break;
      pages.push([next, content]);
      this.#prepared.delete(next);
      this.#sent.set(next, content);
    }
    if (2 * pages.length >= most) this.#prepare = () => this.#prepareScan(pages.length);
    return { pages, isKept: false };
  }

  /** Decodes pages for the next answer, while the worker is busy with the last. */
  prepareNext(): void {
    this.#prepare?.();
    this.#prepare = undefined;
  }

  /** The statement has moved to a worker that has kept none of its pages. */
  forgetSent(): void {
    this.#asks = 0;
    this.#unsent = new Map(this.#wanted.map((page, position) => [page, position]));
    this.#asksInGroup.clear();
    this.#group = [];
    this.readAhead.scans.kept = new PageSet();
  }

  #prepareScan(length: number): void {
    if (this.#prepared.size > 4 * length) this.#prepared.clear();
    for (const page of this.readAhead.scans.upcoming(2 * length - 1).slice(length - 1)) {
      const content = this.#prepared.get(page) ?? this.readAhead.take(page);
      if (!content) break;
      this.#prepared.set(page, content);
    }
  }

  #prepareGroup(pages: readonly number[]): void {
    const { pageSize } = this.readAhead;
    this.#groupRoom ??= new Uint8Array(HANDOVER.longestRunBytes);
    for (const [index, page] of pages.entries()) {
      const room = this.#groupRoom.subarray(index * pageSize, (index + 1) * pageSize);
      const content = this.readAhead.takeToKeep(page, room);
      if (content) this.#group.push([page, content]);
    }
  }

  /** If the worker should keep `page`, the others that it should have with it. */
  #toKeep(page: number, most: number, isPass: boolean): number[] | undefined {
    const { scans, account, view } = this.readAhead;
    const isNew = (other: number) => other !== page && other <= view.pageCount && !scans.kept.has(other);
    const position = this.#unsent.get(page);
    if (position !== undefined)
      return this.#wanted
        .slice(position, position + most + 1)
        .filter((other) => this.#unsent.delete(other) && isNew(other));

    const first = page - (page % HANDOVER.groupPages);
    const asks = (this.#asksInGroup.get(first) ?? 0) + 1;
    const isDense = asks >= HANDOVER.asksBeforeGroup(++this.#asks) && !account.readsOnce;
    this.#asksInGroup.set(first, isDense ? 0 : asks);
    if (!isDense) return isPass || this.#group.length > 0 ? [] : undefined;
    const neighbours = Array.from({ length: HANDOVER.groupPages }, (_, index) => first + index);
    this.#prepare = () => this.#prepareGroup(neighbours.filter(isNew).slice(0, most));
    return [];
  }
}
