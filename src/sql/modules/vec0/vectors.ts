// sqlite-vec's vectors: how SQL passes one, and the distances between two.
import { LitetapError } from '../../../base/errors.js';
import { ELEMENT_BITS, type Element, type Metric } from '../../../sqlite/storage/vec0.js';
import type { Arguments, Result } from '../../values.js';

/** A blob does not say what its elements are, so a value's subtype does. Without one they are floats. */
const SUBTYPES: Readonly<Record<Element, number>> = { float32: 223, bit: 224, int8: 225 };
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const { fround } = Math;

/** Bits are packed eight to a byte. */
export type Elements = Float32Array | Int8Array | Uint8Array;

export interface Vector {
  readonly element: Element;
  readonly dimensions: number;
  readonly elements: Elements;
}

export const invalidVector = (message: string) => new LitetapError('SQL_ERROR', message);

/** `bytes` must be aligned for floats, and are not copied. */
export function vectorOf(element: Element, bytes: Uint8Array): Vector {
  const { buffer, byteOffset, length } = bytes;
  const dimensions = (8 * length) / ELEMENT_BITS[element];
  if (length === 0) throw invalidVector('a vector cannot be empty');
  if (!Number.isInteger(dimensions)) throw invalidVector(`a blob of ${length} bytes is no vector of floats`);
  if (element === 'bit') return { element, dimensions, elements: bytes };
  const elements = new (element === 'int8' ? Int8Array : Float32Array)(
    buffer as ArrayBuffer,
    byteOffset,
    dimensions,
  );
  return { element, dimensions, elements };
}

export function asResult(element: Element, { buffer, byteOffset, byteLength }: Elements): Result {
  return { value: new Uint8Array(buffer, byteOffset, byteLength), subtype: SUBTYPES[element] };
}

/** A scan passes the same text with every row. */
let lastParsed: { readonly text: string; readonly vector: Vector } | undefined;

/** A blob, or a JSON array of numbers. */
export function readVector(args: Arguments, index: number, element = elementOf(args.subtype(index))): Vector {
  const value = args.value(index);
  if (value instanceof Uint8Array) return vectorOf(element, value);
  if (typeof value !== 'string' || element === 'bit')
    throw invalidVector(`a ${element} vector must be a blob${element === 'bit' ? '' : ' or a JSON array'}`);
  if (lastParsed?.text !== value || lastParsed.vector.element !== element)
    lastParsed = { text: value, vector: parseVector(value, element) };
  return lastParsed.vector;
}

function elementOf(subtype: number): Element {
  return subtype === SUBTYPES.bit ? 'bit' : subtype === SUBTYPES.int8 ? 'int8' : 'float32';
}

function parseVector(text: string, element: 'float32' | 'int8'): Vector {
  const items = /^\[(.*)\]$/s.exec(text.trim())?.[1]?.match(/[^\s,]+/g);
  if (!items?.every((item) => NUMBER.test(item)))
    throw invalidVector('the text of a vector must be a JSON array of one or more numbers');
  const elements = new (element === 'int8' ? Int8Array : Float32Array)(items.map(Number));
  if (element === 'int8' && items.some((item, index) => Number(item) !== elements[index]))
    throw invalidVector('an int8 vector holds whole numbers from -128 to 127');
  return { element, dimensions: items.length, elements };
}

/** Between `query` and the vector that starts at `from` in `all`. Sums are rounded to 32 bits as sqlite-vec's are. */
export const DISTANCES: Readonly<Record<Metric, (query: Elements, all: Elements, from: number) => number>> = {
  l2(query, all, from) {
    let sum = 0;
    for (let i = 0; i < query.length; i++) {
      const difference = fround((all[from + i] as number) - (query[i] as number));
      sum = fround(sum + fround(difference * difference));
    }
    return fround(Math.sqrt(sum));
  },
  l1(query, all, from) {
    let sum = 0;
    for (let i = 0; i < query.length; i++) sum += Math.abs((all[from + i] as number) - (query[i] as number));
    return sum;
  },
  cosine(query, all, from) {
    let product = 0;
    let ownSquares = 0;
    let querySquares = 0;
    for (let i = 0; i < query.length; i++) {
      const own = all[from + i] as number;
      const other = query[i] as number;
      product = fround(product + fround(own * other));
      ownSquares = fround(ownSquares + fround(own * own));
      querySquares = fround(querySquares + fround(other * other));
    }
    return fround(1 - product / (Math.sqrt(ownSquares) * Math.sqrt(querySquares)));
  },
  hamming(query, all, from) {
    let count = 0;
    for (let i = 0; i < query.length; i++) {
      const bits = (all[from + i] as number) ^ (query[i] as number);
      const pairs = bits - ((bits >> 1) & 0x55);
      const nibbles = (pairs & 0x33) + ((pairs >> 2) & 0x33);
      count += (nibbles + (nibbles >> 4)) & 0x0f;
    }
    return count;
  },
};
