import { untilAborted } from '../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../base/errors.js';
import { numberOption } from '../base/options.js';
import type { Connection, Transaction, TransactionOptions } from './api.js';
import { type Context, Lease } from './pool/lease.js';
import { type ContextSource, Queries } from './queries.js';

function fixed(context: Context): ContextSource {
  return { platform: context.runtime.platform, use: (work) => work(context) };
}

/** No `BEGIN` is needed: every statement is sent with the same view. */
class SnapshotQueries extends Queries implements Transaction {
  readonly txid: string;
  readonly time: string;

  constructor(context: Context, lease: Lease) {
    super(fixed(context), lease);
    lease.snapshot.pin();
    ({ txid: this.txid, dataTime: this.time } = context.timeline.status(lease.snapshot.moment));
  }
}

export async function runTransaction<T>(
  context: Context,
  work: (tx: Transaction) => T | Promise<T>,
  options: TransactionOptions,
): Promise<T> {
  const { signal } = options;
  for (let retries = numberOption('retries', options.retries, 0); ; retries--) {
    context.assertOpen();
    await untilAborted(Promise.resolve(context.timeline.freshen()), signal);
    const lease = new Lease(context, 'transaction');
    const tx = new SnapshotQueries(context, lease);
    const { view } = lease.snapshot.moment;
    try {
      return await untilAborted(Promise.resolve(work(tx)), signal);
    } catch (error) {
      throwIfAborted(signal);
      const expired =
        hasCode(error, 'SNAPSHOT_EXPIRED') ||
        (error instanceof Error && hasCode(error.cause, 'SNAPSHOT_EXPIRED'));
      if (!expired || retries < 1 || context.timeline.now.view === view) throw error;
    } finally {
      lease.release(new LitetapError('CLOSED', 'the transaction has ended'));
    }
  }
}

export class DedicatedConnection extends Queries implements Connection {
  readonly #lease: Lease;

  constructor(context: Context, lease = new Lease(context, 'connection')) {
    super(fixed(context), lease);
    this.#lease = lease;
  }

  get inTransaction(): boolean {
    return !!this.#lease.connection?.inTransaction || this.#lease.rollback.cause !== undefined;
  }

  /** Whether a pragma or a temp table has left state on it. */
  get isDirty(): boolean {
    return this.#lease.connection?.isDirty ?? false;
  }

  async close(): Promise<void> {
    this.#lease.release(new LitetapError('CLOSED', 'the connection is closed'));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
