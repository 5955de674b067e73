// Labels along an axis. Those that would overlap are hidden, so the page's width decides how many show.
import { element } from '../page/dom.js';

const GAP_PX = 16;

export interface Label {
  /** From 0 at the left end to 1 at the right. */
  readonly share: number;
  readonly text: string;
}

/** The time of day for a time today, and else the date too. In UTC. */
export function shortTime(time: string): string {
  const isToday = time.startsWith(new Date().toISOString().slice(0, 10));
  return isToday ? time.slice(11, 19) : time.slice(0, 19).replace('T', ' ');
}

export class Scale {
  readonly #root: HTMLElement;

  constructor(root: HTMLElement) {
    this.#root = root;
    new ResizeObserver(() => this.#thin()).observe(root);
  }

  /** From left to right. The last is always shown. */
  show(labels: readonly Label[]): void {
    const spans = labels.map(({ share, text }) => element('span', { style: `--share: ${share}` }, text));
    this.#root.replaceChildren(...spans);
    this.#thin();
  }

  #thin(): void {
    const labels = [...this.#root.querySelectorAll('span')];
    const boxes = labels.map((label) => ({ label, box: label.getBoundingClientRect() }));
    const end = boxes.pop()?.box.left ?? 0;
    let free = this.#root.getBoundingClientRect().left - 1;
    let lastText = '';
    for (const { label, box } of boxes) {
      const fits = box.left >= free && box.right + GAP_PX <= end && label.textContent !== lastText;
      label.style.visibility = fits ? '' : 'hidden';
      if (fits) [free, lastText] = [box.right + GAP_PX, label.textContent ?? ''];
    }
  }
}
