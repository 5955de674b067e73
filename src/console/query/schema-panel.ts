import type { Api } from '../http/api.js';
import { Latest, pause, repeat } from '../http/pacing.js';
import { toApiError } from '../http/request.js';
import { byId, element, setText } from '../page/dom.js';
import { type Column, isLitestreams, readColumns, readTables, type Table } from './tables.js';

const REFRESH_MS = 10_000;
/** A drag along the timeline asks for the schema only where it rests. */
const SETTLE_MS = 300;
/** In a schema with more tables than this, they start closed. */
const FEW_TABLES = 6;

export interface SchemaListener {
  tables(tables: readonly Table[]): void;
  preview(table: string): void;
}

function columnItem({ name, type, isKey }: Column): HTMLElement {
  const label = element('span', { title: name }, name);
  return element('li', {}, label, element('small', {}, isKey ? `${type} key`.trim() : type));
}

export class SchemaPanel {
  readonly #listener: SchemaListener;
  readonly #filter = byId<HTMLInputElement>('schema-filter');
  readonly #note = byId('schema-note');
  readonly #opened = new Map<string, boolean>();
  readonly #following = new Latest();
  #source: { api: Api; at: string | undefined; signal: AbortSignal } | undefined;
  #tables: readonly Table[] | undefined;

  constructor(listener: SchemaListener) {
    this.#listener = listener;
    this.#filter.oninput = () => this.#render();
    const narrow = matchMedia('(max-width: 800px)');
    const fit = () => byId('schema-panel').toggleAttribute('open', !narrow.matches);
    narrow.onchange = fit;
    fit();
  }

  /** Shows the schema as it is at `at`, and keeps it fresh. */
  async follow(api: Api, at: string | undefined): Promise<void> {
    const isSameDatabase = api === this.#source?.api;
    if (isSameDatabase && at === this.#source?.at) return;
    const signal = this.#following.start();
    this.#source = { api, at, signal };
    if (isSameDatabase) await pause(SETTLE_MS, signal);
    else this.#clear('Loading…');
    await repeat(REFRESH_MS, signal, async () => {
      const tables = await readTables(api, at, signal).catch(toApiError);
      if (signal.aborted) return;
      if (tables instanceof Error) return this.#clear('The schema cannot be read just now.');
      if (JSON.stringify(tables) === JSON.stringify(this.#tables)) return;
      this.#tables = tables;
      this.#render();
      this.#listener.tables(tables.filter(({ name }) => !isLitestreams(name)));
    });
  }

  stop(): void {
    this.#following.stop();
    this.#source = undefined;
  }

  #clear(note: string): void {
    this.#tables = undefined;
    byId('schema').replaceChildren();
    setText(this.#note, note);
  }

  #render(): void {
    if (!this.#tables) return;
    const wanted = this.#filter.value.trim().toLowerCase();
    const matches = ({ name }: { name: string }) => name.toLowerCase().includes(wanted);
    const listed = this.#tables.filter(({ name }) => wanted.includes('litestream') || !isLitestreams(name));
    const shown = listed.filter((table) => matches(table) || table.columns.some(matches));
    byId('schema').replaceChildren(...shown.map((table) => this.#item(table, shown.length <= FEW_TABLES)));
    const whyNone = listed.length > 0 ? 'Nothing matches.' : 'This database has no tables.';
    setText(this.#note, shown.length > 0 ? '' : whyNone);
  }

  #item({ name, kind, columns }: Table, fewShown: boolean): HTMLElement {
    const list = element('ul', {}, ...columns.map(columnItem));
    const badge = kind === 'table' ? [] : [element('small', {}, kind)];
    const summary = element('summary', {}, element('span', { title: name }, name), ...badge);
    const details = element('details', {}, summary, list);
    details.open = this.#opened.get(name) ?? (fewShown && kind === 'table');
    summary.onclick = () => void this.#opened.set(name, !details.open);
    details.ontoggle = () => details.open && kind !== 'table' && this.#fill(list, name);
    const preview = element('button', { class: 'quiet', 'aria-label': `Show rows of ${name}` }, 'Rows');
    preview.onclick = () => this.#listener.preview(name);
    return element('li', {}, details, preview);
  }

  async #fill(list: HTMLElement, table: string): Promise<void> {
    if (!this.#source) return;
    const { api, at, signal } = this.#source;
    const columns = await readColumns(api, table, at, signal).catch(toApiError);
    if (signal.aborted) return;
    if (columns instanceof Error) list.replaceChildren(element('li', { class: 'failed' }, columns.message));
    else list.replaceChildren(...columns.map(columnItem));
  }
}
