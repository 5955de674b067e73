import type { LitetapError } from '../../base/errors.js';
import type { Timeline } from '../../replica/timeline.js';
import type { View } from '../../replica/view.js';
import type { Role } from '../../sql/access/role.js';
import type { Grant } from '../../sql/access/visibility.js';
import type { Eventually } from '../../sql/vfs/backend.js';
import { Snapshot } from '../../sql/vfs/snapshot.js';
import type { OpenOptions } from '../api.js';
import type { Runtime } from '../runtime.js';
import type { RemoteConnection } from './remote-connection.js';
import { Rollback } from './rollback.js';
import type { Thread } from './thread.js';

/** What a role that is restricted may read. */
export interface Grants {
  readonly role: Role;
  of(context: Context, views: readonly View[]): Eventually<Grant>;
}

/** What the queries of one handle share. */
export interface Context {
  readonly runtime: Runtime;
  readonly timeline: Timeline;
  readonly options: OpenOptions;
  readonly grants: Grants | undefined;
  /** Every lease that has not been released, so that closing can end them. */
  readonly leases: Set<Lease>;
  /** Throws `CLOSED` once the handle is. */
  assertOpen(): void;
}

export type LeaseKind = 'query' | 'iterator' | 'transaction' | 'connection';

/** What a lease knows of its statements. */
export interface LeaseUser {
  readonly isStarted: boolean;
  /** Whether it is between two batches of rows. */
  readonly hasCursor: boolean;
  cancel(reason: LitetapError): void;
}

/** The use of one connection and one snapshot: for a single query, or for as long as its holder wants. */
export class Lease {
  readonly context: Context;
  readonly kind: LeaseKind;
  readonly snapshot: Snapshot;
  /** Statements that have begun and not ended. */
  readonly executions = new Set<LeaseUser>();
  readonly rollback = new Rollback();
  connection: RemoteConnection | undefined;
  /** Why it can no longer be used. */
  ended: LitetapError | undefined;
  #lastUsed = Date.now();
  #turns = 0;
  #tail: Promise<unknown> | undefined;

  constructor(context: Context, kind: LeaseKind) {
    context.assertOpen();
    this.context = context;
    this.kind = kind;
    this.snapshot = new Snapshot(context.timeline);
    if (kind !== 'query') context.runtime.hold(this);
    context.leases.add(this);
  }

  get isPooled(): boolean {
    return this.kind === 'query' || this.kind === 'iterator';
  }

  get idleSince(): number {
    return this.#turns > 0 ? Number.POSITIVE_INFINITY : this.#lastUsed;
  }

  /** Runs `work` after all that was asked of this connection before. */
  turn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turns++ > 0 && this.#tail ? this.#tail.then(work) : work();
    const done = () => {
      this.#turns--;
      this.#lastUsed = Date.now();
      if (this.ended && this.#turns === 0) this.#giveBack();
    };
    this.#tail = result.then(done, done);
    return result;
  }

  /** The thread that it is tied to, while its connection has state. Otherwise any connection will do. */
  get home(): Thread | undefined {
    const thread = this.connection?.thread;
    return thread?.residents.has(this) ? thread : undefined;
  }

  connectionOn(thread: Thread): RemoteConnection {
    const { runtime, timeline } = this.context;
    if (this.connection?.thread !== thread) this.#returnConnection();
    this.connection ??= runtime.idleConnections.take(thread, timeline.replica);
    return this.connection;
  }

  /** Call after each request, before its thread is released: the next query there may want the connection. */
  noteState(): void {
    const { connection } = this;
    if (!connection) return;
    let hasState = connection.isDirty || connection.inTransaction;
    for (const execution of this.executions) hasState ||= execution.hasCursor;
    connection.thread.residents[hasState ? 'add' : 'delete'](this);
    if (!hasState && this.kind !== 'connection') this.#returnConnection();
  }

  /** Lets go of the snapshot, unless a transaction or an unfinished statement still reads it. */
  settle(): void {
    if (this.#turns === 0) this.noteState();
    if (this.kind === 'transaction' || this.connection?.inTransaction) return;
    for (const execution of this.executions) if (execution.isStarted) return;
    this.snapshot.unpin();
  }

  /** Unfinished statements fail with `reason`, as does any later use. */
  release(reason: LitetapError): void {
    if (this.ended) return;
    this.ended = reason;
    for (const execution of this.executions) execution.cancel(reason);
    this.context.runtime.letGo(this);
    this.context.leases.delete(this);
    if (this.#turns === 0) this.#giveBack();
  }

  #returnConnection(): void {
    const { connection, context } = this;
    this.connection = undefined;
    if (!connection) return;
    connection.thread.residents.delete(this);
    context.runtime.idleConnections.giveBack(connection);
  }

  #giveBack(): void {
    this.snapshot.unpin();
    this.#returnConnection();
  }
}
