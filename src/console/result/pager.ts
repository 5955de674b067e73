import { button, element, setText } from '../page/dom.js';

/** Buttons for the previous and the next page of rows. */
export class Pager {
  readonly root = element('span', { class: 'pager', hidden: '' });
  readonly #previous: HTMLElement;
  readonly #next: HTMLElement;
  readonly #range = element('span');

  constructor(turn: (step: 1 | -1) => void) {
    this.#previous = button('‹', { class: 'quiet', 'aria-label': 'Previous rows' }, () => turn(-1));
    this.#next = button('›', { class: 'quiet', 'aria-label': 'Next rows' }, () => turn(1));
    this.root.append(this.#previous, this.#next, this.#range);
  }

  /** `count` rows are shown, after `first` that are not. */
  show(first: number, count: number, total: number): void {
    const [start, end, all] = [first + 1, first + count, total].map((row) => row.toLocaleString('en-US'));
    this.root.hidden = count >= total;
    setText(this.#range, `${start}–${end} of ${all}`);
    // Not `disabled`, which would drop the keyboard's focus on reaching either end.
    this.#previous.ariaDisabled = String(first === 0);
    this.#next.ariaDisabled = String(first + count >= total);
  }
}
