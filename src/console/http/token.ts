import { byId } from '../page/dom.js';
import { remembered } from '../page/storage.js';

// Servers behind one balancer share an origin, and must not be sent each other's tokens.
const token = remembered('sessionStorage', `litetap token ${location.pathname}`);
let asking: Promise<void> | undefined;

export const savedToken = token.get;

/** Resolves once a token has been entered. Requests that are refused together share one dialog. */
export function askForToken(): Promise<void> {
  asking ??= new Promise((resolve) => {
    const dialog = byId<HTMLDialogElement>('token-dialog');
    const input = byId<HTMLInputElement>('token');
    byId('token-refused').hidden = token.get() === undefined;
    // Nothing works without a token, so Escape leaves the dialog up.
    dialog.onclose = () => asking && !dialog.open && dialog.showModal();
    byId('token-form').onsubmit = (event) => {
      event.preventDefault();
      token.set(input.value.trim());
      input.value = '';
      asking = undefined;
      dialog.close();
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}
