// An index matches its table if both hold the same entries. Adding up a 64-bit hash of each entry shows that in one
// pass over each, in any order and in any number of parts. The hash is against accidents, not adversaries.
import { dataView } from '../../../base/bytes.js';
import {
  BLOB_TYPE,
  type Fields,
  NULL_TYPE,
  REAL_TYPE,
  TEXT_TYPE,
  Text,
  type Value,
} from '../../../sqlite/record.js';

/** These keep NULL and each REAL apart from the integer that has the same bits. */
const NULL_TAG = 0x510e527f;
const REAL_TAG = 0x3c6ef372;

/** The number of entries, and the two halves of the sum of their hashes. */
export type Digest = [count: number, a: number, b: number];

export const emptyDigest = (): Digest => [0, 0, 0];
export const sameDigest = (x: Digest, y: Digest) => x.every((part, i) => part === y[i]);

export function addDigest(total: Digest, [count, a, b]: Digest): void {
  total[0] += count;
  total[1] = (total[1] + a) | 0;
  total[2] = (total[2] + b) | 0;
}

/** One step of each half of the hash. For a given word, each is one-to-one. */
export function mixA(state: number, word: number): number {
  const product = Math.imul(state ^ word, 0x9e3779b1);
  return Math.imul(product ^ (product >>> 15), 0x2c1b3c6d);
}

export function mixB(state: number, word: number): number {
  const product = Math.imul((state + word) | 0, 0x85ebca6b);
  return product ^ (product >>> 13);
}

const bits = new DataView(new ArrayBuffer(8));

/** The hashes of one row's values, in numbered slots. Values that SQLite calls equal, like 1 and 1.0, hash alike. */
export class ValueHashes {
  readonly a: Int32Array;
  readonly b: Int32Array;
  /** The hash that `combine` made last. */
  entryA = 0;
  entryB = 0;

  constructor(slots: number) {
    this.a = new Int32Array(slots);
    this.b = new Int32Array(slots);
  }

  setNull(slot: number): void {
    this.setInteger(slot, NULL_TAG, NULL_TAG);
  }

  /** An integer is its own hash. */
  setInteger(slot: number, high: number, low: number): void {
    this.a[slot] = low;
    this.b[slot] = high;
  }

  setReal(slot: number, value: number): void {
    if (Number.isNaN(value)) this.setNull(slot);
    else if (Number.isInteger(value) && value >= -(2 ** 63) && value < 2 ** 63)
      this.setInteger(slot, Math.floor(value / 2 ** 32) | 0, value | 0);
    else {
      bits.setFloat64(0, value);
      this.setInteger(slot, bits.getInt32(0) ^ REAL_TAG, bits.getInt32(4));
    }
  }

  /** `type` tells text from a blob. */
  setBytes(slot: number, type: number, view: DataView, start: number, end: number): void {
    let a = mixA(type, (end - start) << 4);
    let b = mixB(end - start, type << 27);
    let at = start;
    for (; at + 4 <= end; at += 4) {
      const word = view.getInt32(at, true);
      a = mixA(a, word);
      b = mixB(b, word);
    }
    let rest = 0;
    for (; at < end; at++) rest = (rest << 8) | view.getUint8(at);
    this.a[slot] = mixA(a, rest);
    this.b[slot] = mixB(b, rest);
  }

  setValue(slot: number, value: Value): void {
    if (value === null) this.setNull(slot);
    else if (typeof value === 'number') this.setReal(slot, value);
    else if (typeof value === 'bigint')
      this.setInteger(slot, Number(value >> 32n), Number(BigInt.asIntN(32, value)));
    else {
      const [type, bytes] = value instanceof Text ? [TEXT_TYPE, value.bytes] : [BLOB_TYPE, value];
      this.setBytes(slot, type, dataView(bytes), 0, bytes.length);
    }
  }

  setField(slot: number, record: Fields, field: number): void {
    const type = record.types[field] as number;
    if (type >= BLOB_TYPE)
      this.setBytes(
        slot,
        type,
        record.view,
        record.starts[field] as number,
        record.starts[field + 1] as number,
      );
    else if (type === NULL_TYPE) this.setNull(slot);
    else if (type === REAL_TYPE) this.setReal(slot, record.real(field));
    else {
      record.readInteger(field);
      this.setInteger(slot, record.high, record.low);
    }
  }

  /** Sets `entryA` and `entryB` to the hash of the values in `slots`, in that order. */
  combine(slots: Int32Array): void {
    let a = 0x243f6a88;
    let b = 0x13198a2e;
    for (let i = 0; i < slots.length; i++) {
      const slot = slots[i] as number;
      a = mixA(a, this.a[slot] as number);
      b = mixB(b ^ a, this.b[slot] as number);
    }
    // Sums of hashes must not cancel out when two rows swap a value, so the last value is mixed well too.
    this.entryA = mixB(a, b);
    this.entryB = mixA(b, this.entryA);
  }

  addTo(digest: Digest, slots: Int32Array): void {
    this.combine(slots);
    digest[0]++;
    digest[1] = (digest[1] + this.entryA) | 0;
    digest[2] = (digest[2] + this.entryB) | 0;
  }
}
