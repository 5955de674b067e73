// Values as records hold them: their identity and their order.

import { BUILT_IN_COLLATIONS, compareBytes } from './collations.js';
import { Text, type Value } from './record.js';
import { decodeText, type Encoding } from './text.js';
import type { SqlValue } from './values.js';

type Collation = (a: Uint8Array, b: Uint8Array) => number;

/** A browser has no `Buffer`, which is much the faster on whole pages. */
const binary: Collation =
  globalThis.Buffer?.compare ?? ((a, b) => compareBytes(a, 0, a.length, b, 0, b.length));

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && binary(a, b) === 0;
}

/** The same type and the same content: 1 is not 1.0, and 'a' is not 'A' under any collation. */
export function isIdentical(a: Value, b: Value): boolean {
  if (a instanceof Text) return b instanceof Text && sameBytes(a.bytes, b.bytes);
  if (a instanceof Uint8Array) return b instanceof Uint8Array && sameBytes(a, b);
  return Object.is(a, b);
}

export function toSqlValue(value: Value, encoding: Encoding, bigints: boolean): SqlValue {
  if (value instanceof Text) return decodeText(value, encoding);
  // A copy, since the bytes belong to a cached page.
  if (value instanceof Uint8Array) return new Uint8Array(value);
  return typeof value === 'bigint' && !bigints && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** Undefined for one that we cannot reproduce: the application's own, or any but BINARY on UTF-16. */
export function collationOf(name: string, encoding: Encoding): Collation | undefined {
  const compare = name === 'binary' || encoding === 'utf-8' ? BUILT_IN_COLLATIONS.get(name) : undefined;
  return compare && ((a, b) => compare(a, 0, a.length, b, 0, b.length));
}

function rank(value: Value): number {
  if (value === null) return 0;
  return typeof value !== 'object' ? 1 : value instanceof Text ? 2 : 3;
}

/** The order of keys in an index. */
export function compareValues(a: Value, b: Value, collation: Collation = binary): number {
  if (a instanceof Text && b instanceof Text) return collation(a.bytes, b.bytes);
  if (a instanceof Uint8Array && b instanceof Uint8Array) return binary(a, b);
  if (typeof a !== 'object' && typeof b !== 'object') return a < b ? -1 : a > b ? 1 : 0;
  return rank(a) - rank(b);
}
