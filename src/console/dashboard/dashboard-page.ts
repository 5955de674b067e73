// A dashboard. One reply holds all of its panels, so they always show one state.
import type { Api } from '../http/api.js';
import type { Dashboard, DashboardAnswer, Failure, Panel, Position } from '../http/replies.js';
import { type Activity, Runner } from '../http/runner.js';
import { button, byId, element, errorElement, positionElement, setText } from '../page/dom.js';
import { type Link, pointOf, toView } from '../page/link.js';
import type { Cause, Host, Page } from '../page/page.js';
import { ResultView } from '../result/result-view.js';

const ACTIVITIES = { idle: '', running: 'Running…', live: 'Live', reconnecting: 'Reconnecting…' };

export class DashboardPage implements Page {
  readonly #host: Host;
  readonly #dashboards: readonly Dashboard[];
  readonly #grid = byId('panels');
  readonly #runner = new Runner<DashboardAnswer>({
    failure: (error) => this.#showError(error),
    activity: (activity) => this.#showActivity(activity),
  });
  #built: { dashboard: Dashboard; views: ResultView[] } | undefined;
  #position: Position | undefined;

  constructor(host: Host, dashboards: readonly Dashboard[]) {
    this.#host = host;
    this.#dashboards = dashboards;
    byId('pause').onclick = () =>
      host.go({ at: !host.link().at && this.#position ? pointOf(this.#position) : undefined });
  }

  show(api: Api, { dashboard: name = '', at }: Link, cause: Cause): void {
    const dashboard = this.#dashboards.find((each) => each.name === name);
    setText(byId('dashboard-title'), dashboard?.title ?? name);
    setText(byId('pause'), at ? 'Go live' : 'Pause');
    if (!dashboard) {
      this.#runner.stop();
      const message = `This server has no dashboard "${name}". litetap serve --dashboard FILE adds one.`;
      this.#showError({ code: 'NOT_FOUND', message });
      return;
    }
    if (dashboard !== this.#built?.dashboard) this.#build(dashboard);
    this.#runner[cause]({
      isPast: at !== undefined,
      ask: (signal) => api.dashboard(name, at, signal),
      follow: (signal) => api.liveDashboard(name, signal),
      show: (answer) => {
        this.#showAnswer(dashboard, answer);
        this.#host.arrived('at', at, answer);
      },
    });
  }

  stop(): void {
    this.#runner.stop();
  }

  clear(): void {
    this.#built = undefined;
    this.#showPosition(undefined);
    this.#grid.replaceChildren();
  }

  redraw(): void {
    for (const view of this.#built?.views ?? []) view.redraw();
  }

  /** Numbers that follow one another share a row of tiles, and so do the larger panels. */
  #build(dashboard: Dashboard): ResultView[] {
    const groups: HTMLElement[] = [];
    const views = dashboard.panels.map((panel, index) => {
      const size = panel.view === 'number' ? 'tiles' : 'large';
      if (groups.at(-1)?.className !== size) groups.push(element('div', { class: size }));
      const { card, view } = this.#panel(panel, panel.title || `Panel ${index + 1}`);
      groups.at(-1)?.append(card);
      return view;
    });
    this.#showPosition(undefined);
    this.#grid.replaceChildren(...groups);
    this.#built = { dashboard, views };
    return views;
  }

  #panel({ sql, view: kind }: Panel, title: string) {
    const query = { dashboard: undefined, sql, parameters: undefined, view: toView(kind) };
    const label = { class: 'quiet', 'aria-label': `SQL of ${title}`, title: 'Open as a query' };
    const open = button('SQL', label, () => this.#host.go(query));
    const heading = element('h3', {}, title);
    const card = element(
      'article',
      { class: `panel card${kind === 'line' || kind === 'bars' ? ' charted' : ''}` },
      element('div', { class: 'bar' }, heading, open),
    );
    const view = new ResultView(card, title);
    heading.after(view.pager);
    return { card, view };
  }

  #showAnswer(dashboard: Dashboard, answer: DashboardAnswer): void {
    // The server may have been started again with another file.
    if (answer.panels.length !== dashboard.panels.length) {
      this.#showError({ code: 'CHANGED', message: 'The dashboard has changed. Reload the page.' });
      return;
    }
    const views = this.#built?.views ?? this.#build(dashboard);
    this.#showPosition(answer);
    for (const [index, result] of answer.panels.entries()) {
      if ('error' in result) views[index]?.showError(result.error);
      else views[index]?.show(result, dashboard.panels[index]?.view ?? 'table', true);
    }
  }

  /** The panels go, so that they cannot be taken for those of the chosen time. */
  #showError(failure: Failure): void {
    this.clear();
    this.#grid.append(errorElement(failure));
  }

  #showPosition(position: Position | undefined): void {
    this.#position = position;
    byId('dashboard-position').replaceChildren(position ? positionElement(position) : '');
  }

  #showActivity(activity: Activity): void {
    this.#grid.ariaBusy = String(activity === 'running');
    byId('dashboard-activity').dataset.activity = activity;
    setText(byId('dashboard-activity'), ACTIVITIES[activity]);
  }
}
