// A field for each parameter of the statement in the editor.
import { byId, element, setText } from '../page/dom.js';
import type { TypedParameters } from '../page/link.js';
import { kindOf } from '../result/values.js';
import { parametersOf, parseValue } from './parameters.js';

export class ParameterFields {
  readonly #root = byId('parameters');
  readonly #run: () => void;
  /** Outlives the fields, so that a value is still there when its parameter is typed again. */
  #typed: Record<string, string> = {};
  #names: string[] = [];

  constructor(run: () => void) {
    this.#run = run;
  }

  get typed(): TypedParameters {
    return Object.fromEntries(this.#names.map((name) => [name, this.#typed[name] ?? '']));
  }

  fill(typed: TypedParameters = {}): void {
    this.#typed = { ...typed };
    this.#render();
  }

  showFor(sql: string): void {
    const names = [...parametersOf(sql).keys()];
    if (names.join() === this.#names.join()) return;
    this.#names = names;
    this.#render();
  }

  #render(): void {
    this.#root.hidden = this.#names.length === 0;
    this.#root.replaceChildren(...this.#names.map((name, index) => this.#field(name, `parameter-${index}`)));
  }

  #field(name: string, id: string): HTMLElement {
    const kind = element('small', { id: `${id}-kind` });
    const attributes = { id, placeholder: 'NULL', autocomplete: 'off', 'aria-describedby': kind.id };
    const input = element('input', { ...attributes, spellcheck: 'false', value: this.#typed[name] ?? '' });
    const showKind = () => setText(kind, kindOf(parseValue(input.value)));
    input.oninput = () => {
      this.#typed[name] = input.value;
      showKind();
    };
    input.onkeydown = ({ key, ctrlKey, metaKey, isComposing }) => {
      if (key === 'Enter' && !ctrlKey && !metaKey && !isComposing) this.#run();
    };
    showKind();
    return element('span', {}, element('label', { for: id }, name), input, kind);
  }
}
