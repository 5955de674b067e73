// SQLite's order of index keys.

import { BUILT_IN_COLLATIONS, compareBytes } from '../../../sqlite/collations.js';
import { BLOB_TYPE, type Fields, NULL_TYPE, REAL_TYPE, TEXT_TYPE, Text } from '../../../sqlite/record.js';
import { compareValues } from '../../../sqlite/stored-values.js';
import { decodeText, type Encoding } from '../../../sqlite/text.js';
import type { KeyField } from './plan.js';

export type Collation = (a: string, b: string) => number;
type CompareText = (left: Fields, right: Fields, field: number) => number;

export class KeyOrder {
  /** After `compare`: how many leading fields were equal, and the first of those that was NULL. */
  equalFields = 0;
  firstNull = 0;
  /** After `compare`: a built-in collation that had a say, and that the application may have replaced. */
  assumed: string | undefined;
  readonly #signs: Int8Array;
  /** Undefined for BINARY. */
  readonly #collations: (CompareText | undefined)[];
  readonly #assumptions: (string | undefined)[];

  constructor(key: readonly KeyField[], encoding: Encoding, supplied: ReadonlyMap<string, Collation>) {
    this.#signs = Int8Array.from(key, ({ isDescending }) => (isDescending ? -1 : 1));
    this.#collations = key.map(({ collation }) => comparerFor(collation, encoding, supplied.get(collation)));
    this.#assumptions = key.map(({ collation }) =>
      BUILT_IN_COLLATIONS.has(collation) && !supplied.has(collation) ? collation : undefined,
    );
  }

  /** Negative if `left` sorts first. NaN if that is up to a collation that we lack. */
  compare(left: Fields, right: Fields): number {
    const signs = this.#signs;
    this.assumed = undefined;
    this.firstNull = signs.length;
    for (let field = 0; field < signs.length; field++) {
      const order = this.#compareField(left, right, field);
      if (order === 0) continue;
      this.equalFields = field;
      return order * (signs[field] as number);
    }
    this.equalFields = signs.length;
    return 0;
  }

  #compareField(left: Fields, right: Fields, field: number): number {
    const type = left.types[field] as number;
    if (type === right.types[field] && type > NULL_TYPE && type < REAL_TYPE)
      return compareSameWidth(left, right, field);
    const rank = rankOf(left, field);
    const difference = rank - rankOf(right, field);
    if (difference !== 0) return difference;
    if (rank === 1) return compareNumbers(left, right, field);
    if (rank === 0) {
      this.firstNull = Math.min(this.firstNull, field);
      return 0;
    }
    const [from, to] = [left.starts, right.starts];
    const order = compareBytes(
      left.bytes,
      from[field] as number,
      from[field + 1] as number,
      right.bytes,
      to[field] as number,
      to[field + 1] as number,
    );
    const collation = this.#collations[field];
    // Under any collation a text equals itself.
    if (order === 0 || rank === 3 || !collation) return order;
    this.assumed = this.#assumptions[field] ?? this.assumed;
    return collation(left, right, field);
  }
}

/** NULL, numbers, text and blobs sort in that order. */
function rankOf(record: Fields, field: number): number {
  const type = record.types[field] as number;
  if (type >= BLOB_TYPE) return type === TEXT_TYPE ? 2 : 3;
  return type === NULL_TYPE || (type === REAL_TYPE && Number.isNaN(record.real(field))) ? 0 : 1;
}

/** Integers of one width sort as their bytes do, but for the sign in the first. */
function compareSameWidth({ bytes: a, starts }: Fields, right: Fields, field: number): number {
  const b = right.bytes;
  const end = starts[field + 1] as number;
  let i = starts[field] as number;
  let j = right.starts[field] as number;
  let difference = ((a[i] as number) ^ 128) - ((b[j] as number) ^ 128);
  while (difference === 0 && ++i < end) difference = (a[i] as number) - (b[++j] as number);
  return difference;
}

function compareNumbers(left: Fields, right: Fields, field: number): number {
  if (left.types[field] !== REAL_TYPE && right.types[field] !== REAL_TYPE) {
    left.readInteger(field);
    right.readInteger(field);
    if (left.high !== right.high) return left.high < right.high ? -1 : 1;
    return left.low === right.low ? 0 : left.low >>> 0 < right.low >>> 0 ? -1 : 1;
  }
  return compareValues(left.value(field), right.value(field));
}

function comparerFor(
  name: string,
  encoding: Encoding,
  supplied: Collation | undefined,
): CompareText | undefined {
  const text = (record: Fields, field: number) => decodeText(new Text(record.content(field)), encoding);
  if (supplied) return (left, right, field) => Number(supplied(text(left, field), text(right, field))) || 0;
  if (name === 'binary') return undefined;
  const compare = BUILT_IN_COLLATIONS.get(name);
  if (!compare) return () => Number.NaN;
  if (encoding === 'utf-8') {
    return ({ bytes: a, starts: i }, { bytes: b, starts: j }, field) =>
      compare(a, i[field] as number, i[field + 1] as number, b, j[field] as number, j[field + 1] as number);
  }
  return (left, right, field) => {
    const [a, b] = [Buffer.from(text(left, field)), Buffer.from(text(right, field))];
    return compare(a, 0, a.length, b, 0, b.length);
  };
}
