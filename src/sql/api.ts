// The `setup` hook's part of the public contract.
import type { Parameter } from '../sqlite/values.js';

export interface FunctionOptions {
  readonly deterministic?: boolean;
  /** Takes any number of arguments, rather than as many as the function declares. */
  readonly varargs?: boolean;
}

export interface AggregateOptions<Total = unknown> extends FunctionOptions {
  /** The total before the first row, or a function that makes one for each group. Default null. */
  readonly start?: Total | (() => Total);
  /** Gives the new total. If it gives undefined, the total stays the same object. */
  step(total: Total, ...args: never[]): unknown;
  /** Takes a row out of the total again, which makes this a window function too. */
  inverse?(total: Total, ...args: never[]): unknown;
  /** Makes the result of the total. Without it, the total is the result. */
  result?(total: Total): Parameter | undefined;
}

/** A new connection, as the `setup` hook sees it. */
export interface SetupConnection {
  exec(sql: string): void;
  function(name: string, body: (...args: never[]) => Parameter | undefined, options?: FunctionOptions): void;
  aggregate<Total>(name: string, options: AggregateOptions<Total>): void;
  collation(name: string, compare: (a: string, b: string) => number): void;
}
