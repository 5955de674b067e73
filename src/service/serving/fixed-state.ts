// One state of an open database, held still for several queries or for reading as a file.

import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { untilAborted } from '../../base/async.js';
import { dataView } from '../../base/bytes.js';
import { positionOf } from '../../base/point.js';
import type { Database, Position } from '../../client/api.js';
import { Handle } from '../../client/handle.js';
import type { OpenReplica } from '../../client/open-replica.js';
import { newDemand } from '../../replica/pages/frame-buffer.js';
import { type Moment, Timeline } from '../../replica/timeline.js';

const CHUNK_BYTES = 2 ** 20;
const CHUNKS_AHEAD = 4;
const SCHEMA_COOKIE_OFFSET = 40;

/** By the version of page 1, which may leave the page cache while SQLite still holds it. */
const schemaCookies = new LRUCache<number, number>({ max: 4096 });

export class FixedState {
  readonly #open: OpenReplica;
  readonly #moment: Moment;

  private constructor(open: OpenReplica, moment: Moment) {
    this.#open = open;
    this.#moment = moment;
  }

  /** Runs `work` on the state that a query on `db` would read now. The database stays open meanwhile. */
  static of<T>(db: Database, signal: AbortSignal, work: (state: FixedState) => Promise<T>): Promise<T> {
    return Handle.withReplica(db, async (open, timeline) => {
      await untilAborted(Promise.resolve(timeline.freshen()), signal);
      return work(new FixedState(open, timeline.now));
    });
  }

  /** `current` gives the state that `db` is at, however stale. The database stays open while `work` runs. */
  static watching<T>(db: Database, work: (current: () => FixedState) => Promise<T>): Promise<T> {
    return Handle.withReplica(db, (open, timeline) => work(() => new FixedState(open, timeline.now)));
  }

  get position(): Position {
    return positionOf(this.#moment.view);
  }

  /** Whether it was rebuilt from Litestream 0.3's files. Its TXID is then made up, and does not lead back to it. */
  get isRebuilt(): boolean {
    return this.#moment.view.history.restarts < 0;
  }

  /** Of the database file, in bytes. */
  get size(): number {
    const { pageCount, pageSize } = this.#moment.view;
    return pageCount * pageSize;
  }

  /** Differs between two states that have one TXID, as they may when a replica starts again. */
  get fingerprint(): string {
    const { txid, time, history } = this.#moment.view;
    const facts = [txid, time, this.size, history.restarts].join();
    return createHash('sha256').update(facts).digest('base64url').slice(0, 22);
  }

  /** Two states for which this is equal have the same schema, whichever databases they are of. */
  async schemaVersion(): Promise<string> {
    const { view } = this.#moment;
    const cookie =
      schemaCookies.get(view.version(1)) ??
      dataView(await this.#open.replica.pages.read(view, 1)).getUint32(SCHEMA_COOKIE_OFFSET);
    schemaCookies.set(view.version(1), cookie);
    return `${view.lineage}:${cookie}`;
  }

  /** A handle on this state. Unlike a transaction, it runs its queries side by side. */
  handle(): Database {
    return new Handle(this.#open, Timeline.fixed(this.#open.replica, this.#moment));
  }

  /** The file's bytes from `start` up to `end`, fetched a little ahead of the consumer. */
  async *read(start: number, end: number): AsyncGenerator<Uint8Array, void> {
    const { view } = this.#moment;
    const { pages } = this.#open.replica;
    const { pageSize } = view;
    const perChunk = CHUNK_BYTES / pageSize;
    const [first, last] = [Math.floor(start / pageSize) + 1, Math.ceil(end / pageSize)];
    const chunkAt = (page: number) =>
      Array.from({ length: Math.max(0, Math.min(perChunk, last - page + 1)) }, (_, i) => page + i);
    // A long download must not push the queries' pages out of the cache.
    const demand = { ...newDemand(), scanning: last - first >= perChunk };
    try {
      for (let page = first, ahead = first; page <= last; page += perChunk) {
        for (; ahead < page + CHUNKS_AHEAD * perChunk; ahead += perChunk)
          pages.prefetch(view, chunkAt(ahead), demand);
        const numbers = chunkAt(page);
        const chunk = new Uint8Array(numbers.length * pageSize);
        for (const number of numbers) {
          // After a file has gone, or under pressure on memory, the rest would otherwise come a page at a time.
          if (!pages.has(view, number)) pages.prefetch(view, numbers.slice(number - page), demand);
          chunk.set(await pages.read(view, number, demand), (number - page) * pageSize);
        }
        const offset = (page - 1) * pageSize;
        yield chunk.subarray(Math.max(0, start - offset), end - offset);
      }
    } finally {
      demand.done = true;
    }
  }
}
