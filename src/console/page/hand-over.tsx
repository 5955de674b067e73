// Gives the user something to keep: on the clipboard, or as a file.
import { useState } from 'preact/hooks';
import { database } from '../state/server.js';
import { showWhole } from './dialogs.js';
import { readableName } from './format.js';
import { Quiet } from './parts.js';

const COPIED_MS = 1500;
/** Long enough for the browser to have started on the file. */
const DOWNLOAD_MS = 60_000;

interface CopyProps {
  readonly label: string;
  /** Said for a moment after copying. */
  readonly done: string;
  readonly title?: string;
  text(): string;
}

export function CopyButton({ label, done, title, text }: CopyProps) {
  const [isDone, setDone] = useState(false);
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(text());
    } catch {
      // There is no clipboard on a page served over plain HTTP from another machine.
      return showWhole('Copy this', text(), true);
    }
    setDone(true);
    setTimeout(setDone, COPIED_MS, false);
  };
  return (
    <Quiet aria-live="polite" title={title} onClick={copy}>
      {isDone ? done : label}
    </Quiet>
  );
}

/** Gives the file's name: `parts`, after the database's name in a directory. */
export function download(parts: readonly (string | undefined)[], extension: string, content: Blob): string {
  const words = [database.value && readableName(database.value).replace(/\.\w+$/, ''), ...parts];
  const name = `${words.flatMap((word) => word?.replace(/[^\p{L}\p{N}_-]+/gu, '_') ?? []).join('-')}.${extension}`;
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
  return name;
}
