// The queries that were last run from this browser, kept as links.
import { button, byId, element } from '../page/dom.js';
import { formatLink, type Link, parseLink } from '../page/link.js';
import { remembered } from '../page/storage.js';

const MOST_KEPT = 30;

type Query = Pick<Link, 'sql' | 'parameters' | 'view'>;

export class RecentQueries {
  readonly #dialog = byId<HTMLDialogElement>('recent-dialog');
  readonly #kept = remembered('localStorage', `litetap recent ${location.pathname}`);
  readonly #choose: (query: Query) => void;

  constructor(choose: (query: Query) => void) {
    this.#choose = choose;
    byId('recent-open').onclick = () => {
      this.#render();
      this.#dialog.showModal();
    };
    byId('recent-clear').onclick = () => {
      this.#kept.set('');
      this.#render();
    };
  }

  add({ sql, parameters, view }: Query): void {
    const link = formatLink({ ...parseLink(''), sql, parameters, view });
    const others = this.#links().filter((other) => parseLink(other).sql !== sql);
    this.#kept.set([link, ...others].slice(0, MOST_KEPT).join('\n'));
  }

  #links(): string[] {
    return this.#kept.get()?.split('\n').filter(Boolean) ?? [];
  }

  #render(): void {
    const items = this.#links().map((link) => {
      const { sql, parameters, view } = parseLink(link);
      const choose = () => {
        this.#dialog.close();
        this.#choose({ sql, parameters, view });
      };
      return element('li', {}, button(sql.replace(/\s+/g, ' '), { title: sql }, choose));
    });
    byId('recent').replaceChildren(...items);
    byId('recent-none').hidden = items.length > 0;
  }
}
