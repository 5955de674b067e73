// The Query page: the schema, the editor and the result.
import type { Api } from '../http/api.js';
import type { Answer, Panel } from '../http/replies.js';
import { type Activity, Runner } from '../http/runner.js';
import { byId, setText } from '../page/dom.js';
import { copyOnClick } from '../page/hand-over.js';
import type { Link } from '../page/link.js';
import type { Cause, Host, Page } from '../page/page.js';
import { Editor } from './editor.js';
import { panelYaml } from './exports.js';
import { ParameterFields } from './parameter-fields.js';
import { bindings, withValues } from './parameters.js';
import { RecentQueries } from './recent.js';
import { ResultPanel } from './result-panel.js';
import { SchemaPanel } from './schema-panel.js';
import { previewSql } from './tables.js';

const ACTIVITIES = {
  idle: '',
  running: 'Running…',
  live: 'Following changes',
  reconnecting: 'Reconnecting…',
};

export class QueryPage implements Page {
  readonly #host: Host;
  readonly #parameters = new ParameterFields(() => this.#run());
  readonly #editor: Editor = new Editor(byId('editor'), () =>
    this.#parameters.showFor(this.#editor.statement),
  );
  readonly #result = new ResultPanel((view) => this.#host.note({ view }));
  readonly #liveSwitch = byId<HTMLInputElement>('live');
  readonly #recent = new RecentQueries((query) => this.#runInstead(query));
  readonly #schema = new SchemaPanel({
    tables: (tables) => this.#editor.completeFrom(tables),
    preview: (table) => this.#runInstead({ sql: previewSql(table), view: 'table' }),
  });
  readonly #runner = new Runner<Answer>({
    failure: (error) => this.#result.showError(error),
    activity: (activity) => this.#showActivity(activity),
  });

  constructor(host: Host) {
    this.#host = host;
    if (/Mac|iPhone|iPad/.test(navigator.userAgent)) setText(byId('run-keys'), '⌘ ↵');
    byId('run').onclick = () => this.#run();
    byId('cancel').onclick = () => this.#cancel();
    copyOnClick(byId('as-panel'), 'Panel copied', () => panelYaml(this.#asPanel()));
    this.#liveSwitch.onchange = () => {
      const live = this.#liveSwitch.checked;
      if (live) this.#run({ live });
      else host.go({ live });
    };
    addEventListener('keydown', (event) => {
      if (byId('query-page').hidden || document.querySelector('dialog[open]')) return;
      if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) {
        event.preventDefault();
        this.#run();
      }
      if (event.key === 'Escape' && !event.defaultPrevented && !byId('cancel').hidden) this.#cancel();
    });
  }

  /** Puts a query in the editor. Undo brings back what was there. */
  edit({ sql, parameters }: Pick<Link, 'sql' | 'parameters'>): void {
    this.#editor.replace(sql);
    this.#parameters.fill(parameters);
  }

  focus(): void {
    this.#editor.focus();
  }

  setDatabaseSize(bytes: number): void {
    this.#result.setDatabaseSize(bytes);
  }

  show(api: Api, { sql, parameters, at, view, live }: Link, cause: Cause): void {
    this.#liveSwitch.checked = live;
    this.#liveSwitch.ariaChecked = String(live);
    this.#result.setView(view);
    void this.#schema.follow(api, at);
    if (!sql) {
      this.#runner.stop();
      this.#result.showNotice(
        'Ask the replica something',
        'Write a query above, or choose Rows beside a table. Only the pages that it needs are fetched.',
      );
      return;
    }
    const statement = { sql, params: bindings(sql, parameters) };
    this.#runner[cause]({
      isPast: at !== undefined,
      ask: (signal) => api.query(statement, at, signal),
      follow: live ? (signal) => api.live(statement, signal) : undefined,
      show: (answer) => {
        this.#result.showAnswer(answer, sql);
        this.#host.arrived('at', at, answer);
      },
    });
  }

  stop(): void {
    this.#runner.stop();
    this.#schema.stop();
  }

  clear(): void {
    this.#result.setDatabaseSize(undefined);
    this.#result.showNotice('', '');
  }

  redraw(): void {
    this.#result.redraw();
  }

  #run(changes: Partial<Link> = {}): void {
    this.#host.go({ ...changes, sql: this.#editor.statement, parameters: this.#parameters.typed });
    if (this.#host.link().sql) this.#recent.add(this.#host.link());
  }

  #runInstead(query: Pick<Link, 'sql' | 'parameters' | 'view'>): void {
    this.edit(query);
    this.#run({ view: query.view });
  }

  #cancel(): void {
    this.#runner.stop();
    this.#result.showNotice('Cancelled', 'The query was stopped before it gave a result.');
    this.#editor.focus();
  }

  #asPanel(): Panel {
    const sql = this.#editor.statement;
    const answer = this.#result.answerTo(sql);
    const isNumber = answer?.rows.length === 1 && answer.columns.length === 1;
    return {
      title: answer?.columns.at(-1) ?? 'Untitled',
      sql: withValues(sql, this.#parameters.typed),
      view: isNumber ? 'number' : this.#host.link().view,
    };
  }

  #showActivity(activity: Activity): void {
    const { live, at } = this.#host.link();
    const isPaused = activity === 'idle' && live && at !== undefined;
    document.body.dataset.activity = activity;
    byId('output').ariaBusy = String(activity === 'running');
    byId('cancel').hidden = activity !== 'running';
    // Announcing every live result would drown out everything else.
    byId('count').ariaLive = activity === 'live' ? 'off' : 'polite';
    setText(byId('activity'), isPaused ? 'Paused in the past' : ACTIVITIES[activity]);
  }
}
