// The user's `setup` hook, as a list of steps. Each step's code is one function of plain values, so it can stay on the
// thread that has it while a worker holds the outline.
import { LitetapError, messageOf, toLitetapError } from '../base/errors.js';
import { type SqlValue, toSqlValue } from '../sqlite/values.js';
import type { AggregateOptions, SetupConnection } from './api.js';
import type { Definition } from './profile.js';
import type { Arguments, Result } from './values.js';

type Body = (args: SqlValue[]) => SqlValue;
type AggregateCall = 'step' | 'inverse' | 'value' | 'end';

interface Defining {
  readonly kind: 'function' | 'aggregate' | 'window' | 'collation';
  readonly name: string;
  /** Of arguments, or -1 for any. */
  readonly count: number;
  readonly isDeterministic: boolean;
}

type Exec = { readonly kind: 'exec'; readonly sql: string };
/** A step without its code. It can be sent to a worker. */
export type SetupOutline = Exec | Defining;
export type SetupStep = Exec | (Defining & { readonly body: Body });

let lastGroup = 0;

/** The object that a hook is given. */
export function setupConnection(take: (step: SetupStep) => void): SetupConnection {
  return {
    exec: (sql) => take({ kind: 'exec', sql }),
    function(name, body, { varargs, deterministic } = {}) {
      take({
        kind: 'function',
        name,
        count: varargs ? -1 : body.length,
        isDeterministic: Boolean(deterministic),
        body: (args) => resultOf(name, body(...(args as never[]))),
      });
    },
    aggregate(name, options) {
      const { step, inverse, varargs, deterministic } = options ?? {};
      if (typeof step !== 'function')
        throw new LitetapError('INVALID_ARGUMENT', `the aggregate ${name} needs a step function`);
      take({
        kind: inverse ? 'window' : 'aggregate',
        name,
        count: varargs ? -1 : Math.max(step.length, inverse?.length ?? 0, 1) - 1,
        isDeterministic: Boolean(deterministic),
        body: aggregateBody(name, options),
      });
    },
    collation(name, compare) {
      const body: Body = ([a, b]) => Math.sign(Number(compare(a as string, b as string))) || 0;
      take({ kind: 'collation', name, count: 2, isDeterministic: true, body });
    },
  };
}

/** The hook of a module that was imported from `url`. */
export function hookIn(
  module: Record<string, unknown>,
  url: string,
): (connection: SetupConnection) => unknown {
  const hook = module.default;
  if (typeof hook === 'function') return (connection) => hook(connection);
  throw new LitetapError('INVALID_ARGUMENT', `the setup module ${url} must export a function as its default`);
}

export async function recordSetup(hook: ((connection: SetupConnection) => unknown) | undefined) {
  const steps: SetupStep[] = [];
  try {
    await hook?.(setupConnection((step) => steps.push(step)));
  } catch (cause) {
    throw new LitetapError('INVALID_ARGUMENT', `the setup hook failed: ${messageOf(cause)}`, { cause });
  }
  return steps;
}

export function outlineOf(steps: readonly SetupStep[]): SetupOutline[] {
  return steps.map((step) => (step.kind === 'exec' ? step : { ...step, body: undefined }));
}

/** The steps in a worker. `call` must reach `callStep` on the thread that recorded them. */
export function fromOutline(
  outline: readonly SetupOutline[],
  call: (step: number, args: SqlValue[]) => SqlValue,
): SetupStep[] {
  return outline.map((step, index) =>
    step.kind === 'exec' ? step : { ...step, body: (args) => call(index, args) },
  );
}

export function callStep(steps: readonly SetupStep[], index: number, args: SqlValue[]): SqlValue {
  const step = steps[index];
  return step && step.kind !== 'exec' ? step.body(args) : null;
}

export function definitionOf({ kind, body: own, ...signature }: Exclude<SetupStep, Exec>): Definition {
  // Whatever the user's code throws, even a RangeError, says nothing about SQLite's state.
  const body: Body = (args) => {
    try {
      return own(args);
    } catch (error) {
      throw toLitetapError(error, 'SQL_ERROR');
    }
  };
  if (kind === 'collation') return { kind, name: signature.name, compare: (a, b) => Number(body([a, b])) };
  if (kind === 'function') return { kind, ...signature, call: (args) => asResult(body(args.plain())) };
  const start = () => {
    const group = ++lastGroup;
    const call = (what: AggregateCall, args: SqlValue[] = []) => body([what, group, ...args]);
    return {
      step: (args: Arguments) => void call('step', args.plain()),
      inverse: (args: Arguments) => void call('inverse', args.plain()),
      value: () => asResult(call('value')),
      end: () => void call('end'),
    };
  };
  return { kind: 'aggregate', ...signature, isWindow: kind === 'window', start };
}

/** Totals can be any objects, so they stay with the user's code, under the number of their group. */
function aggregateBody<Total>(name: string, options: AggregateOptions<Total>): Body {
  const { start = null, result } = options;
  const totals = new Map<SqlValue | undefined, Total>();
  return ([what, group, ...args]) => {
    if (what === 'end') return Number(totals.delete(group));
    if (!totals.has(group)) totals.set(group, (start instanceof Function ? start() : start) as Total);
    const total = totals.get(group) as Total;
    if (what === 'value') return resultOf(name, result ? result(total) : total);
    const next = options[what as 'step' | 'inverse']?.(total, ...(args as never[]));
    if (next !== undefined) totals.set(group, next as Total);
    return null;
  };
}

function resultOf(name: string, value: unknown): SqlValue {
  return toSqlValue(value ?? null, `the result of ${name}()`);
}

function asResult(value: SqlValue): Result {
  return Number.isSafeInteger(value) ? { integer: value as number } : value;
}
