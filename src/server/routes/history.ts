// The points that a client can travel to.
import { LRUCache } from 'lru-cache';
import { mapConcurrently, untilAborted } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import { Memo } from '../../base/memo.js';
import { formatTime } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { Database, Position } from '../../client/api.js';
import { HEADER_SIZE, parseHeader } from '../../formats/ltx/header.js';
import { identity, type ListedFile, Lister } from '../../formats/ltx/listing.js';
import { stepsOf } from '../../formats/ltx/steps.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import { type Exchange, lifetime, reply } from '../http/exchange.js';
import { invalid } from '../http/failures.js';
import type { Services } from '../services.js';

const DEFAULT_POINTS = 200;
const MOST_POINTS = 1000;
const LISTING_LASTS_MS = 5000;
const HEADERS_AT_ONCE = 32;
const MOST_DATABASES = 16;

class History {
  readonly #store: ReliableStore;
  readonly #signal: AbortSignal;
  readonly #steps: Memo<ListedFile[]>;
  readonly #times = new LRUCache<string, Promise<number>>({ max: 2 * MOST_POINTS });

  constructor(store: ReliableStore, signal: AbortSignal) {
    const lister = new Lister(store);
    this.#store = store;
    this.#signal = signal;
    this.#steps = new Memo(LISTING_LASTS_MS, async () => stepsOf(await lister.all(signal)));
  }

  async points(db: Database, limit: number, signal: AbortSignal): Promise<Position[]> {
    const [steps, { restarts, txid }] = await Promise.all([this.#steps.get(), db.health()]);
    // What lies beyond the head after a restart is left over from the old history.
    const current = restarts > 0 ? steps.filter((step) => formatTxid(step.maxTxid) <= txid) : steps;
    const chosen = this.#thin(current, limit);
    return (await mapConcurrently(chosen, HEADERS_AT_ONCE, (file) => this.#pointOf(file), signal)).flat();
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

  /** Nothing, for a file that is damaged or has just been deleted. */
  async #pointOf(file: ListedFile): Promise<Position[]> {
    const key = identity(file);
    const time = this.#times.get(key) ?? this.#readTime(file);
    this.#times.set(key, time);
    try {
      return [{ txid: formatTxid(file.maxTxid), time: formatTime(await time) }];
    } catch (error) {
      if (hasCode(error, 'FILE_MISSING', 'FILE_CHANGED', 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) return [];
      this.#times.delete(key);
      throw error;
    }
  }

  async #readTime(file: ListedFile): Promise<number> {
    const length = Math.min(HEADER_SIZE, file.size);
    return parseHeader(await this.#store.read(file, { offset: 0, length, signal: this.#signal })).time;
  }
}

/** The route, which remembers the databases that were asked about last. */
export function historyRoute({ catalog, settings, traffic }: Services): (c: Exchange) => Promise<Response> {
  const histories = new LRUCache<string, History>({ max: MOST_DATABASES });
  return async (c) => {
    const limit = Number(c.req.query('limit') ?? DEFAULT_POINTS);
    if (!Number.isInteger(limit) || limit < 1 || limit > MOST_POINTS)
      throw invalid(`limit must be a whole number from 1 to ${MOST_POINTS}`);
    const name = c.req.param('name');
    const signal = lifetime(c, settings.timeout);
    const db = await catalog.get(name, signal);
    const history = histories.get(db.url) ?? new History(catalog.storeOf(name), traffic.draining);
    histories.set(db.url, history);
    return reply(JSON.stringify({ points: await untilAborted(history.points(db, limit, signal), signal) }));
  };
}
