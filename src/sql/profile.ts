import type { AggregateFunction, Collation, ScalarFunction } from './functions/function.js';
import type { VirtualModule } from './modules/module.js';
import type { Eventually } from './vfs/backend.js';

/** Something that SQL can name. */
export type Definition = ScalarFunction | AggregateFunction | Collation | VirtualModule;

/** What SQLite has looked for and not found. */
export interface Missing {
  readonly kind: 'function' | 'collation' | 'table';
  readonly name: string;
  /** For a table, if the statement says. */
  readonly schema?: string;
}

/** SQLite has one code for all of these, so only its message tells. */
export function missingIn(message: string): Missing | undefined {
  const table = /^no such table: (?:([^.]+)\.)?(.+)$/s.exec(message);
  if (table) return { kind: 'table', schema: table[1], name: table[2] as string };
  const call = /^(?:no such function: |wrong number of arguments to function )(.+?)(?:\(\))?$/s.exec(message);
  return call ? { kind: 'function', name: call[1] as string } : undefined;
}

/** The three names that come with one of the authorizer's actions. */
export type ActionNames = (position: 0 | 1 | 2) => string | undefined;

export interface Progress {
  /** SQLite's steps between two checks. */
  readonly ops: number;
  /** Whether `mustStop` gives promises, which takes an Asyncify build. */
  readonly isAsync?: boolean;
  mustStop(): Eventually<boolean>;
}

/** All that makes one connection differ from another. Each has what built-ins.ts lists. */
export interface Profile {
  /** They replace built-in ones of the same name. */
  readonly definitions?: readonly Definition[];
  /** Adds functions that SQLite itself does not have. A schema that names one means the application's own. */
  readonly hasExtras?: boolean;
  /** Its pages may be stand-ins, and its results are thrown away. */
  readonly isPass?: boolean;
  /** The longest text or blob, in bytes. */
  readonly longestValue?: number;
  /** How many digits a REAL gets as text. */
  readonly realDigits?: number;
  readonly progress?: Progress;
  /**
   * Asked about each action of a statement that is being prepared, but not about litetap's or a module's own. To refuse,
   * throw the error that the user should get.
   */
  authorize?(action: number, names: ActionNames): 'allow' | 'ignore';
  /**
   * Supplies a name on demand. For a table, give an eponymous module of that name: it serves one statement, and is
   * asked for again by the next. A collation is asked for inside SQLite, and so cannot wait.
   */
  find?(missing: Missing): Eventually<Definition | undefined>;
}
