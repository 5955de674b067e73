// SQL pasted from a web page or a word processor has characters that SQLite takes for letters.
import { hasCode, LitetapError, messageOf } from '../../base/errors.js';
import { tokenize } from '../../sqlite/lexer.js';

const LOOKALIKE = /([\u00a0\u2000-\u200b\u202f\u3000])|[\u2018\u2019\u201c\u201d]/;

/** Adds the likely cause to SQLite's complaint, in which it cannot be seen. */
export function blameLookalike(cause: unknown, sql: string): unknown {
  const match = hasCode(cause, 'SQL_ERROR') && LOOKALIKE.exec(unquotedPart(sql));
  if (!match) return cause;
  const code = match[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  const hint = `the SQL has U+${code}, which looks like a ${match[1] ? 'space' : 'quote'} but is not one`;
  return new LitetapError('SQL_ERROR', `${messageOf(cause)}; ${hint}`, { cause });
}

function unquotedPart(sql: string): string {
  return Array.from(tokenize(sql), ({ kind, text }) =>
    kind === 'string' || kind === 'name' ? '' : text,
  ).join(' ');
}
