import { ignore } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import type { Target } from '../base/point.js';
import { prefetchAfterOpening } from '../prefetch/opening.js';
import type { Replica } from '../replica/replica.js';
import { Timeline } from '../replica/timeline.js';
import type { OpenOptions } from './api.js';
import type { Lease } from './pool/lease.js';
import type { Runtime } from './runtime.js';

/** How a handle gets its `OpenReplica`. That is all in which a directory's handles differ from `open()`'s. */
export interface ReplicaProvider {
  readonly options: OpenOptions;
  /** Aborts when no more can be had. */
  readonly closed: AbortSignal;
  /** The replica stays open while `work` runs. Between uses it may be closed, and another opened. */
  use<T>(work: (open: OpenReplica) => Promise<T>): Promise<T>;
}

/** Reads an `OpenReplica` that a directory may close, and must be told first. */
export interface EvictionListener {
  beforeEviction(): void;
}

const collected = new FinalizationRegistry<() => void>((remove) => remove());

/**
 * A replica with the workers that query it, from opening to teardown. `open()`, each database of a directory and
 * each backup command hold one.
 */
export class OpenReplica implements ReplicaProvider {
  readonly replica: Replica;
  readonly runtime: Runtime;
  readonly options: OpenOptions;
  /** Every statement, transaction and connection that has not ended. */
  readonly leases = new Set<Lease>();
  /** Whether a state has been found in it. */
  hasState = false;
  onFirstState?: (timeline: Timeline) => void;
  readonly #ownsRuntime: boolean;
  /** Held weakly, since callers need not close their handles. */
  readonly #listeners = new Set<WeakRef<EvictionListener>>();
  #closed: Promise<void> | undefined;

  constructor(replica: Replica, runtime: Runtime, options: OpenOptions, ownsRuntime: boolean) {
    this.replica = replica;
    this.runtime = runtime;
    this.options = options;
    this.#ownsRuntime = ownsRuntime;
  }

  get closed(): AbortSignal {
    return this.replica.closed;
  }

  /** Whether a statement, iterator, transaction, connection or listener needs it. */
  get isBusy(): boolean {
    return this.leases.size > 0 || this.replica.pacer.isWatched;
  }

  use<T>(work: (open: OpenReplica) => Promise<T>): Promise<T> {
    return work(this);
  }

  /** The first of these waits for an empty replica's first snapshot, and is the one that is hydrated. */
  async timelineAt(target: Target, signal?: AbortSignal): Promise<Timeline> {
    const { replica } = this;
    const view = await (this.hasState ? replica.viewAt(target, signal) : replica.open(target, signal));
    const timeline = new Timeline(replica, { view, target });
    if (!this.hasState && !this.closed.aborted) {
      this.onFirstState?.(timeline);
      void prefetchAfterOpening(replica, view);
    }
    this.hasState = true;
    return timeline;
  }

  addEvictionListener(listener: EvictionListener): void {
    const reference = new WeakRef(listener);
    this.#listeners.add(reference);
    collected.register(listener, remover(this.#listeners, reference));
  }

  /** What has not ended fails with `reason`. */
  close(reason = closedError()): Promise<void> {
    for (const reference of this.#listeners) reference.deref()?.beforeEviction();
    this.#listeners.clear();
    for (const lease of this.leases) lease.release(reason);
    this.runtime.idleConnections.forget(this.replica);
    this.#closed ??= Promise.all([this.replica.close(), this.#ownsRuntime && this.runtime.close()]).then(
      ignore,
    );
    return this.#closed;
  }
}

export function closedError(): LitetapError {
  return new LitetapError('CLOSED', 'the database is closed');
}

/** A function of its own, so that its closure keeps neither the listener nor the replica alive. */
function remover<T>(set: Set<T>, member: T): () => void {
  return () => set.delete(member);
}
