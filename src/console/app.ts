// Joins the page's parts. Its whole state is one `Link`: each control changes that, and the parts follow.
import { BackupPage } from './backup/backup-page.js';
import { ChangesPage } from './changes/changes-page.js';
import { DashboardPage } from './dashboard/dashboard-page.js';
import { Api } from './http/api.js';
import { Latest, repeat } from './http/pacing.js';
import type { Dashboard, Position, Warned } from './http/replies.js';
import { toApiError } from './http/request.js';
import { showLink, urlOf } from './page/address.js';
import { byId } from './page/dom.js';
import { copyOnClick } from './page/hand-over.js';
import { type Link, type PageName, pageOf, parseLink, pointOf } from './page/link.js';
import { Navigation } from './page/navigation.js';
import type { Cause, Host, Page } from './page/page.js';
import { Picker } from './page/picker.js';
import { clearStatus, showIfNewer, showNoStatus, showStatus } from './page/status-bar.js';
import { QueryPage } from './query/query-page.js';
import { Timeline } from './timeline/timeline.js';

const STATUS_MS = 1000;
const HISTORY_MS = 10_000;

export class App implements Host {
  readonly #timeline = new Timeline((ends) => this.#travel(ends));
  readonly #query = new QueryPage(this);
  readonly #pages: Record<PageName, Page>;
  readonly #navigation: Navigation;
  readonly #picker: Picker | undefined;
  readonly #polling = new Latest();
  readonly #locating = new Latest();
  #link = parseLink('');
  #database: { name: string | undefined; api: Api } | undefined;

  constructor(databases: readonly string[] | null, dashboards: readonly Dashboard[]) {
    this.#pages = {
      query: this.#query,
      dashboard: new DashboardPage(this, dashboards),
      changes: new ChangesPage(this),
      backup: new BackupPage(this),
    };
    this.#navigation = new Navigation(dashboards, (to) => this.go(to));
    if (databases) this.#picker = new Picker(databases, (name) => this.#switchTo(name));
    byId('skip').onclick = () => this.#focus();
    copyOnClick(byId('share'), 'Link copied', () => urlOf(this.#link));
    addEventListener('popstate', () => this.#openAddress());
    // A browser allows six connections to a server, which live queries in hidden tabs would use up.
    document.onvisibilitychange = () => {
      const page = pageOf(this.#link);
      if (this.#link.at || !(page === 'dashboard' || (page === 'query' && this.#link.live))) return;
      if (document.hidden) this.#pages[page].stop();
      else this.#show({}, 'run', false);
    };
    this.#openAddress();
  }

  link(): Link {
    return this.#link;
  }

  go(changes: Partial<Link>): void {
    const isFromElsewhere = changes.sql !== undefined && pageOf(this.#link) !== 'query';
    const focused = document.activeElement;
    this.#show(changes, 'run', true);
    if (isFromElsewhere) this.#query.edit(this.#link);
    if (focused?.closest('.page[hidden]')) this.#focus();
  }

  note(changes: Partial<Link>, isStep = false): void {
    this.#link = { ...this.#link, ...changes };
    showLink(this.#link, isStep);
    this.#navigation.show(this.#link);
    this.#timeline.show(this.#link, this.#link.page === 'changes');
  }

  arrived(field: 'at' | 'from', asked: string | undefined, reply: Position & Warned): void {
    if (asked !== this.#link[field]) return;
    if (reply.warnings) this.#timeline.warn(reply.warnings);
    if (field === 'at' && asked === undefined) {
      showIfNewer(reply.txid);
    } else {
      this.#timeline.setFound(field, reply);
      // "5 minutes ago" would be another state by the time that a link is opened.
      this.note({ [field]: pointOf(reply) });
    }
  }

  redraw(): void {
    this.#pages[pageOf(this.#link)].redraw?.();
  }

  #openAddress(): void {
    const link = parseLink(location.hash);
    const { sql, parameters, view, live } = pageOf(link) === 'query' ? link : this.#link;
    if (pageOf(link) === 'query') this.#query.edit(link);
    this.#show(
      { ...link, sql, parameters, view, live, database: this.#picker && link.database },
      'run',
      false,
    );
    if (!this.#database) void this.#picker?.open();
    else if (pageOf(link) === 'query') this.#query.focus();
  }

  #switchTo(database: string): void {
    // One database's TXIDs mean nothing in another.
    this.go({ database, at: undefined, from: undefined });
    this.#focus();
  }

  #travel(ends: Partial<Link>): void {
    // A move on another page ends the last comparison.
    this.#show(this.#link.page === 'changes' ? ends : { ...ends, from: undefined }, 'travel', false);
  }

  #focus(): void {
    if (pageOf(this.#link) === 'query') this.#query.focus();
    else byId('main').focus();
  }

  #show(changes: Partial<Link>, cause: Cause, isStep: boolean): void {
    if ('at' in changes || 'from' in changes) this.#timeline.warn([]);
    this.note(changes, isStep);
    this.#connect(this.#link.database);
    const api = this.#database?.api;
    const current = api && pageOf(this.#link);
    byId('no-database').hidden = api !== undefined;
    byId('timeline').hidden = !current || current === 'backup';
    for (const [name, page] of Object.entries(this.#pages)) {
      byId(`${name}-page`).hidden = name !== current;
      if (name !== current) page.stop();
    }
    if (!api || !current) return;
    this.#pages[current].show(api, this.#link, cause);
    if (current === 'query' && !this.#link.sql) void this.#locate(api, this.#link.at);
  }

  /** With no query to answer, a typed time is still looked up, so that the timeline goes there. */
  async #locate(api: Api, at: string | undefined): Promise<void> {
    if (at === undefined || /^txid:[\da-f]{16}$/.test(at)) return;
    const signal = this.#locating.start();
    const answer = await api.query({ sql: 'select 1' }, at, signal).catch(toApiError);
    if (signal.aborted || api !== this.#database?.api || at !== this.#link.at) return;
    if (answer instanceof Error) this.#timeline.warn([answer.message]);
    else this.arrived('at', at, answer);
  }

  #connect(name: string | undefined): void {
    this.#picker?.show(name);
    if (this.#database && this.#database.name === name) return;
    const signal = this.#polling.start();
    this.#database = undefined;
    document.title = name ? `${name} · litetap` : 'litetap';
    clearStatus();
    this.#timeline.clear();
    for (const page of Object.values(this.#pages)) page.clear();
    if (this.#picker && name === undefined) return;
    this.#database = { name, api: new Api(name, () => this.#timeline.zone.chosen) };
    this.#poll(this.#database.api, signal);
  }

  #poll(api: Api, signal: AbortSignal): void {
    void repeat(STATUS_MS, signal, async () => {
      const status = await api.status(signal).catch(toApiError);
      if (signal.aborted) return;
      if (status instanceof Error) return showNoStatus(status);
      showStatus(status);
      this.#timeline.zone.setServerZone(status.timeZone);
      this.#query.setDatabaseSize(status.pageCount * status.pageSize);
    });
    void repeat(HISTORY_MS, signal, async () => {
      const points = await api.history(signal).catch(toApiError);
      if (signal.aborted) return;
      if (points instanceof Error) this.#timeline.setHistory([], 'The history cannot be read just now.');
      else this.#timeline.setHistory(points);
    });
  }
}
