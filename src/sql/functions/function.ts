// What a SQL function, an aggregate or a collation is. Whatever one throws fails its statement with that error.
import type { Arguments, Result } from '../values.js';

interface Signature {
  readonly name: string;
  /** Of arguments, or -1 for any. */
  readonly count: number;
  /** Only such a function may appear in an index or a generated column. */
  readonly isDeterministic: boolean;
}

export interface ScalarFunction extends Signature {
  readonly kind: 'function';
  /** Whether it reads or sets a value's subtype. */
  readonly usesSubtypes?: boolean;
  /** One that can take long calls `checkCancelled` every millisecond or so. */
  call(args: Arguments, checkCancelled: () => void): Result;
}

export interface AggregateFunction extends Signature {
  readonly kind: 'aggregate';
  /** Whether it may have an `OVER` clause. Its accumulators then need `inverse`. */
  readonly isWindow: boolean;
  start(): Accumulator;
}

/** An aggregate's state for one group of rows. */
export interface Accumulator {
  step(args: Arguments): void;
  /** Takes out the oldest row. */
  inverse?(args: Arguments): void;
  value(): Result;
  /** Called last, even if the statement fails. */
  end?(): void;
}

export interface Collation {
  readonly kind: 'collation';
  readonly name: string;
  compare(a: string, b: string): number;
}
