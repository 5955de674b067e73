// Keeps the address bar a link to what is shown.
import { formatLink, type Link } from './link.js';

/** Browsers limit how often the address may change, and a drag would pass that limit. */
const SETTLE_MS = 150;

let timer: ReturnType<typeof setTimeout> | undefined;
let pending: string | undefined;

function settle(): void {
  if (pending !== undefined) history.replaceState(null, '', pending);
  pending = undefined;
}

/** A `step` is one that the Back button undoes. */
export function showLink(link: Link, step: boolean): void {
  clearTimeout(timer);
  // Back must return to what was last shown, even if the address had not caught up with it.
  if (step) settle();
  pending = undefined;
  const hash = formatLink(link);
  if (hash === (location.hash || '#')) return;
  if (step) history.pushState(null, '', hash);
  else [pending, timer] = [hash, setTimeout(settle, SETTLE_MS)];
}

export function urlOf(link: Link): string {
  return new URL(formatLink(link), location.origin + location.pathname).href;
}
