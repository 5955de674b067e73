// `customers where id = 42`: how users name rows.
import { LitetapError } from '../../base/errors.js';
import { keywordOf, type Token, tokenize, unquoted } from '../../sqlite/lexer.js';
import { foldName } from '../../sqlite/quoting.js';
import { classify } from '../../sqlite/statements.js';
import type { SqlValue } from '../../sqlite/values.js';
import type { Constraint } from './key-ranges.js';

/** These bind less tightly than AND, or have an AND of their own. */
const NOT_CONJUNCTIONS: readonly unknown[] = ['or', 'between', 'case'];

export interface RowSelector {
  /** As it was given. */
  readonly text: string;
  readonly table: string;
  /** In parentheses, so that it can go anywhere in SQL. `(1)` for every row. */
  readonly condition: string;
}

/** One selector, or several. Whether the table exists, and the condition is sound SQL, shows only when it is used. */
export function parseRows(rows: string | readonly string[]): RowSelector[] {
  const texts: readonly unknown[] = Array.isArray(rows) ? rows : [rows];
  return (texts.length > 0 ? texts : ['']).map(parseSelector);
}

function parseSelector(text: unknown): RowSelector {
  const refuse = (why: string) =>
    new LitetapError('INVALID_ARGUMENT', `cannot read the rows ${JSON.stringify(text)}: ${why}`);
  const [name, where, ...rest] = typeof text === 'string' ? tokenize(text) : [];
  const isName = name && ['word', 'name', 'string'].includes(name.kind) && !name.isUnclosed;
  if (typeof text !== 'string' || !isName || (where && (keywordOf(where) !== 'where' || rest.length === 0)))
    throw refuse('give a table and a condition, such as "customers where id = 42"');
  let depth = 0;
  for (const token of rest) {
    depth += nesting(token);
    if (depth < 0 || token.isUnclosed) break;
    if (token.text === ';') throw refuse('the condition must be one expression, with no semicolon');
    if (token.kind === 'parameter')
      throw refuse(`the condition cannot have a parameter, such as ${token.text}`);
  }
  if (depth !== 0 || rest.at(-1)?.isUnclosed) throw refuse('its parentheses or quotes do not match');
  const condition = `(${where ? text.slice(where.end, rest.at(-1)?.end).trim() : 1})`;
  if (classify(`select ${condition}`).travels) throw refuse('the condition cannot travel in time');
  return { text, table: unquoted(name), condition };
}

/** Those of the terms that AND joins which compare a column with literals. Every row that is chosen meets them. */
export function constraintsOf({ table, condition }: RowSelector): Constraint[] {
  const terms: Token[][] = [[]];
  let depth = 0;
  for (const token of tokenize(condition.slice(1, -1))) {
    depth += nesting(token);
    if (depth === 0 && NOT_CONJUNCTIONS.includes(keywordOf(token))) return [];
    if (depth === 0 && keywordOf(token) === 'and') terms.push([]);
    else terms.at(-1)?.push(token);
  }
  return terms.flatMap((term) => {
    const isQualified = term[1]?.text === '.' && foldName(unquoted(term[0] as Token)) === foldName(table);
    const [name, ...rest] = term.slice(isQualified ? 2 : 0);
    if (name?.kind !== 'word' && name?.kind !== 'name') return [];
    // Each literal stands as a question mark, and a sign goes with its number.
    const values = rest.flatMap((token, i) => literalOf(token, rest[i - 1]?.text === '-'));
    const shape = rest.map((token) => (literalOf(token, false).length ? '?' : foldName(token.text))).join('');
    const [, operator] = /^(==?|is|[<>]=?)-?\?$/.exec(shape) ?? /^(in)\(-?\?(,-?\?)*\)$/.exec(shape) ?? [];
    if (!operator || values.includes(null)) return [];
    const comparison = /[<>]/.test(operator) ? (operator as Constraint['operator']) : '=';
    return { column: unquoted(name), operator: comparison, values };
  });
}

function nesting({ text }: Token): number {
  return Number(text === '(') - Number(text === ')');
}

/** Empty for what is no literal, and null for one whose value is not plain. */
function literalOf(token: Token, isNegated: boolean): SqlValue[] {
  const { kind, text } = token;
  if (kind === 'number') return [/^\d{1,18}$/.test(text) ? BigInt(text) * (isNegated ? -1n : 1n) : null];
  if (kind !== 'string' && kind !== 'blob') return [];
  if (isNegated) return [null];
  const pairs = text.slice(2, -1).match(/../g) ?? [];
  return [kind === 'string' ? unquoted(token) : Uint8Array.from(pairs, (pair) => Number.parseInt(pair, 16))];
}
