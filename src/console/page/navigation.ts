// The row of links to the pages. They are real links, so each can open in a new tab.
import type { Dashboard } from '../http/replies.js';
import { byId, element } from './dom.js';
import { formatLink, type Link, pageOf } from './link.js';

type Destination = Pick<Link, 'page' | 'dashboard'>;

/** Makes a plain click on a link call `go`, which keeps what the address does not hold. */
function onPlainClick(anchor: HTMLElement, go: () => void): void {
  anchor.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    go();
  };
}

/** Someone who is looking at the past, and asks what happened, means since then. */
function changesFor(link: Link, to: Destination): Partial<Link> {
  const isNewComparison = to.page === 'changes' && link.page !== 'changes' && link.from === undefined;
  return isNewComparison ? { ...to, from: link.at, at: undefined } : to;
}

export class Navigation {
  readonly #tabs: { anchor: HTMLAnchorElement; to: Destination }[];
  readonly #go: (changes: Partial<Link>) => void;

  constructor(dashboards: readonly Dashboard[], go: (changes: Partial<Link>) => void) {
    const tab = (title: string, { page, dashboard }: Destination) => ({
      anchor: element('a', {}, title),
      to: { page, dashboard },
    });
    this.#go = go;
    this.#tabs = [
      ...dashboards.map(({ name, title }) => tab(title, { dashboard: name })),
      tab('Query', {}),
      tab('What happened?', { page: 'changes' }),
      tab('Backup', { page: 'backup' }),
    ];
    byId('tabs').replaceChildren(...this.#tabs.map(({ anchor }) => anchor));
  }

  show(link: Link): void {
    for (const { anchor, to } of this.#tabs) {
      const changes = changesFor(link, to);
      anchor.href = formatLink({ ...link, ...changes });
      onPlainClick(anchor, () => this.#go(changes));
      const isCurrent = link.page ? to.page === link.page : !to.page && to.dashboard === link.dashboard;
      anchor.ariaCurrent = isCurrent ? 'page' : null;
    }
    document.body.dataset.page = pageOf(link);
  }
}
