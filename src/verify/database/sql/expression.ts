// Finds the expressions in CREATE statements, and what each depends on.
import { outline } from '../../../sqlite/definitions.js';
import { keywordOf, type Token, unquoted } from '../../../sqlite/lexer.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import type { Expression } from '../rows/plan.js';

/** These call a function of the same name. */
const FUNCTION_KEYWORDS = [
  'like',
  'glob',
  'regexp',
  'match',
  'current_date',
  'current_time',
  'current_timestamp',
];
/** Keywords that a parenthesis may follow. */
const NOT_FUNCTIONS = /^(and|or|not|in|is|between|case|when|then|else|cast|from|escape)$/;

export interface ColumnSource {
  readonly name: string;
  readonly hasType: boolean;
  readonly isVirtual: boolean;
}

const symbolOf = (token: Token | undefined) => (token?.kind === 'symbol' ? token.text : undefined);

/** What stands in the parentheses after each `keyword` that is not inside others, and where that keyword is. */
function clauses(tokens: readonly Token[], keyword: string): { at: number; body: Token[] }[] {
  const found: { at: number; body: Token[] }[] = [];
  let [depth, opened] = [0, 0];
  for (const [at, token] of tokens.entries()) {
    if (symbolOf(token) === '(' && depth++ === 0) opened = at;
    if (symbolOf(token) === ')' && --depth === 0 && keywordOf(tokens[opened - 1]) === keyword)
      found.push({ at: opened - 1, body: tokens.slice(opened + 1, at) });
  }
  return found;
}

/** The names after COLLATE, in lower case. */
export function collationsIn(tokens: readonly Token[]): string[] {
  return tokens
    .filter((_, at) => keywordOf(tokens[at - 1]) === 'collate')
    .map((name) => foldName(unquoted(name)));
}

const textOf = (sql: string, tokens: readonly Token[]) => sql.slice(tokens[0]?.start, tokens.at(-1)?.end);

/** A table's CREATE statement. */
export class TableDefinition {
  readonly isStrict: boolean;
  readonly hasRowid: boolean;
  readonly #sql: string;
  readonly #items: Token[][];
  readonly #columns: Map<string, ColumnSource & { tokens: Token[] }>;

  constructor(sql: string, columns: readonly ColumnSource[]) {
    const { items, tail } = outline(sql);
    const options = tail.map(keywordOf);
    this.isStrict = options.includes('strict');
    this.hasRowid = !options.includes('without');
    this.#sql = sql;
    this.#items = items;
    this.#columns = new Map(
      columns.map((column, i) => [foldName(column.name), { ...column, tokens: items[i] ?? [] }]),
    );
  }

  checks(): { name: string | undefined; expression: Expression }[] {
    return this.#items.flatMap((item) =>
      clauses(item, 'check').map(({ at, body }) => ({
        name: keywordOf(item[at - 2]) === 'constraint' ? unquoted(item[at - 1] as Token) : undefined,
        expression: this.#describe(textOf(this.#sql, body), body),
      })),
    );
  }

  /** The value of a virtual column. */
  column(name: string): Expression {
    const text = quoteName(name);
    return this.#describe(text, [{ kind: 'name', text, start: 0, end: text.length, isUnclosed: false }]);
  }

  /** The terms and the WHERE clause of an index on this table. */
  index(sql: string): { terms: Expression[]; where: Expression | undefined } {
    const { items, tail } = outline(sql);
    const describe = (tokens: Token[]) => this.#describe(textOf(sql, tokens), tokens);
    const terms = items.map((item) => {
      const tokens = /^(asc|desc)$/.test(keywordOf(item.at(-1)) ?? '') ? item.slice(0, -1) : item;
      return describe(keywordOf(tokens.at(-2)) === 'collate' ? tokens.slice(0, -2) : tokens);
    });
    return { terms, where: keywordOf(tail[0]) === 'where' ? describe(tail.slice(1)) : undefined };
  }

  #describe(sql: string, expression: readonly Token[]): Expression {
    const [inputs, functions, collations, seen] = [
      new Set<string>(),
      new Set<string>(),
      new Set<string>(),
      new Set(),
    ];
    const literals: string[] = [];
    let [hasArithmetic, converts] = [false, false];
    // It grows by the definitions of the virtual columns that are met.
    const pending = [expression];
    for (const tokens of pending) {
      for (const name of collationsIn(tokens)) collations.add(name);
      for (const [at, token] of tokens.entries()) {
        const [symbol, next, keyword] = [symbolOf(token), symbolOf(tokens[at + 1]), keywordOf(token)];
        if (token.kind === 'string' || token.kind === 'number') literals.push(unquoted(token));
        if (symbol === '-' && next === '>') functions.add(symbolOf(tokens[at + 2]) === '>' ? '->>' : '->');
        else if (symbol && '+-*/%'.includes(symbol)) hasArithmetic = true;
        if ((symbol === '|' && next === '|') || keyword === 'cast') converts = true;
        if (token.kind !== 'word' && token.kind !== 'name') continue;
        const name = foldName(unquoted(token));
        if (
          FUNCTION_KEYWORDS.includes(keyword ?? '') ||
          (next === '(' && !NOT_FUNCTIONS.test(keyword ?? ''))
        ) {
          functions.add(name);
          continue;
        }
        const column = this.#columns.get(name);
        if (!column || seen.has(name)) continue;
        seen.add(name);
        for (const collation of collationsIn(column.tokens)) collations.add(collation);
        if (!column.isVirtual) inputs.add(quoteName(column.name));
        else {
          converts ||= column.hasType;
          pending.push(clauses(column.tokens, 'as')[0]?.body ?? []);
        }
      }
    }
    collations.delete('binary');
    return {
      sql,
      inputs: [...inputs],
      functions: [...functions],
      collations: [...collations],
      literals,
      hasArithmetic,
      converts,
    };
  }
}
