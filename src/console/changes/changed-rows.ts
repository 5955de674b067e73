// The rows of one table that changed, a page at a time. A changed cell has its old value beside its new one.
import { Latest } from '../http/pacing.js';
import type { DiffRows, NamedValues, RowChange, Value } from '../http/replies.js';
import { toApiError } from '../http/request.js';
import { button, byId, element, errorElement, mount } from '../page/dom.js';
import { Pager } from '../result/pager.js';
import { rowsElement, valueContent } from '../result/table.js';
import { isNumeric, kindOf } from '../result/values.js';

const VERBS = { insert: 'inserted', update: 'updated', delete: 'deleted' };

export interface RowSource {
  readonly total: number;
  read(offset: number, signal: AbortSignal): Promise<DiffRows>;
  findWhen(row: RowChange): void;
}

/** Undefined where that side has no such column. */
function valueIn(values: NamedValues | null, column: string): Value | undefined {
  return values && Object.hasOwn(values, column) ? values[column] : undefined;
}

function shownValue(row: RowChange, column: string): Value | undefined {
  return [row.new, row.old, row.key]
    .map((side) => valueIn(side, column))
    .find((value) => value !== undefined);
}

function cell(row: RowChange, column: string): HTMLElement {
  const value = shownValue(row, column);
  if (value === undefined) return element('td');
  const [old, now] = [valueIn(row.old, column), valueIn(row.new, column)];
  const isDropped = old !== undefined && now === undefined;
  if (row.type !== 'update' || !(isDropped || row.changed.includes(column)))
    return element('td', { class: kindOf(value) }, valueContent(column, value));
  const side = (tag: 'del' | 'ins', each: Value | undefined) =>
    each === undefined ? '' : element(tag, { class: kindOf(each) }, valueContent(column, each));
  const classes = `differs ${kindOf(value) === 'number' ? 'number' : 'text'}`;
  return element('td', { class: classes }, side('del', old), ' → ', side('ins', now));
}

export class ChangedRows {
  readonly #stage = byId('changed-rows');
  readonly #rows = rowsElement('Changed rows');
  readonly #pager = new Pager((step) => this.#turn(step));
  readonly #reading = new Latest();
  #source: RowSource | undefined;
  /** Where each page up to the one shown starts. Large rows make a page shorter. */
  #offsets = [0];
  #next: number | null = null;

  constructor() {
    byId('changed-table').after(this.#pager.root);
  }

  show(source: RowSource): void {
    this.clear();
    this.#source = source;
    void this.#read(source, [0]);
  }

  /** Keeps the table that is shown, but reads no more of it. */
  stop(): void {
    this.#reading.stop();
  }

  clear(): void {
    this.stop();
    this.#source = undefined;
    this.#pager.root.hidden = true;
    this.#stage.replaceChildren();
  }

  #turn(step: 1 | -1): void {
    if (!this.#source) return;
    if (step < 0) void this.#read(this.#source, this.#offsets.slice(0, -1));
    else if (this.#next !== null) void this.#read(this.#source, [...this.#offsets, this.#next]);
  }

  async #read(source: RowSource, offsets: number[]): Promise<void> {
    const signal = this.#reading.start();
    const offset = offsets.at(-1) ?? 0;
    this.#stage.ariaBusy = 'true';
    const page = await source.read(offset, signal).catch(toApiError);
    if (signal.aborted) return;
    this.#stage.ariaBusy = 'false';
    if (page instanceof Error) return mount(this.#stage, errorElement(page));
    [this.#offsets, this.#next] = [offsets, page.next];
    this.#rows.replaceChildren(this.#table(page, source));
    mount(this.#stage, this.#rows);
    this.#rows.scrollTop = 0;
    this.#pager.show(offset, page.rows.length, source.total);
  }

  #table({ columns: named, rows }: DiffRows, source: RowSource): HTMLElement {
    // A rowid is a key, but not a column.
    const keys = rows.flatMap(({ key }) => Object.keys(key)).filter((name) => !named.includes(name));
    const columns = [...new Set(keys), ...named];
    const values = rows.map((row) => columns.map((column) => shownValue(row, column) ?? null));
    const heads = columns.map((name, index) =>
      element('th', { scope: 'col', class: isNumeric(values, index) ? 'number' : 'text' }, name),
    );
    const lines = rows.map((row) => {
      const title = `Find the moment when this row was ${VERBS[row.type]}`;
      const when = button('When?', { class: 'when', title }, () => source.findWhen(row));
      const head = element(
        'th',
        { scope: 'row' },
        element('span', { class: row.type }, VERBS[row.type]),
        when,
      );
      return element('tr', { class: `row-${row.type}` }, head, ...columns.map((column) => cell(row, column)));
    });
    const corner = element('th', { scope: 'col' }, element('span', { class: 'unseen' }, 'Change'));
    const head = element('thead', {}, element('tr', {}, corner, ...heads));
    return element('table', {}, head, element('tbody', {}, ...lines));
  }
}
