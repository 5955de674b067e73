// Everything here goes to stderr, so that stdout holds only results.
import { messageOf } from '../base/errors.js';
import { environment } from '../base/log.js';
import { escapeLine } from '../output/escape.js';

const LONGEST_MESSAGE = 2000;

/** One line, whatever `text` holds. */
export function note(text: string): void {
  const shown = text.length > LONGEST_MESSAGE ? `${text.slice(0, LONGEST_MESSAGE)}…` : text;
  process.stderr.write(`${escapeLine(shown)}\n`);
}

export function warn(text: string): void {
  note(`litetap: warning: ${text}`);
}

/** `subject` says which of several things failed. */
export function printError(error: unknown, subject?: string): void {
  note(`litetap: ${subject === undefined ? '' : `${subject}: `}${messageOf(error)}`);
  if (error instanceof Error && /^(debug|trace)$/i.test(environment('LITESTREAM_LOG_LEVEL') ?? '')) {
    console.error(error.stack);
  }
}
