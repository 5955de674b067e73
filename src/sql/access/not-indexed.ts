import { keywordOf, type Token, tokenize, unquoted } from '../../sqlite/lexer.js';
import { foldName } from '../../sqlite/quoting.js';

const ENDS_FROM = /^(select|values|where|group|having|window|order|limit|union|intersect|except|returning)$/;
/** What may follow a table's name in place of an alias. */
const NO_ALIAS = /^(natural|left|right|full|inner|cross|join|on|using|indexed|not)$/;

/** `sql` with `NOT INDEXED` after each use of `table` in a FROM clause. That changes its plan, and not its meaning. */
export function withoutIndexes(sql: string, table: string): string {
  const tokens = [...tokenize(sql)];
  const word = (at: number) => keywordOf(tokens[at]) ?? tokens[at]?.text ?? '';
  /** For each open parenthesis, whether it is within a FROM clause. */
  const inFrom = [false];
  let [text, copied, isTablePlace] = ['', 0, false];
  for (const [at, token] of tokens.entries()) {
    const isSchema = word(at) === '.' || word(at + 1) === '.';
    if (isTablePlace && !isSchema && foldName(unquoted(token)) === foldName(table) && word(at + 1) !== '(') {
      const isAlias =
        /^(word|name|string)$/.test(tokens[at + 1]?.kind ?? '') &&
        !NO_ALIAS.test(word(at + 1)) &&
        !ENDS_FROM.test(word(at + 1));
      const last = at + (word(at + 1) === 'as' ? 2 : Number(isAlias));
      const { end } = (tokens[last] ?? token) as Token;
      if (!/^(indexed|not)$/.test(word(last + 1)))
        [text, copied] = [`${text + sql.slice(copied, end)} not indexed`, end];
    }
    const startsFrom = word(at) === 'from' && word(at - 1) !== 'distinct';
    if (word(at) === '(') inFrom.push(isTablePlace);
    else if (word(at) === ')') inFrom.pop();
    else if (startsFrom || ENDS_FROM.test(word(at))) inFrom[inFrom.length - 1] = startsFrom;
    isTablePlace = isSchema
      ? isTablePlace
      : inFrom.at(-1) === true && (startsFrom || /^(join|,|\()$/.test(word(at)));
  }
  return text + sql.slice(copied);
}
