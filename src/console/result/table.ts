import type { Answer, Value } from '../api.js';
import { byId, element, setText } from '../dom.js';
import { changedCells } from './changes.js';
import { isNumeric, kindOf, textOf } from './values.js';

const PAGE_ROWS = 200;
/** Longer values are cut, and open in a dialog. */
const CELL_LENGTH = 80;

function showWhole(column: string, value: Value): void {
  setText(byId('value-title'), column);
  const text = byId<HTMLTextAreaElement>('value');
  text.value = textOf(value);
  text.setSelectionRange(0, 0);
  byId<HTMLDialogElement>('value-dialog').showModal();
}

function cell(column: string, value: Value): HTMLElement {
  const text = textOf(value, CELL_LENGTH);
  const made = element('td', { class: kindOf(value) });
  if (text.length <= CELL_LENGTH && !text.includes('\n')) {
    made.append(text);
  } else {
    const start = text.slice(0, CELL_LENGTH).replace(/\s+/g, ' ');
    const button = element('button', { title: 'Show the whole value' }, `${start}…`);
    button.onclick = () => showWhole(column, value);
    made.append(button);
  }
  return made;
}

/** A result a page at a time. A newer result of the same query keeps the page and the scroll position. */
export class TableView {
  readonly root = element('div', { class: 'rows', tabindex: '0', role: 'region', 'aria-label': 'Rows' });
  #answer: Answer | undefined;
  #page = 0;

  constructor() {
    byId('previous').onclick = () => this.#turn(-1);
    byId('next').onclick = () => this.#turn(1);
  }

  /** With `earlier`, the cells that differ from it light up. */
  show(answer: Answer, earlier: Answer | undefined): void {
    this.#answer = answer;
    if (!earlier) this.#page = 0;
    this.#render(answer, earlier);
    if (!earlier) this.root.scrollTo(0, 0);
  }

  #turn(step: number): void {
    if (!this.#answer) return;
    this.#page += step;
    this.#render(this.#answer);
    this.root.scrollTop = 0;
  }

  #render({ columns, rows }: Answer, earlier?: Answer): void {
    const lastPage = Math.max(0, Math.ceil(rows.length / PAGE_ROWS) - 1);
    this.#page = Math.max(0, Math.min(this.#page, lastPage));
    const first = this.#page * PAGE_ROWS;
    const shown = rows.slice(first, first + PAGE_ROWS);
    const heads = columns.map((name, column) =>
      element('th', { scope: 'col', class: isNumeric(shown, column) ? 'number' : 'text' }, name),
    );
    const changes = earlier && changedCells(shown, earlier.rows, first);
    const lines = shown.map((row, index) => {
      const cells = row.map((value, column) => {
        const made = cell(columns[column] ?? '', value);
        if (changes?.[index]?.[column]) made.classList.add('changed');
        return made;
      });
      return element('tr', {}, element('th', { scope: 'row' }, String(first + index + 1)), ...cells);
    });
    const corner = element('th', { scope: 'col', 'aria-label': 'Row' });
    const head = element('thead', {}, element('tr', {}, corner, ...heads));
    const hadFocus = this.root.contains(document.activeElement);
    this.root.replaceChildren(element('table', {}, head, element('tbody', {}, ...lines)));
    if (rows.length === 0) this.root.append(element('p', { class: 'muted' }, 'No rows.'));
    if (hadFocus) this.root.focus({ preventScroll: true });

    byId('pager').hidden = lastPage === 0;
    setText(
      byId('page'),
      [first + 1, first + shown.length].map((row) => row.toLocaleString('en-US')).join('–'),
    );
    // Not `disabled`, which would drop the keyboard's focus on reaching either end.
    byId('previous').ariaDisabled = String(this.#page === 0);
    byId('next').ariaDisabled = String(this.#page === lastPage);
  }
}
