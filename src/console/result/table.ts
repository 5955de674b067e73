import type { Rows, Value } from '../http/replies.js';
import { button, element } from '../page/dom.js';
import { showWhole } from '../page/hand-over.js';
import { changedCells } from './changed-cells.js';
import { Pager } from './pager.js';
import { type Order, sortRows } from './sort.js';
import { isNumeric, kindOf, textOf } from './values.js';

const PAGE_ROWS = 200;
/** Longer values are cut, and open in a dialog. */
const CELL_LENGTH = 80;

/** What a cell holds for a value. */
export function valueContent(column: string, value: Value): Node | string {
  const text = textOf(value, CELL_LENGTH);
  if (text.length <= CELL_LENGTH && !text.includes('\n')) return text;
  const start = text.slice(0, CELL_LENGTH).replace(/\s+/g, ' ');
  return button(`${start}…`, { title: 'Show the whole value' }, () => showWhole(column, textOf(value)));
}

/** A scrolling place for a table, which the keyboard can reach. */
export function rowsElement(label: string): HTMLElement {
  return element('div', { class: 'rows', tabindex: '0', role: 'group', 'aria-label': label });
}

/** A result a page at a time. A newer result of the same query keeps the order, the page and the scroll position. */
export class TableView {
  readonly root: HTMLElement;
  readonly pager = new Pager((step) => this.#turn(step));
  #result: Rows = { columns: [], rows: [] };
  #sorted: Value[][] = [];
  #order: Order | undefined;
  #page = 0;

  constructor(label: string) {
    this.root = rowsElement(label);
  }

  /** In the order shown. */
  get rows(): Value[][] {
    return this.#sorted;
  }

  /** If it follows a result of the same query, the cells that differ from that one light up. */
  show(result: Rows, isSameQuery: boolean): void {
    const isSequel = isSameQuery && JSON.stringify(result.columns) === JSON.stringify(this.#result.columns);
    const earlier = isSequel ? this.#sorted : undefined;
    if (!isSequel) [this.#page, this.#order] = [0, undefined];
    this.#result = result;
    this.#sorted = sortRows(result.rows, this.#order);
    this.#render(earlier);
    if (!isSequel) this.root.scrollTo(0, 0);
  }

  #turn(step: number): void {
    this.#page += step;
    this.#render();
    this.root.scrollTop = 0;
  }

  /** Ascending, then descending, then as the query gave them. */
  #sortBy(column: number): void {
    const direction = this.#order?.column === column ? this.#order.direction : undefined;
    this.#order =
      direction === 'descending' ? undefined : { column, direction: direction ? 'descending' : 'ascending' };
    this.#sorted = sortRows(this.#result.rows, this.#order);
    this.#turn(-this.#page);
  }

  #head(name: string, column: number, shown: Value[][]): HTMLElement {
    const attributes = {
      scope: 'col',
      class: isNumeric(shown, column) ? 'number' : 'text',
      ...(this.#order?.column === column && { 'aria-sort': this.#order.direction }),
    };
    const sort = button(name, { title: 'Sort by this column' }, () => this.#sortBy(column));
    return element('th', attributes, sort);
  }

  #render(earlier?: Value[][]): void {
    const [{ columns }, rows] = [this.#result, this.#sorted];
    this.#page = Math.max(0, Math.min(this.#page, Math.ceil(rows.length / PAGE_ROWS) - 1));
    const first = this.#page * PAGE_ROWS;
    const shown = rows.slice(first, first + PAGE_ROWS);
    const changes = earlier && changedCells(shown, earlier, first);
    const lines = shown.map((row, index) => {
      const cells = row.map((value, column) => {
        const classes = `${kindOf(value)}${changes?.[index]?.[column] ? ' changed' : ''}`;
        return element('td', { class: classes }, valueContent(columns[column] ?? '', value));
      });
      return element('tr', {}, element('th', { scope: 'row' }, String(first + index + 1)), ...cells);
    });
    const corner = element('th', { scope: 'col' }, element('span', { class: 'unseen' }, 'Row'));
    const heads = columns.map((name, column) => this.#head(name, column, shown));
    const head = element('thead', {}, element('tr', {}, corner, ...heads));

    const buttons = () => [...this.root.querySelectorAll('button')];
    const focused = buttons().findIndex((each) => each.matches(':focus'));
    this.root.replaceChildren(element('table', {}, head, element('tbody', {}, ...lines)));
    if (rows.length === 0) this.root.append(element('p', { class: 'muted' }, 'No rows.'));
    if (focused >= 0) (buttons()[focused] ?? this.root).focus({ preventScroll: true });
    this.pager.show(first, shown.length, rows.length);
  }
}
