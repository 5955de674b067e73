// The C callbacks through which SQLite reaches functions, aggregates and collations in JavaScript.
// wa-sqlite's own wrappers are slower, and keep a single callback for all connections.
import type { Failures } from '../failures.js';
import type { Sqlite } from '../sqlite.js';
import { Arguments } from '../values.js';
import { defineFunctions } from '../vfs/functions.js';
import { DETERMINISTIC, INNOCUOUS, NOMEM, UTF8, withCopy } from '../vfs/wa-sqlite.js';
import type { Accumulator, AggregateFunction, Collation, ScalarFunction } from './function.js';

const SUBTYPES = 0x100000 | 0x1000000;

/** The connection that a function is defined on. */
export interface FunctionOwner {
  readonly failures: Failures;
  /** What must be let go of when the connection has closed. */
  readonly cleanUps: (() => void)[];
  checkCancelled(): void;
}

interface Bound<Definition> {
  readonly definition: Definition;
  readonly owner: FunctionOwner;
}

export function defineFunction(
  owner: FunctionOwner,
  definition: ScalarFunction | AggregateFunction | Collation,
): void {
  const { failures, cleanUps } = owner;
  const { sqlite, db } = failures;
  const { module } = sqlite;
  if (sqlite.isBorrowed) {
    if (definition.kind !== 'function') return;
    const body = (...call: [number, number, number]) => callScalar({ definition, owner }, ...call);
    const { name, count } = definition;
    const create = () => module.create_function(db, name, count, flagsOf(definition), 0, body);
    cleanUps.push(defineFunctions(module, create));
    return;
  }
  const key = sqlite.keep({ definition, owner });
  cleanUps.push(() => sqlite.release(key));
  const { scalar, step, inverse, value, final, compare } = sqlite.shared(createCallbacks);
  const create = (name: number) => {
    if (definition.kind === 'collation')
      return module._sqlite3_create_collation(db, name, UTF8, key, compare);
    const head = [db, name, definition.count, flagsOf(definition), key];
    if (definition.kind === 'function') return module._sqlite3_create_function(...head, scalar, 0, 0);
    const window = definition.isWindow ? [value, inverse] : [0, 0];
    return module._sqlite3_create_window_function(...head, step, final, ...window, 0);
  };
  failures.check(withCopy(module, definition.name, create));
}

export function removeFunction({ failures }: FunctionOwner, name: string, count: number): void {
  const { module } = failures.sqlite;
  const remove = (text: number) =>
    module._sqlite3_create_function(failures.db, text, count, UTF8, 0, 0, 0, 0);
  failures.check(withCopy(module, name, remove));
}

function flagsOf(definition: ScalarFunction | AggregateFunction): number {
  const subtypes = definition.kind === 'function' && definition.usesSubtypes ? SUBTYPES : 0;
  return UTF8 | subtypes | (definition.isDeterministic ? DETERMINISTIC | INNOCUOUS : 0);
}

function callScalar(bound: Bound<ScalarFunction>, context: number, count: number, array: number): undefined {
  const { definition, owner } = bound;
  const { values } = owner.failures.sqlite;
  try {
    values.result(context, definition.call(new Arguments(values, count, array), owner.checkCancelled));
  } catch (error) {
    values.fail(context, owner.failures.note(error));
  }
}

function createCallbacks(sqlite: Sqlite) {
  const { module, values } = sqlite;
  const boundTo = <Definition>(context: number) =>
    sqlite.kept<Bound<Definition>>(module._sqlite3_user_data(context));

  /** A group's accumulator is kept under the address of the memory that SQLite sets aside for that group. */
  const accumulate = (context: number, work: (accumulator: Accumulator, key: number) => void): undefined => {
    const { definition, owner } = boundTo<AggregateFunction>(context);
    const key = module._sqlite3_aggregate_context(context, 1);
    if (key === 0) return void module._sqlite3_result_error_code(context, NOMEM);
    try {
      if (!sqlite.kept(key)) sqlite.keep(definition.start(), key);
      work(sqlite.kept(key), key);
    } catch (error) {
      values.fail(context, owner.failures.note(error));
    }
  };
  const rowCallback = (method: 'step' | 'inverse') =>
    module.addFunction(
      (context, count, array) =>
        accumulate(context, (accumulator) => accumulator[method]?.(new Arguments(values, count, array))),
      'viii',
    );
  const finish = (context: number) =>
    accumulate(context, (accumulator, key) => {
      sqlite.release(key);
      try {
        if (!boundTo(context).owner.failures.pending) values.result(context, accumulator.value());
      } finally {
        accumulator.end?.();
      }
    });

  /** A collation has no way to fail, so its failure stops the statement from outside. */
  const compare = (key: number, leftLength: number, left: number, rightLength: number, right: number) => {
    const { definition, owner } = sqlite.kept<Bound<Collation>>(key);
    if (owner.failures.pending) return 0;
    try {
      return Math.sign(definition.compare(values.text(left, leftLength), values.text(right, rightLength)));
    } catch (error) {
      owner.failures.note(error);
      return 0;
    }
  };

  return {
    scalar: module.addFunction(
      (context, count, array) => callScalar(boundTo(context), context, count, array),
      'viii',
    ),
    step: rowCallback('step'),
    inverse: rowCallback('inverse'),
    value: module.addFunction(
      (context) => accumulate(context, (accumulator) => values.result(context, accumulator.value())),
      'vi',
    ),
    final: module.addFunction(finish, 'vi'),
    compare: module.addFunction(compare, 'iiiiii'),
  };
}
