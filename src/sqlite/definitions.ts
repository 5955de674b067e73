// What the `CREATE` statements in `sqlite_schema` say, where no pragma tells.
import { keywordOf, type Token, tokenize, tokenizeWithComments, unquoted } from './lexer.js';
import { foldName } from './quoting.js';

/** A statement, cut at its first pair of parentheses. */
export interface Outline {
  readonly head: Token[];
  /** What the commas inside them separate: a table's columns and constraints, or a module's arguments. */
  readonly items: Token[][];
  readonly tail: Token[];
}

export function outline(sql: string): Outline {
  const found: Outline = { head: [], items: [], tail: [] };
  let depth = 0;
  for (const token of tokenize(sql)) {
    const symbol = token.kind === 'symbol' ? token.text : '';
    if (depth === 0 && found.items.length > 0) found.tail.push(token);
    else if ((symbol === '(' && depth++ === 0) || (symbol === ',' && depth === 1)) found.items.push([]);
    else if (symbol !== ')' || --depth > 0) (found.items.at(-1) ?? found.head).push(token);
  }
  return found;
}

/** The module in a virtual table's `CREATE` statement, in lower case. Empty for any other statement. */
export function moduleOf(sql: string): string {
  const [, second, , , using, module] = tokenize(sql);
  return keywordOf(second) === 'virtual' && keywordOf(using) === 'using' && module
    ? foldName(unquoted(module))
    : '';
}

/** The value of a virtual table's argument `name = value`. */
export function moduleOption(sql: string, name: string): string | undefined {
  const item = outline(sql).items.find(([key, equals]) => keywordOf(key) === name && equals?.text === '=');
  return item && (item[2] ? unquoted(item[2]) : '');
}

/** A full-text table's `content` option: another table's name, empty for none, or undefined for its own. */
export function contentOption(sql: string): string | undefined {
  return moduleOption(sql, 'content');
}

/** With its semicolon. A definition may end in an open comment, which would swallow that and all after it. */
export function terminated(sql: string): string {
  const last = [...tokenizeWithComments(sql)].at(-1);
  if (last?.kind !== 'comment') return `${sql};`;
  if (last.isUnclosed) return `${sql} */;`;
  return last.text.startsWith('--') && !last.text.endsWith('\n') ? `${sql}\n;` : `${sql};`;
}
