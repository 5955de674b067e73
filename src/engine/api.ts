// The parts of the public contract that a worker implements.
import type { Parameter } from '../sqlite/values.js';

export interface Description {
  readonly columns: string[];
  /** Each parameter's name with its prefix, or null for a plain `?`. */
  readonly parameters: (string | null)[];
  readonly readOnly: boolean;
  readonly isExplain: boolean;
}

export interface FunctionOptions {
  readonly deterministic?: boolean;
  /** Takes any number of arguments, rather than as many as the function declares. */
  readonly varargs?: boolean;
}

/** A new connection, as the `setup` hook sees it. */
export interface SetupConnection {
  exec(sql: string): void;
  function(name: string, body: (...args: never[]) => Parameter | undefined, options?: FunctionOptions): void;
  collation(name: string, compare: (a: string, b: string) => number): void;
}
