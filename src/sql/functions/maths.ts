// SQLite's own maths functions, which this build leaves out. wa-sqlite has others under some of their names, which
// give other results (its `log` is natural) and are not deterministic, so that an index on one fails the whole schema.
import { DETERMINISTIC, INNOCUOUS, pointerAt, type SqliteModule, UTF8, withCopy } from '../vfs/wa-sqlite.js';

const [INTEGER, FLOAT] = [1, 2];

/** NaN becomes NULL. */
type Body = (x: number, y: number) => number;
/** Whether the result is a real, the argument itself if that is an integer, or always an integer. */
type Kind = 'real' | 'rounding' | 'integer';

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
  ['log', 2, (base, x) => (base > 1 && x > 0 ? Math.log(x) / Math.log(base) : Number.NaN)],
  ['pow', 2, power],
  ['power', 2, power],
  ['mod', 2, (x, y) => x % y],
  ['atan2', 2, Math.atan2],
  ['degrees', 1, (x) => x * (180 / Math.PI)],
  ['radians', 1, (x) => x * (Math.PI / 180)],
  ['pi', 0, () => Math.PI],
];

/** Gives the function that adds them, and wa-sqlite's other functions, to a connection. */
export function functionAdder(module: SqliteModule): (db: number) => void {
  const callback = module.addFunction((context, count, args) => {
    const [, , body, kind] = FUNCTIONS[module._sqlite3_user_data(context)] as (typeof FUNCTIONS)[number];
    const numbers = [0, 0];
    for (let index = 0; index < count; index++) {
      const value = pointerAt(module, args + 4 * index);
      const type = module._sqlite3_value_numeric_type(value);
      if (type !== INTEGER && type !== FLOAT) return undefined;
      if (type === INTEGER && kind === 'rounding') return module._sqlite3_result_value(context, value);
      numbers[index] = module._sqlite3_value_double(value);
    }
    const result = body(numbers[0] as number, numbers[1] as number);
    return kind === 'integer'
      ? module._sqlite3_result_int(context, result)
      : module._sqlite3_result_double(context, result);
  }, 'viii');

  return (db) => {
    module._RegisterExtensionFunctions(db);
    FUNCTIONS.forEach(([name, count], index) => {
      withCopy(module, name, (text) =>
        module._sqlite3_create_function(
          db,
          text,
          count,
          UTF8 | DETERMINISTIC | INNOCUOUS,
          index,
          callback,
          0,
          0,
        ),
      );
    });
  };
}
