/** `word` is a keyword or a bare name, `name` a quoted one, and `symbol` a single character. */
export type TokenKind = 'word' | 'name' | 'string' | 'blob' | 'number' | 'parameter' | 'symbol' | 'comment';

export interface Token {
  readonly kind: TokenKind;
  /** As it is written. */
  readonly text: string;
  readonly start: number;
  readonly end: number;
  /** Whether the SQL ends inside this quote or block comment. */
  readonly isUnclosed: boolean;
}

const ENCLOSED = new Map<string, readonly [TokenKind, string]>([
  ["'", ['string', "'"]],
  ["x'", ['blob', "'"]],
  ["X'", ['blob', "'"]],
  ['"', ['name', '"']],
  ['`', ['name', '`']],
  ['[', ['name', ']']],
  ['--', ['comment', '\n']],
  ['/*', ['comment', '*/']],
]);

// SQLite takes every character past ASCII for a letter, except a byte order mark between tokens.
const LETTER = String.raw`[\w$\u0080-\uffff]`;
const NUMBER = String.raw`(?:\d[\d_]*(?:\.[\d_]*)?|\.\d[\d_]*)(?:[eE][+-]\d)?${LETTER}*`;
const TOKEN = new RegExp(
  String.raw`[xX]'|--|/\*|(${NUMBER})|(\?\d*|[:@$#]${LETTER}+)|((?!\ufeff)${LETTER}+)|[^ \t\n\v\f\r\ufeff]`,
  'g',
);

/** SQL as SQLite's tokenizer sees it, comments included. Any text gives tokens, in time that is linear in its length. */
export function* tokenizeWithComments(sql: string): Generator<Token, void> {
  const pattern = new RegExp(TOKEN);
  for (let match = pattern.exec(sql); match; match = pattern.exec(sql)) {
    const [text, number, parameter, word] = match;
    const start = match.index;
    const enclosed = ENCLOSED.get(text);
    if (!enclosed) {
      const kind = number ? 'number' : parameter ? 'parameter' : word ? 'word' : 'symbol';
      yield { kind, text, start, end: pattern.lastIndex, isUnclosed: false };
      continue;
    }
    const [kind, closer] = enclosed;
    let at = sql.indexOf(closer, pattern.lastIndex);
    // A doubled quote stands for itself.
    while (at >= 0 && closer === text && sql[at + 1] === closer) at = sql.indexOf(closer, at + 2);
    const end = at < 0 ? sql.length : at + closer.length;
    pattern.lastIndex = end;
    yield { kind, text: sql.slice(start, end), start, end, isUnclosed: at < 0 && text !== '--' };
  }
}

export function* tokenize(sql: string): Generator<Token, void> {
  for (const token of tokenizeWithComments(sql)) if (token.kind !== 'comment') yield token;
}

/** A bare word in lower case, to compare with a keyword. Any other token gives undefined. */
export function keywordOf(token: Token | undefined): string | undefined {
  return token?.kind === 'word' ? token.text.replace(/[A-Z]+/g, (upper) => upper.toLowerCase()) : undefined;
}

/** What a name or a string says, without its quotes. */
export function unquoted({ kind, text, isUnclosed }: Pick<Token, 'kind' | 'text' | 'isUnclosed'>): string {
  if (kind !== 'name' && kind !== 'string') return text;
  const quote = text.charAt(0);
  const inside = text.slice(1, isUnclosed ? undefined : -1);
  return quote === '[' ? inside : inside.replaceAll(quote + quote, quote);
}

/** A value that a user typed. For a blob, `text` is its hex digits. */
export interface TypedValue {
  readonly kind: 'null' | 'integer' | 'real' | 'blob' | 'text';
  readonly text: string;
}

/** As a SQL literal if it is one, and else as text. 007 and 12e4 are more likely codes than numbers. */
export function readTyped(text: string): TypedValue {
  if (/^null$/i.test(text)) return { kind: 'null', text };
  if (/^-?(0|[1-9]\d*)$/.test(text)) return { kind: 'integer', text };
  if (/^-?(0|[1-9]\d*)?\.\d+(e[+-]?\d+)?$/i.test(text)) return { kind: 'real', text };
  if (/^x'([\da-f]{2})*'$/i.test(text)) return { kind: 'blob', text: text.slice(2, -1) };
  const isQuoted = /^'.*'$/s.test(text);
  return { kind: 'text', text: isQuoted ? unquoted({ kind: 'string', text, isUnclosed: false }) : text };
}
