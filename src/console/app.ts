// Joins the page's parts. Its whole state is one `Link`: each control changes that, and the parts follow.
import { copyLink, showLink } from './address.js';
import { type Answer, Api, toApiError } from './api.js';
import { byId, setText } from './dom.js';
import { Editor } from './editor.js';
import { type Link, parseLink, toView } from './link.js';
import { repeat } from './pacing.js';
import { Picker } from './picker.js';
import { ResultPanel } from './result/panel.js';
import { type Activity, type Question, Runner } from './runner.js';
import { SchemaPanel } from './schema-panel.js';
import { clearStatus, showNewest, showNoStatus, showStatus } from './status-bar.js';
import { previewSql } from './tables.js';
import { pointOf, Timeline } from './timeline.js';

const STATUS_MS = 1000;
const HISTORY_MS = 10_000;
const ACTIVITIES = {
  idle: '',
  running: 'Running…',
  live: 'Following changes',
  reconnecting: 'Reconnecting…',
};

export class App {
  readonly #editor = new Editor(byId('editor'));
  readonly #result = new ResultPanel();
  readonly #timeline = new Timeline((at) => this.#travel(at));
  readonly #liveSwitch = byId<HTMLInputElement>('live');
  readonly #picker: Picker | undefined;
  readonly #schema = new SchemaPanel({
    tables: (tables) => this.#editor.completeFrom(tables),
    preview: (table) => {
      this.#editor.replace(previewSql(table));
      this.#change({ view: 'table' });
      this.#runEditor();
    },
  });
  readonly #runner = new Runner({
    answer: (answer, question) => this.#showAnswer(answer, question),
    failure: (error) => this.#result.showError(error),
    activity: (activity) => this.#showActivity(activity),
  });
  #link = parseLink('');
  #database: { name: string | undefined; api: Api; polling: AbortController } | undefined;

  constructor(databases: readonly string[] | null) {
    if (databases) this.#picker = new Picker(databases, (name) => this.#switchTo(name));
    this.#listen();
    this.#openAddress();
  }

  redraw(): void {
    this.#result.redraw();
  }

  #listen(): void {
    byId('skip').onclick = () => this.#editor.focus();
    byId('run').onclick = () => this.#runEditor();
    byId('cancel').onclick = () => this.#cancel();
    byId('share').onclick = () => copyLink(this.#link);
    byId('views').onchange = ({ target }) =>
      this.#change({ view: toView((target as HTMLInputElement).value) });
    this.#liveSwitch.onchange = () => {
      this.#change({ live: this.#liveSwitch.checked });
      if (this.#link.live) this.#runEditor();
      else this.#ask();
    };
    addEventListener('popstate', () => this.#openAddress());
    addEventListener('keydown', (event) => {
      if (document.querySelector('dialog[open]')) return;
      if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) {
        event.preventDefault();
        this.#runEditor();
      }
      if (event.key === 'Escape' && !event.defaultPrevented && !byId('cancel').hidden) this.#cancel();
    });
    // A browser allows six connections to a server, which live queries in hidden tabs would use up.
    document.onvisibilitychange = () => {
      if (!this.#link.live || this.#link.at) return;
      if (document.hidden) this.#runner.stop();
      else this.#ask();
    };
  }

  #openAddress(): void {
    const link = parseLink(location.hash);
    this.#editor.replace(link.sql);
    this.#change({ ...link, database: this.#picker && link.database });
    this.#ask();
    if (this.#database) this.#editor.focus();
    else void this.#picker?.open();
  }

  #switchTo(database: string): void {
    // One database's TXIDs mean nothing in another.
    this.#change({ database, at: undefined }, true);
    this.#ask();
    this.#editor.focus();
  }

  #runEditor(): void {
    this.#change({ sql: this.#editor.statement }, true);
    this.#ask();
  }

  #travel(at: string | undefined): void {
    this.#change({ at });
    this.#ask('travel');
  }

  #cancel(): void {
    this.#runner.stop();
    this.#result.showNotice('Cancelled', 'The query was stopped before it gave a result.');
    this.#editor.focus();
  }

  #change(changes: Partial<Link>, isStep = false): void {
    const link = { ...this.#link, ...changes };
    this.#link = link;
    showLink(link, isStep);
    this.#connect(link.database);
    this.#liveSwitch.checked = link.live;
    this.#liveSwitch.ariaChecked = String(link.live);
    if (changes.view) this.#result.setView(link.view);
    if ('at' in changes) this.#timeline.show(link.at);
    if (this.#database) void this.#schema.follow(this.#database.api, link.at);
  }

  #ask(how: 'run' | 'travel' = 'run'): void {
    const { sql, at, live } = this.#link;
    if (this.#database && sql) {
      this.#runner[how]({ api: this.#database.api, sql, at, live });
      return;
    }
    this.#runner.stop();
    if (this.#database)
      this.#result.showNotice(
        'Ask the replica something',
        'Write a query above, or choose Rows beside a table. Only the pages that it needs are fetched.',
      );
    else
      this.#result.showNotice(
        'Choose a database',
        'This replica holds many. The list is at the top of the page.',
      );
  }

  #showAnswer(answer: Answer, { sql, at }: Question): void {
    this.#result.showAnswer(answer, sql);
    if (at === undefined) showNewest(answer.txid);
    if (at === undefined || at !== this.#link.at) return;
    // "5 minutes ago" would be another state by the time that a link is opened.
    if (at !== pointOf(answer)) this.#change({ at: pointOf(answer) });
    this.#timeline.show(pointOf(answer), { txid: answer.txid, time: answer.time });
  }

  #showActivity(activity: Activity): void {
    const isPaused = activity === 'idle' && this.#link.live && this.#link.at !== undefined;
    document.body.dataset.activity = activity;
    byId('output').ariaBusy = String(activity === 'running');
    byId('cancel').hidden = activity !== 'running';
    // Announcing every live result would drown out everything else.
    byId('count').ariaLive = activity === 'live' ? 'off' : 'polite';
    setText(byId('activity'), isPaused ? 'Paused in the past' : ACTIVITIES[activity]);
  }

  #connect(name: string | undefined): void {
    this.#picker?.show(name);
    if (this.#database && this.#database.name === name) return;
    this.#database?.polling.abort();
    this.#database = undefined;
    document.title = name ? `${name} · litetap` : 'litetap';
    clearStatus();
    this.#timeline.setHistory([]);
    this.#result.setDatabaseSize(undefined);
    this.#result.showNotice('', '');
    if (this.#picker && name === undefined) return;
    this.#database = { name, api: new Api(name), polling: new AbortController() };
    this.#poll(this.#database.api, this.#database.polling.signal);
  }

  #poll(api: Api, signal: AbortSignal): void {
    void repeat(STATUS_MS, signal, async () => {
      const status = await api.status(signal).catch(toApiError);
      if (signal.aborted) return;
      if (status instanceof Error) return showNoStatus(status);
      showStatus(status);
      this.#result.setDatabaseSize(status.pageCount * status.pageSize);
    });
    void repeat(HISTORY_MS, signal, async () => {
      const points = await api.history(signal).catch(toApiError);
      if (signal.aborted) return;
      if (points instanceof Error) this.#timeline.setHistory([], 'The history cannot be read just now.');
      else this.#timeline.setHistory(points);
    });
  }
}
