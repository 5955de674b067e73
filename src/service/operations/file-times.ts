// A replica's files on a time axis, for a timeline or a picture. Only a bounded number of headers is read.
import { LRUCache } from 'lru-cache';
import { mapConcurrently } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import { Memo } from '../../base/memo.js';
import { positionOf } from '../../base/point.js';
import type { Position } from '../../client/api.js';
import { HEADER_SIZE, parseHeader } from '../../formats/ltx/header.js';
import { identity, type ListedFile, Lister } from '../../formats/ltx/listing.js';
import { stepsOf } from '../../formats/ltx/steps.js';
import type { Replica } from '../../replica/replica.js';
import { type Chart, chartOf } from './chart.js';

export const LISTING_LASTS_MS = 5000;
const HEADERS_AT_ONCE = 32;
const MOST_TIMES = 4000;

export class FileTimes {
  readonly #replica: Replica;
  readonly #listing: Memo<{ files: ListedFile[]; steps: ListedFile[] }>;
  readonly #times = new LRUCache<string, Promise<number>>({ max: MOST_TIMES });

  /** Callers share the reads, so one that has begun ends only with the replica. */
  constructor(replica: Replica) {
    const lister = new Lister(replica.store);
    this.#replica = replica;
    this.#listing = new Memo(LISTING_LASTS_MS, async () => {
      const files = await lister.all(replica.closed);
      return { files, steps: stepsOf(files) };
    });
  }

  /** At most `limit` of the points that can be reached, evenly spread, oldest first. */
  async points(limit: number, signal: AbortSignal): Promise<Position[]> {
    const times = await this.#timesOf(this.#thin((await this.#list()).steps, limit), signal);
    return [...times].map(([file, time]) => positionOf({ txid: file.maxTxid, time }));
  }

  /** The highest level of a file that ends at `txid`. What is newer than the listing has just come, at level 0. */
  async levelOf(txid: bigint): Promise<number | null> {
    const { files } = await this.#list();
    if (files.every(({ maxTxid }) => maxTxid < txid)) return 0;
    const levels = files.filter(({ maxTxid }) => maxTxid === txid).map(({ level }) => level);
    return levels.length > 0 ? Math.max(...levels) : null;
  }

  async chart(signal: AbortSignal): Promise<Chart> {
    const { files, steps } = await this.#list();
    return chartOf(files, steps, (wanted) => this.#timesOf(wanted, signal));
  }

  async #list() {
    const replica = this.#replica;
    const [listing] = await Promise.all([this.#listing.get(), replica.head && replica.pacer.use()]);
    const files = replica.histories.current(listing.files);
    const steps = files.length === listing.files.length ? listing.steps : stepsOf(files);
    // What lies beyond the head after a restart is left over from the old history too.
    const last = replica.restarts > 0 ? replica.head?.txid : undefined;
    return { files, steps: last ? steps.filter((step) => step.maxTxid <= last) : steps };
  }

  /** One from each equal share, and both ends. Taking one whose time is known makes a refresh nearly free. */
  #thin(steps: readonly ListedFile[], limit: number): ListedFile[] {
    if (steps.length <= limit) return [...steps];
    const edge = (share: number) => Math.floor((share * steps.length) / limit);
    return Array.from({ length: limit }, (_, share) => {
      const files = steps.slice(edge(share), edge(share + 1));
      if (share === limit - 1) return files.slice(-1);
      if (share === 0) return files.slice(0, 1);
      return files.find((file) => this.#times.has(identity(file))) ?? files[files.length >> 1] ?? [];
    }).flat();
  }

  /** In the order given, without the files that are damaged or have just been deleted. */
  async #timesOf(files: readonly ListedFile[], signal: AbortSignal): Promise<Map<ListedFile, number>> {
    const times = await mapConcurrently(files, HEADERS_AT_ONCE, (file) => this.#timeOf(file), signal);
    return new Map(files.flatMap((file, i) => (times[i] === undefined ? [] : [[file, times[i]]])));
  }

  async #timeOf(file: ListedFile): Promise<number | undefined> {
    const key = identity(file);
    const time = this.#times.get(key) ?? this.#readTime(file);
    this.#times.set(key, time);
    try {
      return await time;
    } catch (error) {
      if (hasCode(error, 'FILE_MISSING', 'FILE_CHANGED', 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED'))
        return undefined;
      this.#times.delete(key);
      throw error;
    }
  }

  async #readTime(file: ListedFile): Promise<number> {
    const length = Math.min(HEADER_SIZE, file.size);
    const { store, closed } = this.#replica;
    return parseHeader(await store.read(file, { offset: 0, length, signal: closed })).time;
  }
}
