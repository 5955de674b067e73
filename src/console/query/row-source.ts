// Whether a result's rows are those of one table, so that each has a history.
import type { Value } from '../../service/operations/replies.js';
import { keywordOf, tokenize, unquoted } from '../../sqlite/lexer.js';
import { foldName } from '../../sqlite/quoting.js';
import { selectorOf } from '../result/values.js';
import type { Table } from './tables.js';

/** Each token stands as its keyword or symbol, and a name as `n`. */
const KEYWORDS = new Set([
  'select',
  'from',
  'where',
  'order',
  'limit',
  'group',
  'union',
  'except',
  'intersect',
]);
const PLAIN_SELECT =
  /^select [n*](?: , [n*])* from n(?: (?:where|order|limit|;)(?!.* (?:group|union|except|intersect))|$)/;

/** Names the row of its table that a row of the result is, if the SQL lists plain columns with the key among them. */
export function rowNamer(sql: string, columns: readonly string[], tables: readonly Table[]) {
  const tokens = [...tokenize(sql)];
  const shape = tokens.map((token) => {
    const keyword = keywordOf(token) ?? '';
    return KEYWORDS.has(keyword)
      ? keyword
      : token.kind === 'word' || token.kind === 'name'
        ? 'n'
        : token.kind === 'symbol'
          ? token.text
          : '?';
  });
  const name = tokens[shape.indexOf('from') + 1];
  if (!name || !PLAIN_SELECT.test(shape.join(' '))) return undefined;
  const table = tables.find(
    (each) => each.kind === 'table' && foldName(each.name) === foldName(unquoted(name)),
  );
  const places =
    table && keyOf(table).map((column) => [column, columns.map(foldName).indexOf(foldName(column))] as const);
  if (!table || !places || places.some(([, place]) => place < 0)) return undefined;
  return (row: readonly Value[]) =>
    selectorOf(table.name, Object.fromEntries(places.map(([column, place]) => [column, row[place] ?? null])));
}

function keyOf({ columns }: Table): string[] {
  const declared = columns.filter(({ isKey }) => isKey).map(({ name }) => name);
  return declared.length > 0 ? declared : ['rowid'];
}
