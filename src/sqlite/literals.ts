// Values as SQL that gives back exactly those values, in old versions of SQLite too.
import { quoteText } from './quoting.js';
import { Text, type Value } from './record.js';
import { sameBytes } from './stored-values.js';
import { decodeText, type Encoding, encodeText } from './text.js';

/** Shells and terminals alter or obey these. Tabs and line feeds are safe. */
const UNSAFE_CHARACTER = /(?![\t\n])[\p{Cc}\u202a-\u202e\u2066-\u2069\ufffe\uffff]/u;
const LARGEST_SHIFT = 62;

export function literal(value: Value, encoding: Encoding): string {
  if (value === null) return 'NULL';
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return realLiteral(value);
  if (!(value instanceof Text)) return `X'${Buffer.from(value).toString('hex')}'`;
  const text = decodeText(value, encoding);
  const isPlain = !UNSAFE_CHARACTER.test(text) && sameBytes(encodeText(text, encoding).bytes, value.bytes);
  return isPlain ? quoteText(text) : `CAST(${literal(value.bytes, encoding)} AS TEXT)`;
}

/** SQLite's parser does not always round correctly, so digits are used only where it cannot go wrong. */
function realLiteral(value: number): string {
  const size = Math.abs(value);
  if (size === Number.POSITIVE_INFINITY) return value > 0 ? '9e999' : '-9e999';
  if (Object.is(value, -0)) return '-0.0';
  if (Number.isSafeInteger(value)) return `${value}.0`;
  if (size < 1e-9 || size > 1e15) return exactProduct(value);
  return isFarFromTie(size) ? String(value) : value.toPrecision(17);
}

/** Whether the shortest digits for `value` still give it after a small error in reading them. */
function isFarFromTie(value: number): boolean {
  const [mantissa = '', exponent] = value.toExponential().split('e');
  const digits = BigInt(mantissa.replace('.', '').padEnd(25, '0'));
  const error = digits >> 59n;
  return [digits - error, digits + error].every(
    (near) => Number(`${near}e${Number(exponent) - 24}`) === value,
  );
}

/** An integer, multiplied or divided by powers of two. Every step is exact. */
function exactProduct(value: number): string {
  let [integer, exponent] = [value, 0];
  for (; !Number.isInteger(integer); exponent--) integer *= 2;
  for (; !Number.isSafeInteger(integer); exponent++) integer /= 2;
  let sql = `CAST(${integer} AS REAL)`;
  for (let left = Math.abs(exponent); left > 0; left -= LARGEST_SHIFT)
    sql += ` ${exponent > 0 ? '*' : '/'} ${1n << BigInt(Math.min(left, LARGEST_SHIFT))}`;
  return `(${sql} /* ${value} */)`;
}
