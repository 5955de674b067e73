import type { Interior } from '../../sqlite/btree.js';
import { SCANS } from '../costs.js';
import type { Scanner } from './scanner.js';
import type { Place } from './tree-map.js';

/** A damaged tree may lead in a circle, or have pages with one child each. */
const DEEPEST = 8;
const MOST_UNCLES = 64;

type Direction = 1 | -1;

/** SQLite reading the pages of one level of one tree in order, in either direction. */
export class TreeScan {
  /** Pages in a row that fitted the pattern. */
  streak: number;
  readonly #scanner: Scanner;
  #place: Place;
  #direction: Direction | undefined;
  /** The pages expected next, from `#next` on. All have been asked for. */
  #ahead: number[] = [];
  #next = 0;
  /** The `#ahead` for which interior pages are being read, or have run out. */
  #extending: number[] | undefined;

  constructor(scanner: Scanner, place: Place, direction: Direction | undefined, streak: number) {
    this.#scanner = scanner;
    this.#place = place;
    this.#direction = direction;
    this.streak = streak;
    this.#extend();
  }

  /** Takes the page if it continues this scan. */
  follow(page: number, place: Place, isMiss: boolean): boolean {
    const expected = this.#ahead.indexOf(page, this.#next);
    // A leap far into the window is more likely another cursor's than this one's.
    const isExpected = expected >= 0 && expected - this.#next <= SCANS.longestStep + 4 * this.streak;
    if (!isExpected) {
      const step = this.#stepTo(place);
      const direction = step > 0 ? 1 : -1;
      if (step === 0 || Math.abs(step) > SCANS.longestStep) return false;
      if (this.streak > 2 && direction !== this.#direction) return false;
      if (this.#isTentative && Math.abs(step) > 1) return false;
      this.#direction = direction;
    }
    this.#next = expected + 1;
    if (!isExpected || isMiss) [this.#ahead, this.#next] = [[], 0];
    this.#place = place;
    this.streak++;
    this.#extend();
    return true;
  }

  upcoming(most: number): number[] {
    return this.#ahead.slice(this.#next, this.#next + Math.min(most, 2 * (this.streak - 1)));
  }

  get #isTentative(): boolean {
    return this.#scanner.hasPasses && this.streak < 3;
  }

  #stepTo({ parent, index }: Place): number {
    const from = this.#place;
    if (parent.page === from.parent.page) return index - from.index;
    const [left, right] = [from.parent.children.length - from.index, parent.children.length - index];
    if (index + left <= SCANS.longestStep) return index + left;
    return from.index + right <= SCANS.longestStep ? -(from.index + right) : 0;
  }

  #extend(): void {
    const direction = this.#direction;
    if (!direction || this.#isTentative || this.#extending === this.#ahead) return;
    const window = this.#scanner.window(this.streak);
    const waiting = this.#ahead.length - this.#next;
    if (waiting > window * SCANS.topUpAt) return;

    const ahead = this.#ahead.slice(this.#next);
    [this.#ahead, this.#next] = [ahead, 0];
    const last = ahead.at(-1);
    const from = last === undefined ? this.#place : this.#scanner.trees.placeOf(last);
    if (!from) return;
    const add = (pages: number[]) => {
      for (const page of pages) ahead.push(page);
      this.#scanner.prefetch(pages);
    };
    add(siblings(from, direction, window - waiting));
    if (ahead.length >= window) return;

    this.#extending = ahead;
    void this.#cousins(from.parent, direction, window - ahead.length).then((pages) => {
      if (this.#ahead !== ahead || pages.length === 0) return;
      add(pages);
      this.#extending = undefined;
      this.#extend();
    });
  }

  /** Up to `count` of the pages that follow all of `parent`'s children, on their level. */
  async #cousins(parent: Interior, direction: Direction, count: number, climbed = 0): Promise<number[]> {
    const scanner = this.#scanner;
    const place = scanner.trees.placeOf(parent.page);
    if (!place || climbed === DEEPEST) return [];
    const wanted = Math.min(MOST_UNCLES, Math.ceil(count / parent.children.length));
    let uncles = siblings(place, direction, wanted);
    if (uncles.length === 0) uncles = await this.#cousins(place.parent, direction, wanted, climbed + 1);
    scanner.prefetch(uncles);
    const found: number[] = [];
    for (const uncle of await Promise.all(uncles.map((page) => scanner.readInterior(page)))) {
      if (!uncle) break;
      const index = direction > 0 ? -1 : uncle.children.length;
      found.push(...siblings({ parent: uncle, index }, direction, count - found.length));
    }
    return found;
  }
}

/** Up to `count` of the pages that follow `place` under the same parent. */
function siblings({ parent: { children }, index }: Place, direction: Direction, count: number): number[] {
  return direction > 0
    ? Array.from(children.subarray(index + 1, index + 1 + count))
    : Array.from(children.subarray(Math.max(0, index - count), index)).reverse();
}
