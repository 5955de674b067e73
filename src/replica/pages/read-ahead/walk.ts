import type { Direction, Prefetcher } from './prefetcher.js';
import type { Place } from './tree-map.js';

/** Siblings that a walk may skip, because SQLite has them cached or a condition rules them out. */
const LONGEST_STEP = 6;

/** SQLite reading the pages of one level of one tree in order, in either direction. */
export class Walk {
  /** Pages in a row that fitted the pattern. */
  streak: number;
  readonly #prefetcher: Prefetcher;
  #place: Place;
  #direction: Direction | undefined;
  /** The pages expected next, from `#next` on. All have been asked for. */
  #ahead: number[] = [];
  #next = 0;
  /** The `#ahead` for which interior pages are being read, or have run out. */
  #extending: number[] | undefined;

  constructor(prefetcher: Prefetcher, place: Place, direction: Direction | undefined, streak: number) {
    this.#prefetcher = prefetcher;
    this.#place = place;
    this.#direction = direction;
    this.streak = streak;
    this.#extend();
  }

  /** Takes the page if it continues this walk. */
  follow(page: number, place: Place, isMiss: boolean): boolean {
    const expected = this.#ahead.indexOf(page, this.#next);
    // A leap far into the window is more likely another cursor's than this one's.
    const isExpected = expected >= 0 && expected - this.#next <= LONGEST_STEP + 4 * this.streak;
    if (!isExpected) {
      const step = this.#stepTo(place);
      const direction = step > 0 ? 1 : -1;
      if (step === 0 || Math.abs(step) > LONGEST_STEP) return false;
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

  upcoming(count: number): number[] {
    return this.#ahead.slice(this.#next, this.#next + count);
  }

  get #isTentative(): boolean {
    return this.#prefetcher.hasPasses && this.streak < 3;
  }

  #stepTo({ parent, index }: Place): number {
    const from = this.#place;
    if (parent.page === from.parent.page) return index - from.index;
    const [left, right] = [from.parent.children.length - from.index, parent.children.length - index];
    if (index + left <= LONGEST_STEP) return index + left;
    return from.index + right <= LONGEST_STEP ? -(from.index + right) : 0;
  }

  #extend(): void {
    const direction = this.#direction;
    if (!direction || this.#isTentative || this.#extending === this.#ahead) return;
    // Siblings mostly come in one request, so a walk can afford a bolder start than look-ups can.
    const window = this.#prefetcher.window(this.streak, 8);
    const waiting = this.#ahead.length - this.#next;
    // Topping up in large steps makes for few, large requests.
    if (waiting > window * 0.7) return;

    const ahead = this.#ahead.slice(this.#next);
    [this.#ahead, this.#next] = [ahead, 0];
    const last = ahead.at(-1);
    const from = last === undefined ? this.#place : this.#prefetcher.trees.placeOf(last);
    if (!from) return;
    const add = (pages: number[]) => {
      for (const page of pages) ahead.push(page);
      this.#prefetcher.prefetch(pages);
    };
    add(this.#prefetcher.siblings(from, direction, window - waiting));
    if (ahead.length >= window) return;

    this.#extending = ahead;
    void this.#prefetcher.cousins(from.parent, direction, window - ahead.length).then((pages) => {
      if (this.#ahead !== ahead || pages.length === 0) return;
      add(pages);
      this.#extending = undefined;
      this.#extend();
    });
  }
}
