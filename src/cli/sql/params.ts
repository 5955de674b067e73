import { invalid } from '../../base/errors.js';
import type { Parameters, SqlValue } from '../../client/api.js';
import { readTyped } from '../../sqlite/lexer.js';

const NAMED = /^[:@$]?([\p{L}\p{N}_]+)=(.*)$/su;

export function parseValue(typed: string): SqlValue {
  const { kind, text } = readTyped(typed);
  if (kind === 'null') return null;
  if (kind === 'integer') return BigInt(text);
  if (kind === 'real') return Number(text);
  return kind === 'blob' ? Buffer.from(text, 'hex') : text;
}

/** From the values of `--param`. In a script, each statement takes those it needs, counting from the first. */
export function parseParams(texts: readonly string[], isScript: boolean): Parameters {
  const positional = texts.filter((text) => !NAMED.test(text)).map(parseValue);
  if (positional.length === texts.length && !isScript) return positional;
  const values = new Map(positional.map((value, index) => [String(index + 1), value]));
  for (const text of texts) {
    const [, name, value = ''] = NAMED.exec(text) ?? [];
    if (name === undefined) continue;
    if (values.has(name)) throw invalid(`parameter ${name} is given twice`);
    values.set(name, parseValue(value));
  }
  return Object.fromEntries(values);
}
