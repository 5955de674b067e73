// SQLite's percentile functions, which this build leaves out, and wa-sqlite's quartiles and mode. Its own take every
// value for the type of the first.
import { firstWhere } from '../../base/bisect.js';
import { LitetapError } from '../../base/errors.js';
import { type Arguments, FLOAT, INTEGER, NULL, type Result } from '../values.js';
import type { Accumulator, AggregateFunction } from './function.js';

type Numeric = number | bigint;

const refusal = (message: string) => new LitetapError('SQL_ERROR', message);
const ascending = (a: Numeric, b: Numeric) => (a < b ? -1 : a > b ? 1 : 0);

/** A group's numbers. It is sorted when it is first read, and from then on kept so, for a window. */
class Sample<T extends Numeric> {
  readonly #values: T[] = [];
  #isSorted = false;

  add(value: T): void {
    if (this.#isSorted) this.#values.splice(this.#positionOf(value), 0, value);
    else this.#values.push(value);
  }

  remove(value: T): void {
    this.sorted().splice(this.#positionOf(value), 1);
  }

  sorted(): T[] {
    if (!this.#isSorted) this.#values.sort(ascending);
    this.#isSorted = true;
    return this.#values;
  }

  #positionOf(value: T): number {
    return firstWhere(this.#values.length, (index) => (this.#values[index] as T) >= value);
  }
}

/** `whole` is what the second argument is for the greatest value. The median has no such argument. */
function percentile(name: string, whole?: number, isDiscrete = false): AggregateFunction {
  const fractionOf = (args: Arguments) => {
    if (!whole) return 0.5;
    const type = args.numericType(1);
    const fraction = args.real(1) / whole;
    if ((type === INTEGER || type === FLOAT) && fraction >= 0 && fraction <= 1) return fraction;
    throw refusal(`the fraction argument to ${name}() is not between 0.0 and ${whole}.0`);
  };
  const start = (): Accumulator => {
    const sample = new Sample<number>();
    let fraction: number | undefined;
    return {
      step(args) {
        const asked = fractionOf(args);
        fraction ??= asked;
        if (Math.abs(asked - fraction) > 0.001)
          throw refusal(`the fraction argument to ${name}() is not the same for all input rows`);
        // SQLite's median refuses '2.5', but programs that were written for wa-sqlite's rely on its being taken.
        const type = whole ? args.type(0) : args.numericType(0);
        if (type === NULL) return;
        if (type !== INTEGER && type !== FLOAT) throw refusal(`input to ${name}() is not numeric`);
        if (!Number.isFinite(args.real(0))) throw refusal(`Inf input to ${name}()`);
        sample.add(args.real(0));
      },
      inverse: (args) => args.type(0) !== NULL && sample.remove(args.real(0)),
      value() {
        const values = sample.sorted();
        const position = (fraction ?? 0) * (values.length - 1);
        const [below, above] = [values[Math.floor(position)], values[Math.ceil(position)]];
        if (below === undefined || above === undefined) return null;
        return isDiscrete ? below : below + (above - below) * (position % 1);
      },
    };
  };
  return { kind: 'aggregate', name, count: whole ? 2 : 1, isDeterministic: true, isWindow: true, start };
}

export const PERCENTILES = [
  percentile('median'),
  percentile('percentile', 100),
  percentile('percentile_cont', 1),
  percentile('percentile_disc', 1, true),
];

/** These take text that is a number for that number. */
function ofSortedNumbers(name: string, pick: (values: Numeric[]) => Result | undefined): AggregateFunction {
  const start = (): Accumulator => {
    const sample = new Sample<Numeric>();
    const withNumber = (args: Arguments, change: 'add' | 'remove') => {
      const type = args.numericType(0);
      if (type === INTEGER || type === FLOAT) sample[change](args.value(0) as Numeric);
      else if (type !== NULL) throw refusal(`input to ${name}() is not numeric`);
    };
    return {
      step: (args) => withNumber(args, 'add'),
      inverse: (args) => withNumber(args, 'remove'),
      value: () => pick(sample.sorted()) ?? null,
    };
  };
  return { kind: 'aggregate', name, count: 1, isDeterministic: true, isWindow: true, start };
}

/** The value that cuts off `fraction` of them, or the mean of the two that the cut falls between. */
function quartile(values: Numeric[], fraction: number): Result | undefined {
  const position = values.length * fraction;
  const [below, above] = [values[Math.ceil(position) - 1], values[Math.floor(position)]];
  return below === above ? below : Number(below) / 2 + Number(above) / 2;
}

/** Undefined if several are equally common. */
function mode(values: Numeric[]): Result | undefined {
  let best: Numeric | undefined;
  for (let start = 0, end = 0, most = 0; start < values.length; start = end) {
    while (end < values.length && ascending(values[start] as Numeric, values[end] as Numeric) === 0) end++;
    if (end - start >= most) best = end - start > most ? values[start] : undefined;
    most = Math.max(most, end - start);
  }
  return best;
}

export const QUARTILES_AND_MODE = [
  ofSortedNumbers('lower_quartile', (values) => quartile(values, 0.25)),
  ofSortedNumbers('upper_quartile', (values) => quartile(values, 0.75)),
  ofSortedNumbers('mode', mode),
];
