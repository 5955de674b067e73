import { LitetapError } from '../../../base/errors.js';
import type { SetupConnection } from '../../../engine/api.js';
import type { Connection } from '../../../engine/connection.js';
import type { Opening, SetupStep } from '../../../engine/protocol.js';
import { type SqlValue, toSqlValue } from '../../../sqlite/values.js';
import type { ImportGate } from '../import-gate.js';

/** Runs the user's set-up hook on a new connection. */
export function setUp(
  connection: Connection,
  setup: Opening['setup'],
  gate: ImportGate,
): void | Promise<void> {
  if (typeof setup === 'string') return runModule(connection, setup, gate).then(() => conclude(connection));
  for (const [index, step] of setup.entries()) replay(connection, step, index);
  conclude(connection);
}

function conclude(connection: Connection): void {
  if (connection.inTransaction)
    throw new LitetapError('INVALID_ARGUMENT', 'the setup hook left a transaction open');
  connection.isDirty = false;
}

function replay(connection: Connection, step: SetupStep, index: number): void {
  const callBack = (args: SqlValue[]) =>
    connection.engine.host.call({ type: 'callback', step: index, args }) as SqlValue;
  if (step.kind === 'exec') connection.exec(step.sql);
  else if (step.kind === 'collation') connection.defineCollation(step.name, callBack);
  else
    connection.defineFunction(
      step.name,
      step.options.varargs ? -1 : step.length,
      !!step.options.deterministic,
      callBack,
    );
}

async function runModule(connection: Connection, url: string, gate: ImportGate): Promise<void> {
  const { default: hook } = await gate.import(url);
  if (typeof hook !== 'function') {
    throw new LitetapError(
      'INVALID_ARGUMENT',
      `the setup module ${url} must export a function as its default`,
    );
  }
  await hook({
    exec: (sql) => connection.exec(sql),
    function: (name, body, options = {}) =>
      connection.defineFunction(name, options.varargs ? -1 : body.length, !!options.deterministic, (args) =>
        toSqlValue(body(...(args as never[])) ?? null, `the result of ${name}()`),
      ),
    collation: (name, compare) =>
      connection.defineCollation(name, ([a, b]) => compare(a as string, b as string)),
  } satisfies SetupConnection);
}
