// The console builds its page from elements and text nodes only, so no value is ever read as markup.
import type { Failure, Position } from '../http/replies.js';
import { formatTime, shortTxid } from './format.js';

/** An element of index.html. */
export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found as T;
}

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string> = {},
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, which keeps a selection in it and keeps screen readers quiet. */
export function setText(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

/** A TXID with its leading zeros faint. */
export function txidElement(txid: string): HTMLElement {
  const digits = shortTxid(txid);
  const zeros = element('span', { class: 'zeros' }, txid.slice(0, txid.length - digits.length));
  return element('span', { class: 'txid' }, zeros, digits);
}

export function positionElement({ txid, time }: Position): HTMLElement {
  return element('span', {}, 'TXID ', txidElement(txid), ` · ${formatTime(time)}`);
}

/** Shows `text`, and hides its place while there is none. */
export function setNote(target: HTMLElement, text: string): void {
  setText(target, text);
  target.hidden = text === '';
}

/** Leaves content that is already there alone, which keeps its scroll position and the focus. */
export function mount(parent: HTMLElement, content: HTMLElement): void {
  if (parent.firstChild !== content) parent.replaceChildren(content);
}

export function button(label: string, attributes: Record<string, string>, onClick: () => void): HTMLElement {
  const made = element('button', { type: 'button', ...attributes }, label);
  made.onclick = () => made.ariaDisabled === 'true' || onClick();
  return made;
}

export function errorElement({ code, message }: Failure): HTMLElement {
  const parts = [element('strong', {}, code), element('p', {}, message)];
  return element('div', { class: 'error', role: 'alert', tabindex: '0' }, ...parts);
}

/** What stands in the place of a result. */
export function notice(title: string, detail: string): HTMLElement {
  return element('div', { class: 'notice' }, element('strong', {}, title), element('p', {}, detail));
}
