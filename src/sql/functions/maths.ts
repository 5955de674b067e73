// SQLite's own maths functions, which this build leaves out. wa-sqlite has others under some of their names, which
// give other results (its `log` is natural) and are not deterministic, so that an index on one fails the whole schema.
import { type Arguments, FLOAT, INTEGER, type Result } from '../values.js';
import type { ScalarFunction } from './function.js';

/** NaN becomes NULL. */
type Body = (x: number, y: number) => number;
/** Whether the result is a real, the argument itself if that is an integer, or always an integer. */
type Kind = 'real' | 'rounding' | 'integer' | 'logarithm';

const ofPositive = (body: (x: number) => number) => (x: number) => (x > 0 ? body(x) : Number.NaN);
/** As C's `pow`, which unlike JavaScript's gives 1 for 1 to an infinite power. */
const power: Body = (x, y) => (Math.abs(x) === 1 && !Number.isFinite(y) ? 1 : x ** y);
const SAME_IN_JAVASCRIPT = [
  'acos',
  'acosh',
  'asin',
  'asinh',
  'atan',
  'atanh',
  'cos',
  'cosh',
  'exp',
  'sin',
  'sinh',
  'sqrt',
  'tan',
  'tanh',
] as const;

const FUNCTIONS: readonly (readonly [name: string, count: number, body: Body, kind?: Kind])[] = [
  ...SAME_IN_JAVASCRIPT.map((name) => [name, 1, Math[name]] as const),
  ['ceil', 1, Math.ceil, 'rounding'],
  ['ceiling', 1, Math.ceil, 'rounding'],
  ['floor', 1, Math.floor, 'rounding'],
  ['trunc', 1, Math.trunc, 'rounding'],
  ['sign', 1, Math.sign, 'integer'],
  ['ln', 1, ofPositive(Math.log)],
  ['log', 1, ofPositive(Math.log10)],
  ['log10', 1, ofPositive(Math.log10)],
  ['log2', 1, ofPositive(Math.log2)],
  ['log', 2, (base, x) => (base > 1 && x > 0 ? Math.log(x) / Math.log(base) : Number.NaN), 'logarithm'],
  ['pow', 2, power],
  ['power', 2, power],
  ['mod', 2, (x, y) => x % y],
  ['atan2', 2, Math.atan2],
  ['degrees', 1, (x) => x * (180 / Math.PI)],
  ['radians', 1, (x) => x * (Math.PI / 180)],
  ['pi', 0, () => Math.PI],
];

function compute(args: Arguments, body: Body, kind: Kind | undefined): Result {
  // SQLite checks only the base of a logarithm, and casts the number.
  for (let index = 0; index < (kind === 'logarithm' ? 1 : args.length); index++) {
    const type = args.numericType(index);
    if (type !== INTEGER && type !== FLOAT) return null;
    if (type === INTEGER && kind === 'rounding') return { pointer: args.pointer(index) };
  }
  const result = body(args.length > 0 ? args.real(0) : 0, args.length > 1 ? args.real(1) : 0);
  return kind === 'integer' ? { integer: result } : result;
}

export const MATHS: readonly ScalarFunction[] = FUNCTIONS.map(([name, count, body, kind]) => ({
  kind: 'function',
  name,
  count,
  isDeterministic: true,
  call: (args) => compute(args, body, kind),
}));
