// What the `CREATE` statements in `sqlite_schema` say, where no pragma tells.
import { keywordOf, tokenize, tokenizeWithComments, unquoted } from './lexer.js';
import { foldName } from './quoting.js';
import { type Item, itemsOf, split } from './schema/syntax.js';

/** What the commas in a virtual table's `CREATE` statement separate. */
export function moduleArguments(sql: string): Item[][] {
  const list = itemsOf(sql).find((item) => item.inside);
  return list?.inside ? split(list.inside) : [];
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
  const item = moduleArguments(sql).find(([key, equals]) => keywordOf(key) === name && equals?.text === '=');
  return item && (item[2] ? unquoted(item[2]) : '');
}

/** With its semicolon. A definition may end in an open comment, which would swallow that and all after it. */
export function terminated(sql: string): string {
  const last = [...tokenizeWithComments(sql)].at(-1);
  if (last?.kind !== 'comment') return `${sql};`;
  if (last.isUnclosed) return `${sql} */;`;
  return last.text.startsWith('--') && !last.text.endsWith('\n') ? `${sql}\n;` : `${sql};`;
}
