const CLOSERS: Readonly<Record<string, string>> = {
  "'": "'",
  '"': '"',
  '`': '`',
  '[': ']',
  '--': '\n',
  '/*': '*/',
};
const TRIGGER = /^(explain (query plan )?)?create (temp |temporary )?trigger /;
const LEADING_WORDS = 6;

export interface Script {
  /** Each without its semicolon. Text that holds only comments is not a statement. */
  readonly statements: string[];
  /** Whether the text ends after a semicolon, rather than inside a statement, quote or comment. */
  readonly isComplete: boolean;
}

/** Splits SQL where SQLite would: at semicolons outside quotes, comments and a trigger's body. */
export function splitStatements(sql: string): Script {
  const token = /--|\/\*|[\w$\u0080-\uffff]+|\S/g;
  const statements: string[] = [];
  let start = -1;
  let words: string[] = [];
  let recent = ['', ''];
  let isOpen = false;

  for (let match = token.exec(sql); match; match = token.exec(sql)) {
    const [text] = match;
    const closer = Object.hasOwn(CLOSERS, text) ? CLOSERS[text] : undefined;
    if (closer) {
      const end = sql.indexOf(closer, token.lastIndex);
      isOpen = end < 0 && text !== '--';
      token.lastIndex = end < 0 ? sql.length : end + closer.length;
      if (text.length === 2) continue;
    }
    const endsTrigger = recent[0] === ';' && recent[1]?.toLowerCase() === 'end';
    if (text === ';' && (endsTrigger || !TRIGGER.test(`${words.join(' ')} `))) {
      if (start >= 0) statements.push(sql.slice(start, match.index));
      [start, words, recent] = [-1, [], ['', '']];
      continue;
    }
    if (start < 0) start = match.index;
    if (words.length < LEADING_WORDS) words.push(text.toLowerCase());
    recent = [recent[1] ?? '', text];
  }
  if (start >= 0) statements.push(sql.slice(start));
  return { statements, isComplete: start < 0 && !isOpen };
}
