// Rows as a table, a chart or one number. The Query page has one of these, and so has each panel of a dashboard.
import type { Failure, Panel, Rows, Value } from '../http/replies.js';
import { element, errorElement, mount, notice, setNote } from '../page/dom.js';
import { formatCount } from '../page/format.js';
import { ChartView } from './chart.js';
import { readableNumber } from './chart-options.js';
import { toPlot } from './plot.js';
import { TableView, valueContent } from './table.js';
import { textOf } from './values.js';

type View = Panel['view'];

function figure({ columns, rows }: Rows): HTMLElement {
  const value = rows[0]?.[0];
  if (value === undefined) return element('p', { class: 'figure muted' }, 'No rows');
  const content = typeof value === 'number' ? readableNumber(value) : valueContent(columns[0] ?? '', value);
  return element('p', { class: 'figure', title: textOf(value, 100) }, content);
}

function truncationNote({ rows, truncated }: Rows): string {
  if (!truncated) return '';
  const limit = `The result is past the server's --max-rows or --max-result`;
  return `${limit}, so only its first ${formatCount(rows.length, 'row')} can be shown, sorted or downloaded.`;
}

export class ResultView {
  readonly #note = element('p', { class: 'note', role: 'status', hidden: '' });
  readonly #stage = element('div', { class: 'stage' });
  readonly #table: TableView;
  readonly #chart = new ChartView();
  #shown: { result: Rows; view: View; isTable: boolean } | undefined;
  #failure = '';

  /** `label` names the table for a screen reader. */
  constructor(parent: HTMLElement, label: string) {
    this.#table = new TableView(label);
    parent.append(this.#note, this.#stage);
  }

  get pager(): HTMLElement {
    return this.#table.pager.root;
  }

  /** In the order shown. */
  get rows(): Value[][] {
    return this.#shown?.isTable ? this.#table.rows : (this.#shown?.result.rows ?? []);
  }

  /** Gives the view that was used: rows that do not suit `view` are shown as a table, with the reason. */
  show(result: Rows, view: View, isSameQuery: boolean): View {
    const isSequel = isSameQuery && this.#shown?.isTable === true;
    this.pager.hidden = true;
    this.#failure = '';
    const whyNot = view === 'table' ? '' : this.#draw(result, view);
    const isTable = whyNot !== undefined;
    this.#shown = { result, view, isTable };
    if (isTable) {
      mount(this.#stage, this.#table.root);
      this.#table.show(result, isSequel);
    }
    setNote(this.#note, [whyNot, truncationNote(result)].filter(Boolean).join(' '));
    return isTable ? 'table' : view;
  }

  /** The old rows go, so that they cannot be taken for this query's. */
  showError(failure: Failure): void {
    // A screen reader would say the same error again with each new state of a dashboard.
    if (failure.message !== this.#failure) this.#replace(errorElement(failure));
    this.#failure = failure.message;
  }

  showNotice(title: string, detail: string): void {
    this.#replace(notice(title, detail));
  }

  redraw(): void {
    if (this.#shown) this.show(this.#shown.result, this.#shown.view, true);
  }

  #replace(content: HTMLElement): void {
    [this.#shown, this.#failure] = [undefined, ''];
    this.pager.hidden = true;
    setNote(this.#note, '');
    mount(this.#stage, content);
  }

  /** Gives the reason if it cannot. */
  #draw(result: Rows, view: Exclude<View, 'table'>): string | undefined {
    if (view === 'number') {
      if (result.rows.length > 1 || result.columns.length > 1) return 'A number needs one row of one column.';
      mount(this.#stage, figure(result));
      return undefined;
    }
    const plot = toPlot(result.columns, result.rows);
    if (typeof plot === 'string') return `Nothing to chart. ${plot}`;
    mount(this.#stage, this.#chart.root);
    this.#chart.show(plot, view === 'bars');
    return undefined;
  }
}
