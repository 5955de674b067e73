import { signal } from '@preact/signals';
import type { DialogHTMLAttributes } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { awaitingToken, enterToken, savedToken } from '../http/token.js';
import { steps } from '../state/address.js';
import { api } from '../state/server.js';

/** Open for as long as it is drawn. */
export function Dialog(props: DialogHTMLAttributes) {
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    // Closing it gives the focus back.
    return () => dialog?.close();
  }, []);
  return <dialog ref={ref} {...props} />;
}

const opened = signal<{ title: string; text: string; isSelected: boolean } | undefined>(undefined);

function closeWhole(): void {
  opened.value = undefined;
}
// The text is of the page that it was opened on.
for (const change of [steps, api]) change.subscribe(closeWhole);

/** Opens text in a dialog. */
export function showWhole(title: string, text: string, isSelected = false): void {
  opened.value = { title, text, isSelected };
}

export function WholeText() {
  if (!opened.value) return null;
  const { title, text, isSelected } = opened.value;
  const select = (area: HTMLTextAreaElement | null) =>
    area?.setSelectionRange(0, isSelected ? text.length : 0);
  return (
    <Dialog id="value-dialog" aria-labelledby="value-title" onClose={closeWhole}>
      <h2 id="value-title">{title}</h2>
      <textarea id="value" readOnly aria-labelledby="value-title" value={text} ref={select} />
      <form method="dialog">
        <button type="submit">Close</button>
      </form>
    </Dialog>
  );
}

export function TokenDialog() {
  const input = useRef<HTMLInputElement>(null);
  if (awaitingToken.value.length === 0) return null;
  const submit = (event: Event) => {
    event.preventDefault();
    enterToken(input.current?.value ?? '');
  };
  // Nothing works without a token, so Escape leaves the dialog up.
  const reopen = (dialog: HTMLDialogElement) => dialog.isConnected && dialog.showModal();
  return (
    <Dialog aria-labelledby="token-title" onClose={(event) => reopen(event.currentTarget)}>
      <form id="token-form" onSubmit={submit}>
        <h2 id="token-title">This server needs a token</h2>
        <p class="muted">
          It is the server's <code>LITETAP_TOKEN</code>, or your role's. It is kept in this tab, and never put
          in a link.
        </p>
        <input
          ref={input}
          type="password"
          aria-label="Token"
          autocomplete="off"
          pattern="\s*[!-~]+\s*"
          required
        />
        {savedToken() !== undefined && (
          <p class="failed" role="alert">
            The server refused that token.
          </p>
        )}
        <button type="submit" class="primary">
          Connect
        </button>
      </form>
    </Dialog>
  );
}
