/** What could move a terminal's cursor, change its state or reorder its text, and lone surrogates, which it cannot show. */
const UNSAFE = /[\p{Cc}\p{Cs}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const NAMES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

const unicodeEscape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Text that stays on one line and cannot control a terminal. */
export function escapeLine(text: string): string {
  return text.replace(UNSAFE, (character) => NAMES[character] ?? unicodeEscape(character));
}

/** As `escapeLine`, but keeps line breaks and tabs. */
export function escapeLines(text: string): string {
  return text
    .replaceAll('\r\n', '\n')
    .replace(UNSAFE, (character) => ('\n\t'.includes(character) ? character : escapeLine(character)));
}

/** JSON with the same meaning that is safe on a terminal: `JSON.stringify` lets some controls through. */
export function escapeJson(json: string): string {
  return json.replace(UNSAFE, (character) => (character === '\n' ? character : unicodeEscape(character)));
}
