// The result, as a table or a chart, with the state that it came from and what it cost.
import type { Answer, ApiError } from '../api.js';
import { byId, element, notice, setText, txidElement } from '../dom.js';
import { formatBytes, formatCount, formatDuration, formatShare, formatTime } from '../format.js';
import type { View } from '../link.js';
import { ChartView } from './chart.js';
import { toPlot } from './plot.js';
import { TableView } from './table.js';

export class ResultPanel {
  readonly #output = byId('output');
  readonly #table = new TableView();
  readonly #chart = new ChartView();
  #view: View = 'table';
  #shown: { answer: Answer; sql: string } | undefined;
  #databaseBytes: number | undefined;

  setView(view: View): void {
    this.#view = view;
    for (const radio of byId('views').querySelectorAll('input')) radio.checked = radio.value === view;
    this.redraw();
  }

  setDatabaseSize(bytes: number | undefined): void {
    this.#databaseBytes = bytes;
    if (this.#shown) this.#showCost(this.#shown.answer);
  }

  showAnswer(answer: Answer, sql: string): void {
    const earlier = this.#shown?.sql === sql ? this.#shown.answer : undefined;
    this.#shown = { answer, sql };
    byId('summary').hidden = false;
    byId('position').replaceChildren('TXID ', txidElement(answer.txid), ` · ${formatTime(answer.time)}`);
    setText(
      byId('count'),
      `${formatCount(answer.rows.length, 'row')} in ${formatDuration(answer.stats.durationMs)}`,
    );
    this.#showCost(answer);
    this.#draw(answer, earlier);
  }

  /** The old rows go, so that they cannot be taken for this query's. */
  showError({ code, message }: ApiError): void {
    this.#replaceResult(
      element(
        'div',
        { class: 'error', role: 'alert' },
        element('strong', {}, code),
        element('p', {}, message),
      ),
    );
  }

  showNotice(title: string, detail: string): void {
    this.#replaceResult(notice(title, detail));
  }

  redraw(): void {
    if (this.#shown) this.#draw(this.#shown.answer, this.#shown.answer);
  }

  #replaceResult(content: HTMLElement): void {
    this.#shown = undefined;
    byId('summary').hidden = true;
    byId('position').replaceChildren();
    this.#mount(content);
  }

  #mount(content: HTMLElement): void {
    if (this.#output.firstChild !== content) this.#output.replaceChildren(content);
  }

  #draw(answer: Answer, earlier: Answer | undefined): void {
    byId('pager').hidden = true;
    if (this.#view === 'table') {
      this.#mount(this.#table.root);
      this.#table.show(answer, earlier);
      return;
    }
    const plot = toPlot(answer.columns, answer.rows);
    this.#mount(typeof plot === 'string' ? notice('Nothing to chart', plot) : this.#chart.root);
    if (typeof plot !== 'string') this.#chart.show(plot, this.#view === 'bars');
  }

  #showCost({ stats: { bytes, requests } }: Answer): void {
    const size = this.#databaseBytes;
    const parts = [
      `Fetched ${formatBytes(bytes)}${size ? ` of the ${formatBytes(size)} database` : ''}`,
      ...(size && bytes > 0 ? [formatShare(bytes / size)] : []),
      requests === 0 ? 'all cached' : formatCount(requests, 'request'),
    ];
    setText(byId('cost'), parts.join(' · '));
    byId('cost-share').style.width =
      size && bytes > 0 ? `max(3px, ${Math.min(100, (100 * bytes) / size)}%)` : '0';
  }
}
