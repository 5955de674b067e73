import { LitetapError } from '../../base/errors.js';
import type { Parameters, SqlValue } from '../../client/api.js';
import { unquoted } from '../../sqlite/lexer.js';

const NAMED = /^[:@$]?([\p{L}\p{N}_]+)=(.*)$/su;

/** Read as a SQL literal if it is one, and else as text. Digits after a leading zero are text: 007 is no number. */
export function parseValue(text: string): SqlValue {
  if (/^null$/i.test(text)) return null;
  if (/^-?(0|[1-9]\d*)$/.test(text)) return BigInt(text);
  if (/^-?(0|[1-9]\d*)?\.\d+(e[+-]?\d+)?$/i.test(text)) return Number(text);
  if (/^x'([0-9a-f]{2})*'$/i.test(text)) return Buffer.from(text.slice(2, -1), 'hex');
  return /^'.*'$/s.test(text) ? unquoted({ kind: 'string', text, isUnclosed: false }) : text;
}

/** From the values of `--param`. In a script, each statement takes those it needs, counting from the first. */
export function parseParams(texts: readonly string[], isScript: boolean): Parameters {
  const positional = texts.filter((text) => !NAMED.test(text)).map(parseValue);
  if (positional.length === texts.length && !isScript) return positional;
  const values = new Map(positional.map((value, index) => [String(index + 1), value]));
  for (const text of texts) {
    const [, name, value = ''] = NAMED.exec(text) ?? [];
    if (name === undefined) continue;
    if (values.has(name)) throw new LitetapError('INVALID_ARGUMENT', `parameter ${name} is given twice`);
    values.set(name, parseValue(value));
  }
  return Object.fromEntries(values);
}
