// The scalar functions of sqlite-vec that queries use.
import { bitAt, type Element, type Metric } from '../../../sqlite/storage/vec0.js';
import type { ScalarFunction } from '../../functions/function.js';
import type { Arguments, Result } from '../../values.js';
import { asResult, DISTANCES, invalidVector, readVector, type Vector } from './vectors.js';

const JSON_SUBTYPE = 74;
const { fround } = Math;

type Body = (args: Arguments) => Result;

const convertTo =
  (element: Element): Body =>
  (args) =>
    asResult(element, readVector(args, 0, element).elements);

const distance =
  (metric: Metric): Body =>
  (args) => {
    const [a, b] = [readVector(args, 0), readVector(args, 1)];
    if (a.element !== b.element || a.dimensions !== b.dimensions)
      throw invalidVector(
        `the vectors differ in kind: ${a.element}[${a.dimensions}] and ${b.element}[${b.dimensions}]`,
      );
    if ((a.element === 'bit') !== (metric === 'hamming'))
      throw invalidVector(`there is no ${metric} distance between ${a.element} vectors`);
    const result = DISTANCES[metric](a.elements, b.elements, 0);
    return metric === 'l1' && a.element === 'int8' ? { integer: result } : result;
  };

function toJson({ element, dimensions, elements }: Vector): Result {
  const items = Array.from({ length: dimensions }, (_, i) =>
    element === 'bit'
      ? bitAt(elements as Uint8Array, i)
      : element === 'int8'
        ? elements[i]
        : fixed(elements[i] as number),
  );
  return { value: `[${items.join(',')}]`, subtype: JSON_SUBTYPE };
}

/** As SQLite's `%f`, which stops at 16 digits. */
function fixed(value: number): string {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? 'null' : String(value).replace('inity', '');
  if (Math.abs(value) < 1e16) return value.toFixed(6);
  const [digits = '', exponent] = value.toExponential(15).split('e');
  return `${digits.replace('.', '')}${'0'.repeat(Number(exponent) - 15)}.000000`;
}

function normalize({ element, elements }: Vector): Result {
  if (element !== 'float32') throw invalidVector('only a float32 vector can be normalized');
  const floats = elements as Float32Array;
  const norm = fround(Math.sqrt(floats.reduce((sum, value) => fround(sum + fround(value * value)), 0)));
  return asResult(
    element,
    floats.map((value) => value / norm),
  );
}

function slice(args: Arguments): Result {
  const { element, dimensions, elements } = readVector(args, 0);
  const [start, end] = [Number(args.integer(1)), Number(args.integer(2))];
  const unit = element === 'bit' ? 8 : 1;
  if (start < 0 || start >= end || end > dimensions || start % unit !== 0 || end % unit !== 0)
    throw invalidVector(`${start} to ${end} is no slice of a ${element}[${dimensions}] vector`);
  return asResult(element, elements.subarray(start / unit, end / unit));
}

function quantizeToBits({ element, dimensions, elements }: Vector): Result {
  if (element === 'bit' || dimensions % 8 !== 0)
    throw invalidVector('binary quantization takes a vector of numbers whose length is a multiple of 8');
  const bits = new Uint8Array(dimensions / 8);
  for (const [i, value] of elements.entries())
    if (value > 0) bits[i >>> 3] = (bits[i >>> 3] ?? 0) | (1 << (i & 7));
  return asResult('bit', bits);
}

function quantizeToInt8(args: Arguments): Result {
  if (args.text(1)?.toLowerCase() !== 'unit') throw invalidVector("the range to quantize must be 'unit'");
  const scaled = (value: number) => (value + 1) / fround(2 / 255) - 128;
  const clamped = (value: number) => (value <= 127 ? Math.max(value, -128) : 127);
  return asResult(
    'int8',
    Int8Array.from(readVector(args, 0, 'float32').elements, (value) => clamped(scaled(value))),
  );
}

const BODIES: readonly (readonly [name: string, count: number, body: Body])[] = [
  ['f32', 1, convertTo('float32')],
  ['int8', 1, convertTo('int8')],
  ['bit', 1, convertTo('bit')],
  ['length', 1, (args) => ({ integer: readVector(args, 0).dimensions })],
  ['type', 1, (args) => readVector(args, 0).element],
  ['to_json', 1, (args) => toJson(readVector(args, 0))],
  ['normalize', 1, (args) => normalize(readVector(args, 0))],
  ['slice', 3, slice],
  ['quantize_binary', 1, (args) => quantizeToBits(readVector(args, 0))],
  ['quantize_int8', 2, quantizeToInt8],
  ...(Object.keys(DISTANCES) as Metric[]).map(
    (metric) => [`distance_${metric}`, 2, distance(metric)] as const,
  ),
];

export const VECTOR_FUNCTIONS = BODIES.map(
  ([name, count, call]): ScalarFunction => ({
    kind: 'function',
    name: `vec_${name}`,
    count,
    isDeterministic: true,
    usesSubtypes: true,
    call,
  }),
);
