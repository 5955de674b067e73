export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** SQLite's names ignore the case of ASCII letters, and of no others. */
export function foldName(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

const NAME = /"(?:[^"]|"")*"|'(?:[^']|'')*'|`(?:[^`]|``)*`|\[[^\]]*\]|[^\s"'`[(),=/]+/.source;
const GAP = /(?:\s|\/\*.*?\*\/|--[^\n]*\n)*/.source;
const VIRTUAL = new RegExp(`^create virtual table (?:${NAME})${GAP}using${GAP}(${NAME})`, 'is');
const CONTENT = new RegExp(`[(,]${GAP}content\\s*=\\s*(${NAME})?`, 'is');

function unquote(name: string): string {
  const [mark = ''] = name;
  if (mark === '[') return name.slice(1, -1);
  return /["'`]/.test(mark) ? name.slice(1, -1).replaceAll(mark + mark, mark) : name;
}

/** The module in a virtual table's `CREATE` statement, in lower case. */
export function moduleOf(sql: string): string {
  return foldName(unquote(VIRTUAL.exec(sql)?.[1] ?? ''));
}

/** A full-text table's `content` option: another table's name, empty for none, or undefined for its own. */
export function contentOption(sql: string): string | undefined {
  const found = CONTENT.exec(sql);
  return found ? unquote(found[1] ?? '') : undefined;
}

const QUOTE_OR_COMMENT = /"[^"]*"|'[^']*'|`[^`]*`|\[[^\]]*\]|--[^\n]*|\/\*.*?(?:\*\/|$)/gs;

/** With its semicolon. A definition may end in an open comment, which would swallow that and all after it. */
export function terminated(sql: string): string {
  const last = [...sql.matchAll(QUOTE_OR_COMMENT)].at(-1);
  const tail = last && last.index + last[0].length === sql.length ? last[0] : '';
  if (tail.startsWith('--')) return `${sql}\n;`;
  return tail.startsWith('/*') && !tail.slice(2).endsWith('*/') ? `${sql} */;` : `${sql};`;
}
