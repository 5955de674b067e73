import { LitetapError } from '../../base/errors.js';
import type { Replica } from '../../replica/replica.js';
import type { Moment, Timeline } from '../../replica/timeline.js';
import type { View } from '../../replica/view.js';
import type { Fact, ViewInfo } from './backend.js';

const pinnedSnapshots = new WeakMap<Replica, Set<Snapshot>>();

export function infoOf({ id, lineage, pageSize, pageCount }: View): ViewInfo {
  return { id, lineage, pageSize, pageCount };
}

export function inTransactionError(): LitetapError {
  return new LitetapError('IN_TRANSACTION', 'cannot travel in time inside a transaction; end it first');
}

/** Pages waiting in the pending indexes of all of a replica's snapshots. */
export function pendingPages(replica: Replica): number {
  let pages = 0;
  for (const snapshot of pinnedSnapshots.get(replica) ?? []) pages += snapshot.pending;
  return pages;
}

/**
 * One connection's snapshot. While it is pinned, newer transactions gather in the head, and the pages on which
 * the two differ are its pending index: at most an entry a page, and adopted simply by unpinning.
 */
export class Snapshot {
  readonly timeline: Timeline;
  readonly #siblings: Set<Snapshot>;
  #pinned: Moment | undefined;
  #counted: { head: number; pages: number } | undefined;

  constructor(timeline: Timeline) {
    this.timeline = timeline;
    this.#siblings = pinnedSnapshots.get(timeline.replica) ?? new Set();
    pinnedSnapshots.set(timeline.replica, this.#siblings);
  }

  get isPinned(): boolean {
    return this.#pinned !== undefined;
  }

  get moment(): Moment {
    return this.#pinned ?? this.timeline.now;
  }

  get pending(): number {
    const { head } = this.timeline.replica;
    const pinned = this.#pinned;
    if (!head || pinned?.target.kind !== 'latest' || pinned.view === head) return 0;
    if (this.#counted?.head !== head.id) {
      let pages = 0;
      for (const _ of head.changedSince(pinned.view)) pages++;
      this.#counted = { head: head.id, pages };
    }
    return this.#counted.pages;
  }

  pin(): View {
    this.#pinned ??= this.timeline.now;
    this.#siblings.add(this);
    return this.#pinned.view;
  }

  unpin(): void {
    this.#pinned = undefined;
    this.#counted = undefined;
    this.#siblings.delete(this);
  }

  fact(name: Fact): string {
    const { replica } = this.timeline;
    const status = this.timeline.status(this.moment);
    switch (name) {
      case 'txid':
      case 'time':
        return status[name];
      case 'lag':
        return String(Math.floor(status.lag));
      case 'pending':
        return String(this.pending);
      case 'hydration_progress':
        return replica.hydration.percent.toFixed(1);
      case 'hydration_file':
        return replica.hydration.folder;
      case 'stats': {
        const { lastError } = status;
        const reason = lastError ? { code: lastError.code, message: lastError.message } : null;
        return JSON.stringify({
          ...status,
          lastError: reason,
          ...replica.stats(),
          pendingPages: this.pending,
        });
      }
    }
  }

  setPollInterval(ms: number | undefined): number {
    const { pacer } = this.timeline.replica;
    if (ms !== undefined) pacer.interval = ms;
    return pacer.interval;
  }
}
