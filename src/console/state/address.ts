// The link is what the user has asked for. Each control changes it, and the page and the address bar follow.
import { batch, signal } from '@preact/signals';
import { formatLink, type Link, pageOf, parseLink } from './link.js';

/** Browsers limit how often the address may change, and a drag would pass that limit. */
const SETTLE_MS = 150;

export const link = signal(parseLink(location.hash));
/** Counts the steps, so that running the same query again asks again. */
export const steps = signal(0);

let timer: ReturnType<typeof setTimeout> | undefined;

function settle(): void {
  clearTimeout(timer);
  const hash = formatLink(link.peek());
  if (hash !== (location.hash || '#')) history.replaceState(null, '', hash);
}

/** Changes the link in place. */
export function note(changes: Partial<Link>): void {
  link.value = { ...link.peek(), ...changes };
  clearTimeout(timer);
  timer = setTimeout(settle, SETTLE_MS);
}

/** A step, which the Back button undoes. */
export function go(changes: Partial<Link>): void {
  // Back must return to what was last shown, even if the address had not caught up with it.
  settle();
  batch(() => {
    note({ compared: undefined, offset: undefined, row: undefined, ...changes });
    steps.value++;
  });
  const hash = formatLink(link.peek());
  if (hash !== (location.hash || '#')) history.pushState(null, '', hash);
}

/** A move along the timeline. On another page than What happened?, it ends the last comparison. */
export function travel(ends: Partial<Pick<Link, 'at' | 'from'>>): void {
  const ended = link.peek().page !== 'changes' && { from: undefined };
  note({ compared: undefined, offset: undefined, ...ends, ...ended });
}

export const currentUrl = () => new URL(formatLink(link.peek()), location.origin + location.pathname).href;

addEventListener('popstate', () => {
  const opened = parseLink(location.hash);
  // Another page's address does not hold the query, which stays in the editor.
  const { sql, text, parameters, sort, view, over, live } = pageOf(opened) === 'query' ? opened : link.value;
  batch(() => {
    note({ ...opened, sql, text, parameters, sort, view, over, live });
    steps.value++;
  });
});
