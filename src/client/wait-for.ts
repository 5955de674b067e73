import { hasCode, LitetapError, throwIfAborted } from '../base/errors.js';
import { MAX_DELAY, numberOption } from '../base/options.js';
import { parseTxid } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import type { Timeline } from '../replica/timeline.js';
import type { WaitOptions } from './api.js';

export async function waitForTxid(
  timeline: Timeline,
  given: string | bigint | number,
  { signal, timeout }: WaitOptions,
): Promise<void> {
  const txid = parseTxid(typeof given === 'string' ? given.replace(/^\s*txid:/i, '') : given);
  const ms = numberOption('timeout', timeout, 30_000);
  throwIfAborted(signal);
  const { view, target } = timeline.now;
  if (view.txid >= txid) return;
  if (target.kind !== 'latest') {
    throw new LitetapError(
      'POINT_UNAVAILABLE',
      `this handle stays in the past, at TXID ${formatTxid(view.txid)}`,
    );
  }

  try {
    await timeline.replica.reach(txid, signal, ms > MAX_DELAY ? 0 : ms);
  } catch (error) {
    if (!hasCode(error, 'TIMEOUT')) throw error;
    const { txid: reached, lastError } = timeline.status();
    const message = `TXID ${formatTxid(txid)} did not arrive in time; the replica is at ${reached}`;
    throw new LitetapError('TIMEOUT', lastError ? `${message}: ${lastError.message}` : message, {
      cause: lastError,
    });
  }
}
