// Values as records hold them: their identity and their order.

import { Text, type Value } from './record.js';
import { decodeText, type Encoding } from './text.js';
import type { SqlValue } from './values.js';

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && Buffer.compare(a, b) === 0;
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

type Collation = (a: Uint8Array, b: Uint8Array) => number;

const lower = (byte: number) => (byte >= 65 && byte <= 90 ? byte + 32 : byte);

function withoutTrailingSpaces(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 32) + 1);
}

const COLLATIONS: ReadonlyMap<string, Collation> = new Map<string, Collation>([
  ['binary', Buffer.compare],
  ['rtrim', (a, b) => Buffer.compare(withoutTrailingSpaces(a), withoutTrailingSpaces(b))],
  [
    'nocase',
    (a, b) => {
      for (let i = 0; i < a.length && i < b.length; i++) {
        const difference = lower(a[i] as number) - lower(b[i] as number);
        if (difference !== 0) return difference;
        // SQLite's looks no further than a NUL.
        if (a[i] === 0) break;
      }
      return a.length - b.length;
    },
  ],
]);

/** Undefined for one that we cannot reproduce: the application's own, or any but BINARY on UTF-16. */
export function collationOf(name: string, encoding: Encoding): Collation | undefined {
  return name === 'binary' || encoding === 'utf-8' ? COLLATIONS.get(name) : undefined;
}

function rank(value: Value): number {
  if (value === null) return 0;
  return typeof value !== 'object' ? 1 : value instanceof Text ? 2 : 3;
}

/** The order of keys in an index. */
export function compareValues(a: Value, b: Value, collation: Collation = Buffer.compare): number {
  if (a instanceof Text && b instanceof Text) return collation(a.bytes, b.bytes);
  if (a instanceof Uint8Array && b instanceof Uint8Array) return Buffer.compare(a, b);
  if (typeof a !== 'object' && typeof b !== 'object') return a < b ? -1 : a > b ? 1 : 0;
  return rank(a) - rank(b);
}
