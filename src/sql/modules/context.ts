import { LitetapError } from '../../base/errors.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { SqlValue } from '../../sqlite/values.js';
import type { FunctionOwner } from '../functions/bridge.js';
import type { Statement } from '../statement.js';
import type { TableContext } from './module.js';

/** The connection that a module is defined on. */
export interface ModuleOwner extends FunctionOwner {
  readonly isPass: boolean;
  /** Runs `work`, which must not wait, out of the authorizer's sight. */
  unguarded<T>(work: () => T): T;
  prepareNested(sql: string): Statement;
}

/** One table's context. It keeps the table's statements until SQLite disconnects it. */
export class Context implements TableContext {
  readonly owner: ModuleOwner;
  readonly schema: string;
  readonly name: string;
  readonly args: readonly string[];
  readonly #module: string;
  /** Several scans of a table can be open, so one that is in use is taken out. */
  readonly #idle = new Map<string, Statement>();

  constructor(owner: ModuleOwner, [module = '', schema = '', name = '', ...args]: string[]) {
    this.owner = owner;
    this.schema = schema;
    this.name = name;
    this.args = args;
    this.#module = module;
  }

  shadowTable(suffix: string): string {
    return `${quoteName(this.schema)}.${quoteName(`${this.name}_${suffix}`)}`;
  }

  *rows(sql: string, params: readonly SqlValue[] = []): Generator<Statement, void, unknown> {
    const { owner } = this;
    // Asyncify cannot suspend one call of SQLite inside another.
    if (owner.failures.sqlite.isAsync) {
      const message = `${quoteName(this.name)} needs the module ${this.#module}, which does not work in a browser`;
      throw new LitetapError('UNSUPPORTED', message);
    }
    const statement = this.#idle.get(sql) ?? owner.unguarded(() => owner.prepareNested(sql));
    this.#idle.delete(sql);
    const step = () => statement.step();
    try {
      statement.bind(params);
      while (owner.unguarded(step)) yield statement;
    } finally {
      if (this.#idle.has(sql)) statement.finalize();
      else {
        statement.reset();
        this.#idle.set(sql, statement);
      }
    }
  }

  first(sql: string, params?: readonly SqlValue[]): SqlValue[] | undefined {
    for (const row of this.rows(sql, params)) return row.values();
    return undefined;
  }

  damaged(what: string): void {
    if (this.owner.isPass) return;
    throw new LitetapError('DATABASE_CORRUPT', `the table ${quoteName(this.name)} is damaged: ${what}`);
  }

  checkCancelled(): void {
    this.owner.checkCancelled();
  }

  close(): void {
    for (const statement of this.#idle.values()) statement.finalize();
  }
}
