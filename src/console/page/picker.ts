// Chooses one database of a directory replica, by typing a part of its name.
import { listDatabases } from '../http/api.js';
import { toApiError } from '../http/request.js';
import { byId, element, setText } from './dom.js';
import { formatCount } from './format.js';

const MOST_SHOWN = 100;

export class Picker {
  readonly #dialog = byId<HTMLDialogElement>('picker');
  readonly #filter = byId<HTMLInputElement>('picker-filter');
  readonly #list = byId('picker-list');
  readonly #button = byId('picker-open');
  readonly #choose: (name: string) => void;
  #names: readonly string[];
  #shown: readonly string[] = [];
  #active = 0;

  constructor(names: readonly string[], choose: (name: string) => void) {
    this.#names = names;
    this.#choose = choose;
    this.#button.hidden = false;
    this.#button.onclick = () => this.open();
    this.#filter.oninput = () => this.#render();
    this.#filter.onkeydown = (event) => {
      if (event.key === 'ArrowDown') this.#activate(this.#active + 1);
      else if (event.key === 'ArrowUp') this.#activate(this.#active - 1);
      else if (event.key === 'Enter') this.#pick(this.#shown[this.#active]);
      else return;
      event.preventDefault();
    };
    this.#dialog.onclick = (event) => event.target === this.#dialog && this.#dialog.close();
  }

  show(name: string | undefined): void {
    setText(this.#button, name ?? 'Choose a database');
    this.#button.ariaLabel = name === undefined ? null : `Database: ${name}`;
  }

  /** Lists again each time, as new tenants appear while the page is open. */
  async open(): Promise<void> {
    this.#filter.value = '';
    this.#render();
    if (!this.#dialog.open) this.#dialog.showModal();
    const names = await listDatabases().catch(toApiError);
    if (names instanceof Error) return setText(byId('picker-note'), `This list may be old: ${names.message}`);
    if (!names || names.join('\n') === this.#names.join('\n')) return;
    this.#names = names;
    this.#render(this.#shown[this.#active]);
  }

  #render(keepActive?: string): void {
    const typed = this.#filter.value.trim();
    const matches = this.#names
      .filter((name) => name.toLowerCase().includes(typed.toLowerCase()))
      .sort((a, b) => Number(b === typed) - Number(a === typed));
    this.#shown = matches.slice(0, MOST_SHOWN);
    const options = this.#shown.map((name, index) => {
      const option = element('div', { role: 'option', id: `database-${index}` }, name);
      option.onclick = () => this.#pick(name);
      return option;
    });
    this.#list.replaceChildren(...options);
    this.#activate(keepActive === undefined ? 0 : this.#shown.indexOf(keepActive));
    const total = formatCount(this.#names.length, 'database');
    const note = options.length === this.#names.length ? total : `Showing ${options.length} of ${total}`;
    setText(byId('picker-note'), matches.length > MOST_SHOWN ? `${note}. Type to narrow the list.` : note);
  }

  #activate(index: number): void {
    this.#active = Math.max(0, Math.min(index, this.#shown.length - 1));
    for (const [place, option] of [...this.#list.children].entries()) {
      option.ariaSelected = String(place === this.#active);
    }
    const option = this.#list.children[this.#active];
    this.#filter.setAttribute('aria-activedescendant', option?.id ?? '');
    option?.scrollIntoView({ block: 'nearest' });
  }

  #pick(name: string | undefined): void {
    if (name === undefined) return;
    this.#dialog.close();
    this.#choose(name);
  }
}
