// A statement's parameters, and the values that are typed for them.

import type { Value } from '../../service/operations/replies.js';
import { readTyped, tokenize } from '../../sqlite/lexer.js';
import { valueSql } from '../result/values.js';
import type { TypedParameters } from '../state/link.js';

/** SQLite refuses a higher number. */
const MOST_PARAMETERS = 32_766;

/** Replaces each parameter. They are numbered from 1 as SQLite numbers them, and a plain `?` is named by its number. */
function replaceParameters(sql: string, replace: (name: string, number: number) => string): string {
  const numbers = new Map<string, number>();
  const names = new Map<number, string>();
  let highest = 0;
  let [replaced, copied] = ['', 0];
  for (const { kind, text, start, end } of tokenize(sql)) {
    if (kind !== 'parameter') continue;
    const number = /^\?\d/.test(text) ? Number(text.slice(1)) : (numbers.get(text) ?? highest + 1);
    if (number < 1 || number > MOST_PARAMETERS) continue;
    const name = names.get(number) ?? (text.startsWith('?') ? `?${number}` : text);
    highest = Math.max(highest, number);
    numbers.set(name, number);
    names.set(number, name);
    replaced += sql.slice(copied, start) + replace(name, number);
    copied = end;
  }
  return replaced + sql.slice(copied);
}

/** Each parameter's number, by its name. */
export function parametersOf(sql: string): Map<string, number> {
  const found = new Map<string, number>();
  replaceParameters(sql, (name, number) => {
    found.set(name, number);
    return '';
  });
  return found;
}

/** An empty field is NULL, and digits that no integer holds are text. */
export function parseValue(typed: string): Value {
  const trimmed = typed.trim();
  const { kind, text } = readTyped(trimmed || 'null');
  if (kind === 'null') return null;
  if (kind === 'integer') return BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? { $int: text } : typed;
  if (kind === 'real') return { $float: text };
  if (kind === 'text') return text === trimmed ? typed : text;
  return { $blob: btoa(text.replace(/../g, (byte) => String.fromCharCode(Number.parseInt(byte, 16)))) };
}

/** The `params` of a request. */
export function bindings(sql: string, typed: TypedParameters = {}): Value[] {
  const values: Value[] = [];
  for (const [name, number] of parametersOf(sql)) values[number - 1] = parseValue(typed[name] ?? '');
  return Array.from(values, (value) => value ?? null);
}

/** The statement with its values written in, since a dashboard's panel has no parameters. */
export function withValues(sql: string, typed: TypedParameters = {}): string {
  return replaceParameters(sql, (name) => {
    const text = valueSql(parseValue(typed[name] ?? ''));
    // After a minus sign, another would start a comment.
    return text.startsWith('-') ? `(${text})` : text;
  });
}
