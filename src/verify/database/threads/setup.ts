import { LitetapError, messageOf } from '../../../base/errors.js';
import type { SetupConnection } from '../../../sql/api.js';
import { foldName } from '../../../sqlite/quoting.js';
import { type SqlValue, toSqlValue } from '../../../sqlite/values.js';
import type { Collation } from '../rows/key-order.js';

interface UserFunction {
  readonly name: string;
  /** Of arguments, or -1 for any. */
  readonly count: number;
  readonly body: (...args: SqlValue[]) => SqlValue;
}

/** A `Setup` without its code, for a worker that must call back to the thread that has it. */
export interface SetupOutline {
  readonly statements: readonly string[];
  readonly functions: readonly Omit<UserFunction, 'body'>[];
  readonly collations: readonly string[];
}

/** A call of a function, or of a collation if `count` is undefined. */
export interface SetupCall {
  readonly name: string;
  readonly count?: number;
  readonly args: SqlValue[];
}

/** What a `setup` hook defines, by name in lower case. Collations are needed outside SQLite too. */
export class Setup {
  readonly statements: string[] = [];
  readonly functions = new Map<string, UserFunction[]>();
  readonly collations = new Map<string, Collation>();

  static async record(hook: ((connection: SetupConnection) => unknown) | undefined): Promise<Setup> {
    const setup = new Setup();
    try {
      await hook?.({
        exec: (sql) => void setup.statements.push(sql),
        aggregate: () => undefined,
        collation: (name, compare) => void setup.collations.set(foldName(name), compare),
        function: (name, body, options = {}) =>
          setup.#add({
            name: foldName(name),
            count: options.varargs ? -1 : body.length,
            body: (...args) => toSqlValue(body(...(args as never[])) ?? null, `the result of ${name}()`),
          }),
      });
    } catch (cause) {
      throw new LitetapError('INVALID_ARGUMENT', `the setup hook failed: ${messageOf(cause)}`, { cause });
    }
    return setup;
  }

  static remote(outline: SetupOutline, send: (call: SetupCall) => SqlValue): Setup {
    const setup = new Setup();
    setup.statements.push(...outline.statements);
    for (const known of outline.functions)
      setup.#add({ ...known, body: (...args) => send({ ...known, args }) });
    for (const name of outline.collations)
      setup.collations.set(name, (...args) => Number(send({ name, args })));
    return setup;
  }

  outline(): SetupOutline {
    const functions = [...this.functions.values()].flat().map(({ name, count }) => ({ name, count }));
    return { statements: this.statements, functions, collations: [...this.collations.keys()] };
  }

  call({ name, count, args }: SetupCall): SqlValue {
    if (count === undefined) return Number(this.collations.get(name)?.(args[0] as string, args[1] as string));
    return (
      this.functions
        .get(name)
        ?.findLast((known) => known.count === count)
        ?.body(...args) ?? null
    );
  }

  #add(definition: UserFunction): void {
    this.functions.set(definition.name, [...(this.functions.get(definition.name) ?? []), definition]);
  }
}
