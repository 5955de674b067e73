// Gives the user something to keep: on the clipboard, or as a file.
import { byId, element, setText } from './dom.js';

const COPIED_MS = 1500;
/** Long enough for the browser to have started on the file. */
const DOWNLOAD_MS = 60_000;

/** Makes a button copy text, and say `done` for a moment. */
export function copyOnClick(button: HTMLElement, done: string, textOf: () => string): void {
  const label = button.textContent ?? '';
  button.onclick = async () => {
    const text = textOf();
    try {
      await navigator.clipboard.writeText(text);
    } catch {
      // There is no clipboard on a page served over plain HTTP from another machine.
      return showWhole('Copy this', text, true);
    }
    setText(button, done);
    setTimeout(() => setText(button, label), COPIED_MS);
  };
}

/** Opens text in a dialog. */
export function showWhole(title: string, text: string, isSelected = false): void {
  setText(byId('value-title'), title);
  const area = byId<HTMLTextAreaElement>('value');
  area.value = text;
  area.setSelectionRange(0, isSelected ? text.length : 0);
  byId<HTMLDialogElement>('value-dialog').showModal();
}

export function download(name: string, content: Blob): void {
  const href = URL.createObjectURL(content);
  element('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
}
