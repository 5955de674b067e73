import { LitetapError } from '../../../base/errors.js';
import type { QueryConnection } from '../../../engine/connection.js';
import type { HostChannel } from '../../../engine/host-channel.js';
import type { Opening } from '../../../engine/protocol.js';
import { fromOutline, hookIn, type SetupStep, setupConnection } from '../../../sql/setup.js';
import { now } from '../../../sql/vfs/backend.js';
import type { SqlValue } from '../../../sqlite/values.js';
import type { ImportGate } from '../import-gate.js';

/** Runs the user's set-up hook on a new connection. */
export function setUp(
  connection: QueryConnection,
  setup: Opening['setup'],
  host: HostChannel,
  gate: ImportGate,
): void | Promise<void> {
  const apply = (step: SetupStep) => now(connection.apply(step));
  if (typeof setup === 'string') return runModule(setup, gate, apply).then(() => conclude(connection));
  const callBack = (step: number, args: SqlValue[]) =>
    host.call({ type: 'callback', step, args }) as SqlValue;
  for (const step of fromOutline(setup, callBack)) apply(step);
  conclude(connection);
}

function conclude(connection: QueryConnection): void {
  if (connection.inTransaction)
    throw new LitetapError('INVALID_ARGUMENT', 'the setup hook left a transaction open');
  connection.isDirty = false;
}

async function runModule(url: string, gate: ImportGate, apply: (step: SetupStep) => void): Promise<void> {
  await hookIn(await gate.import(url), url)(setupConnection(apply));
}
