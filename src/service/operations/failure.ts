import type { LitetapError } from '../../base/errors.js';

/** SQLite quotes the SQL, however long. */
const LONGEST_MESSAGE = 2000;
/** The library's advice names its own methods. */
const STANDS_ALONE =
  'each query stands alone, so a transaction, temp table or setting would not last; use the libSQL protocol for those';

/** An error as a client sees it. */
export function failureOf({ code, message }: LitetapError) {
  return { code, message: code === 'NEEDS_CONNECTION' ? STANDS_ALONE : message.slice(0, LONGEST_MESSAGE) };
}

/** A client's text, short enough for a message. */
export function quote(text: unknown): string {
  return JSON.stringify(typeof text === 'object' && text !== null ? '…' : String(text).slice(0, 60));
}
