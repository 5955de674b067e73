// The result of a query, with the state that it came from and what it cost.
import type { Answer, Failure } from '../http/replies.js';
import { byId, positionElement, setText } from '../page/dom.js';
import { formatBytes, formatCount, formatDuration, formatShare, shortTxid } from '../page/format.js';
import { download } from '../page/hand-over.js';
import { toView, type View } from '../page/link.js';
import { ResultView } from '../result/result-view.js';
import { formatRows } from './exports.js';

export class ResultPanel {
  readonly #rows = new ResultView(byId('output'), 'Rows');
  readonly #onView: (view: View) => void;
  #view: View = 'table';
  #shown: { answer: Answer; sql: string } | undefined;
  #databaseBytes: number | undefined;

  /** `onView` hears when the user, or a result that cannot be charted, changes the view. */
  constructor(onView: (view: View) => void) {
    this.#onView = onView;
    byId('count').after(this.#rows.pager);
    for (const radio of byId('views').querySelectorAll('input')) {
      radio.onclick = () => {
        this.#view = toView(radio.value);
        onView(this.#view);
        if (this.#shown) this.#draw(this.#shown.answer, true, true);
      };
    }
    for (const format of ['csv', 'json'] as const) byId(format).onclick = () => this.#download(format);
  }

  /** The result of `sql`, if that is what is shown. */
  answerTo(sql: string): Answer | undefined {
    return this.#shown?.sql === sql ? this.#shown.answer : undefined;
  }

  /** For the next result. */
  setView(view: View): void {
    this.#view = view;
    this.#check(view);
  }

  setDatabaseSize(bytes: number | undefined): void {
    this.#databaseBytes = bytes;
    if (this.#shown) this.#showCost(this.#shown.answer);
  }

  showAnswer(answer: Answer, sql: string): void {
    const isSameQuery = this.#shown?.sql === sql;
    this.#shown = { answer, sql };
    byId('summary').hidden = false;
    byId('position').replaceChildren(positionElement(answer));
    const count = `${answer.truncated ? 'First ' : ''}${formatCount(answer.rows.length, 'row')}`;
    setText(byId('count'), `${count} in ${formatDuration(answer.stats.durationMs)}`);
    this.#showCost(answer);
    this.#draw(answer, isSameQuery, !isSameQuery);
  }

  showError(failure: Failure): void {
    this.#dropResult();
    this.#rows.showError(failure);
  }

  showNotice(title: string, detail: string): void {
    this.#dropResult();
    this.#rows.showNotice(title, detail);
  }

  redraw(): void {
    this.#rows.redraw();
  }

  #dropResult(): void {
    this.#shown = undefined;
    byId('summary').hidden = true;
    byId('position').replaceChildren();
  }

  #check(view: string): void {
    for (const radio of byId('views').querySelectorAll('input')) radio.checked = radio.value === view;
  }

  /** A chart that only one moment of the query does not suit, say by having no rows, comes back with the next. */
  #draw(answer: Answer, isSameQuery: boolean, mayDropChart: boolean): void {
    const used = this.#rows.show(answer, this.#view, isSameQuery);
    this.#check(used);
    if (used === this.#view || !mayDropChart || answer.rows.length === 0) return;
    this.#view = 'table';
    this.#onView('table');
  }

  #download(format: 'csv' | 'json'): void {
    if (!this.#shown) return;
    const { columns, txid, truncated } = this.#shown.answer;
    const { rows } = this.#rows;
    const name = `result-${shortTxid(txid)}${truncated ? `-first-${rows.length}-rows` : ''}.${format}`;
    const type = format === 'csv' ? 'text/csv' : 'application/json';
    download(name, new Blob([formatRows({ columns, rows }, format)], { type }));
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
