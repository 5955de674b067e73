// What a column holds in the rows that were stored before ALTER TABLE added it. SQLite works that out whenever it
// reads one, from a default that is a literal under any signs and CASTs, and takes any other default for NULL.
import { keywordOf, unquoted } from '../lexer.js';
import { Text, type Value } from '../record.js';
import { decodeText, type Encoding, encodeText } from '../text.js';
import type { Affinity } from './model.js';
import { type Item, unwrapped } from './syntax.js';

type Constant = null | bigint | number | string | Uint8Array;

const LEADING_NUMBER = /^[ \t-\r]*([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)[ \t-\r]*/i;
const [LEAST, MOST] = [-(2n ** 63n), 2n ** 63n - 1n];

export function affinityOf(type: string): Affinity {
  if (/int/i.test(type)) return 'INTEGER';
  if (/char|clob|text/i.test(type)) return 'TEXT';
  if (/blob|^$/i.test(type)) return 'BLOB';
  return /real|floa|doub/i.test(type) ? 'REAL' : 'NUMERIC';
}

/** Whether a column with a numeric affinity would store this text as a number. */
export function looksNumeric(text: string): boolean {
  return LEADING_NUMBER.exec(text)?.[0] === text;
}

/** `expression` is what follows DEFAULT. */
export function defaultValue(expression: readonly Item[], affinity: Affinity, encoding: Encoding): Value {
  const value = constantOf(expression, affinity, encoding) ?? null;
  if (typeof value === 'string') return encodeText(value, encoding);
  return affinity === 'REAL' && typeof value === 'bigint' ? Number(value) : value;
}

function constantOf(expression: readonly Item[], affinity: Affinity, encoding: Encoding): Constant {
  const [first, ...rest] = unwrapped(expression);
  const [second] = unwrapped(rest);
  if (first?.text === '+') return constantOf(rest, affinity, encoding);
  if (first?.text === '-') {
    if (unwrapped(rest).length === 1 && second?.kind === 'number' && !/^0x/i.test(second.text))
      return numberLiteral(`-${second.text}`, affinity);
    const value = cast(constantOf(rest, affinity, encoding), 'NUMERIC', encoding) as bigint | number | null;
    return value === null ? null : withAffinity(value === LEAST ? 2 ** 63 : -value, affinity);
  }
  if (keywordOf(first) === 'cast' && rest.length === 1 && rest[0]?.inside) {
    const { inside } = rest[0];
    const at = inside.findLastIndex((item) => keywordOf(item) === 'as');
    const target = affinityOf(inside.slice(at + 1).reduce((type, { text }) => `${type} ${text}`, ' '));
    return withAffinity(cast(constantOf(inside.slice(0, at), target, encoding), target, encoding), affinity);
  }
  if (!first || rest.length > 0) return null;
  if (first.kind === 'number') return numberLiteral(first.text, affinity);
  if (first.kind === 'blob')
    return Uint8Array.from(first.text.slice(2, -1).match(/../g) ?? [], (hex) => Number.parseInt(hex, 16));
  const keyword = keywordOf(first) ?? '';
  if (/^(null|current_(time|date|timestamp))$/.test(keyword)) return null;
  // A bare name is text here.
  return withAffinity(
    /^(true|false)$/.test(keyword) ? BigInt(keyword === 'true') : unquoted(first),
    affinity,
  );
}

/** In a TEXT column, a literal that is not a 64-bit integer stays as it is written. */
function numberLiteral(written: string, affinity: Affinity): Constant {
  const text = written.replaceAll('_', '');
  if (/^0x[\da-f]+$/i.test(text)) return withAffinity(BigInt.asIntN(64, BigInt(text)), affinity);
  const value = numberAtStart(text);
  return withAffinity(affinity === 'TEXT' && typeof value === 'number' ? text : value, affinity);
}

function numberAtStart(text: string): bigint | number {
  const digits = LEADING_NUMBER.exec(text)?.[1] ?? '0';
  const integer = /^[+-]?\d+$/.test(digits) ? BigInt(digits) : undefined;
  return integer !== undefined && integer >= LEAST && integer <= MOST ? integer : Number(digits);
}

function withAffinity(value: Constant, affinity: Affinity): Constant {
  if (value === null || value instanceof Uint8Array || affinity === 'BLOB') return value;
  if (affinity === 'TEXT')
    return typeof value === 'number' ? String(value).replace(/^-?\d+(?=e|$)/, '$&.0') : String(value);
  const number = typeof value === 'string' && looksNumeric(value) ? numberAtStart(value) : value;
  const isWhole = typeof number === 'number' && Number.isInteger(number) && Math.abs(number) < 2 ** 63;
  return isWhole ? BigInt(number) : number;
}

function cast(value: Constant, target: Affinity, encoding: Encoding): Constant {
  if (value === null || (target === 'BLOB' && value instanceof Uint8Array)) return value;
  const source = value instanceof Uint8Array ? decodeText(new Text(value), encoding) : value;
  const text = withAffinity(source, 'TEXT') as string;
  if (target === 'TEXT') return text;
  if (target === 'BLOB') return encodeText(text, encoding).bytes;
  if (target === 'REAL') return Number(typeof source === 'string' ? numberAtStart(text) : source);
  if (target === 'NUMERIC')
    return typeof source === 'string' ? withAffinity(numberAtStart(text), target) : source;
  const number = typeof source === 'string' ? BigInt(/^\s*[+-]?\d+/.exec(text)?.[0] ?? 0) : source;
  if (number >= MOST || number <= LEAST) return number > 0 ? MOST : LEAST;
  return typeof number === 'number' ? BigInt(Math.trunc(number)) : number;
}
