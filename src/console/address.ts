// Keeps the address bar a link to what is shown.
import { byId, setText } from './dom.js';
import { formatLink, type Link } from './link.js';

/** Browsers limit how often the address may change, and a drag would pass that limit. */
const SETTLE_MS = 150;
const COPIED_MS = 1500;

let timer: ReturnType<typeof setTimeout> | undefined;

/** A `step` is one that the Back button undoes. */
export function showLink(link: Link, step: boolean): void {
  clearTimeout(timer);
  const hash = formatLink(link);
  if (hash === (location.hash || '#')) return;
  if (step) history.pushState(null, '', hash);
  else timer = setTimeout(() => history.replaceState(null, '', hash), SETTLE_MS);
}

export async function copyLink(link: Link): Promise<void> {
  const url = new URL(formatLink(link), location.origin + location.pathname).href;
  try {
    await navigator.clipboard.writeText(url);
  } catch {
    // There is no clipboard on a page served over plain HTTP from another machine.
    prompt('Copy this link', url);
    return;
  }
  setText(byId('share'), 'Link copied');
  setTimeout(() => setText(byId('share'), 'Copy link'), COPIED_MS);
}
