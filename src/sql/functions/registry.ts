import { LitetapError } from '../../base/errors.js';
import { BUILT_IN_COLLATIONS } from '../../sqlite/collations.js';
import { keywordOf, type Token, tokenize, unquoted } from '../../sqlite/lexer.js';
import { foldName } from '../../sqlite/quoting.js';
import { advised } from '../vfs/explain.js';
import { defineFunction, type FunctionOwner, removeFunction } from './bridge.js';
import type { AggregateFunction, Collation, ScalarFunction } from './function.js';

type SqlFunction = ScalarFunction | AggregateFunction;

interface Overload {
  readonly count: number;
  readonly isDeterministic: boolean;
  /** Set if it is the user's. */
  readonly definition?: SqlFunction;
}

/** One connection's functions and collations. The user's win over ours, and ours give way to a schema. */
export class Registry {
  readonly #owner: FunctionOwner;
  /** By name in lower case, as are the others. */
  readonly #functions = new Map<string, Overload[]>();
  readonly #withdrawn = new Set<string>();
  readonly #collations = new Set(BUILT_IN_COLLATIONS.keys());
  readonly #missingCollations = new Set<string>();

  constructor(owner: FunctionOwner) {
    this.#owner = owner;
  }

  /** Notes a function of ours that SQLite already has. */
  note(name: string, count: number, isDeterministic: boolean): void {
    this.#functions.set(name, [...(this.#functions.get(name) ?? []), { count, isDeterministic }]);
  }

  /** Defines one of the user's. */
  define(definition: SqlFunction | Collation): void {
    const name = foldName(definition.name);
    if (definition.kind === 'collation') {
      defineFunction(this.#owner, definition);
      this.#collations.add(name);
      this.#missingCollations.delete(name);
      return;
    }
    this.#withdrawn.delete(name);
    // SQLite prefers an exact number of arguments, so one that takes any must replace each of ours.
    const known = this.#functions.get(name) ?? [];
    const ours = definition.count < 0 ? known.filter((overload) => !overload.definition) : [];
    const counts = [definition.count, ...ours.map(({ count }) => count)];
    for (const count of counts) defineFunction(this.#owner, { ...definition, count });
    this.#functions.set(name, [
      ...known.filter(({ count }) => !counts.includes(count)),
      ...counts.map((count) => ({ count, isDeterministic: definition.isDeterministic, definition })),
    ]);
  }

  /** Reading a table from end to end compares nothing, but SQLite wants its collations to exist. */
  standInForCollation(name: string): void {
    // In a UTF-16 database SQLite also asks for one that it has for UTF-8, and then uses that.
    if (this.#collations.has(foldName(name))) return;
    const compare = (a: string, b: string) => {
      if (a === b) return 0;
      throw missingCollation(name);
    };
    this.define({ kind: 'collation', name, compare });
    this.#missingCollations.add(foldName(name));
  }

  /** A stand-in is for a schema. A statement that itself names a missing collation is wrong, whatever its rows. */
  checkCollations(sql: string): void {
    if (this.#missingCollations.size === 0) return;
    let last: Token | undefined;
    for (const token of tokenize(sql)) {
      if (keywordOf(last) === 'collate' && this.#missingCollations.has(foldName(unquoted(token))))
        throw missingCollation(unquoted(token));
      last = token;
    }
  }

  /** The functions that could not be used in an index. */
  get nondeterministic(): string[] {
    return [...this.#functions]
      .filter(([name, all]) => !this.#withdrawn.has(name) && all.some((one) => !one.isDeterministic))
      .map(([name]) => name);
  }

  /**
   * For a name that SQLite refuses in a schema, where it means the application's own function. Ours are withdrawn, and
   * the user's become deterministic, which the application's must have been. False if that has been done already.
   */
  giveWay(name: string): boolean {
    const overloads = this.#functions.get(name);
    if (!overloads || this.#withdrawn.has(name)) return false;
    this.#withdrawn.add(name);
    for (const { count, definition } of overloads) {
      if (definition) defineFunction(this.#owner, { ...definition, count, isDeterministic: true });
      else removeFunction(this.#owner, name, count);
    }
    return true;
  }
}

function missingCollation(name: string): LitetapError {
  return new LitetapError('SQL_ERROR', advised(`no such collation sequence: ${name}`));
}
