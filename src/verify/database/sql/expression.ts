// What an expression in a table's definition depends on.
import { keywordOf, tokenize, unquoted } from '../../../sqlite/lexer.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import { type Column, type Table, VIRTUAL_FIELD } from '../../../sqlite/schema/model.js';
import type { Expression } from '../rows/plan.js';

/** These call a function of the same name. */
const FUNCTION_KEYWORDS = /^(like|glob|regexp|match|current_(date|time|timestamp))$/;
/** Keywords that a parenthesis may follow. */
const NOT_FUNCTIONS = /^(and|or|not|in|is|between|case|when|then|else|cast|from|escape)$/;
const MAKES_BLOB = /blob|^(unhex|jsonb)/;

export function describeExpression(sql: string, table: Table): Expression {
  const [columns, functions, collations] = [new Set<Column>(), new Set<string>(), new Set<string>()];
  const literals: string[] = [];
  let [hasArithmetic, converts, makesBlob] = [false, false, false];
  // It grows by the definitions of the virtual columns that are met.
  const pending = [sql];
  for (const text of pending) {
    const tokens = [...tokenize(text)];
    for (const [at, token] of tokens.entries()) {
      const [next, keyword, name] = [tokens[at + 1]?.text, keywordOf(token) ?? '', foldName(unquoted(token))];
      if (token.kind === 'string' || token.kind === 'number') literals.push(unquoted(token));
      if (token.text === '-' && next === '>') functions.add(tokens[at + 2]?.text === '>' ? '->>' : '->');
      else hasArithmetic ||= /^[-+*/%]$/.test(token.text);
      converts ||= (token.text === '|' && next === '|') || keyword === 'cast';
      makesBlob ||= token.kind === 'blob' || MAKES_BLOB.test(keyword);
      if (keywordOf(tokens[at - 1]) === 'collate') collations.add(name);
      if (token.kind !== 'word' && token.kind !== 'name') continue;
      if (FUNCTION_KEYWORDS.test(keyword) || (next === '(' && !NOT_FUNCTIONS.test(keyword))) {
        functions.add(name);
        continue;
      }
      const column = table.allColumns.find((known) => foldName(known.name) === name);
      if (!column || columns.has(column)) continue;
      columns.add(column);
      collations.add(column.collation);
      if (column.field !== VIRTUAL_FIELD) continue;
      converts ||= column.type !== '';
      pending.push(column.generatedSql ?? '');
    }
  }
  collations.delete('binary');
  return {
    sql,
    inputs: [...columns].flatMap(({ name, field }) => (field === VIRTUAL_FIELD ? [] : quoteName(name))),
    functions: [...functions],
    collations: [...collations],
    literals,
    hasArithmetic,
    converts,
    makesBlob,
  };
}
