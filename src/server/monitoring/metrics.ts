import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { HealthState, StatementTrace } from '../../client/api.js';
import type { Replica } from '../../replica/replica.js';
import type { Service } from '../../service/operations/service.js';
import { isFollowed, isTooOld } from '../../service/operations/survey.js';
import { pendingPages } from '../../sql/vfs/snapshot.js';
import type { RequestTrace } from '../../store/reliable-store.js';

const STATES: readonly HealthState[] = ['following', 'stalled', 'unreachable', 'restarted'];
const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

/** The work that the server has in hand. */
export interface Load {
  readonly requests: number;
  readonly live: number;
  readonly transactions: number;
}

/** The server at the moment of a scrape. No label names a database: a thousand must not mean a thousand series. */
interface Reading extends Load, Service {
  readonly followed: readonly Replica[];
  readonly ages: readonly (number | undefined)[];
}

type Figure = [name: string, help: string, read: (reading: Reading) => number];

const isKnown = (age: number | undefined): age is number => Number.isFinite(age);
const worstSeconds = (times: readonly number[]) => times.reduce((a, b) => Math.max(a, b), 0) / 1000;

/** Those that end in `_total` are counters, and the others gauges. */
const FIGURES: readonly Figure[] = [
  [
    'lag_seconds',
    'Time since the last poll that left us up to date.',
    (r) => worstSeconds(r.followed.map(({ health }) => health.lag)),
  ],
  [
    'data_age_seconds',
    'Time since the newest transaction was replicated.',
    (r) => worstSeconds(r.ages.filter(isKnown)),
  ],
  [
    'max_age_seconds',
    'The most that --max-age allows.',
    (r) => (r.limits.maxAge ?? Number.POSITIVE_INFINITY) / 1000,
  ],
  [
    'databases_too_old',
    'Databases whose newest transaction is past --max-age, or cannot be read.',
    (r) => r.ages.filter((age) => age !== undefined && isTooOld(age, r.limits)).length,
  ],
  [
    'databases_unchecked',
    'Databases whose age is not known.',
    (r) => r.ages.filter((age) => !isKnown(age)).length,
  ],
  ['cache_bytes', 'Bytes in the page cache.', (r) => r.runtime.resources.cache.bytes],
  ['cache_limit_bytes', 'The most that the page cache may hold.', (r) => r.runtime.resources.cache.size],
  [
    'pending_pages',
    'Pages changed since open transactions began.',
    (r) => r.followed.reduce((sum, replica) => sum + pendingPages(replica), 0),
  ],
  ['workers', 'Worker threads.', (r) => r.runtime.pool.size],
  ['queued_queries', 'Statements waiting for a worker.', (r) => r.runtime.pool.queued],
  ['http_requests_in_flight', 'Requests running or waiting.', (r) => r.requests],
  ['live_queries', 'Open live queries.', (r) => r.live],
  ['open_transactions', 'libSQL transactions waiting for their next request.', (r) => r.transactions],
  ['result_bytes', 'Memory of results that are being built or sent.', (r) => r.memory.used],
  ['resident_memory_bytes', 'Memory of the whole process.', () => process.memoryUsage.rss()],
  ['cache_hits_total', 'Pages found in the cache.', (r) => r.catalog.totals().cacheHits],
  ['cache_misses_total', 'Pages not found in the cache.', (r) => r.catalog.totals().cacheMisses],
];

export class Metrics {
  readonly #registry = new Registry();
  readonly #figures = FIGURES.map(([name, help, read]) => ({
    metric: new (name.endsWith('_total') ? Counter : Gauge)(this.#named(name, help)),
    read,
  }));
  readonly #states = new Gauge(this.#named('databases', 'Databases being followed, by health.', 'state'));
  readonly #replies = new Counter(
    this.#named('http_requests_total', 'Requests answered.', 'route', 'status'),
  );
  readonly #queryTimes = this.#histogram('query_duration_seconds', 'Statements, queueing included.');
  readonly #queryErrors = new Counter(this.#named('query_errors_total', 'Statements that failed.', 'code'));
  readonly #storeRequests = new Counter(this.#named('store_requests_total', 'Attempts made.', 'operation'));
  readonly #storeBytes = new Counter(this.#named('store_bytes_total', 'Bytes read.', 'operation'));
  readonly #storeErrors = new Counter(
    this.#named('store_errors_total', 'Attempts that failed.', 'operation'),
  );
  readonly #storeTimes = this.#histogram('store_request_duration_seconds', 'Attempts.', 'operation');

  constructor() {
    // A series that appears only with its first event hides that event from rate().
    for (const operation of ['list', 'read'] satisfies RequestTrace['operation'][]) {
      for (const counter of [this.#storeRequests, this.#storeBytes, this.#storeErrors])
        counter.inc({ operation }, 0);
      this.#storeTimes.zero({ operation });
    }
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  replied(route: string, status: number): void {
    this.#replies.inc({ route, status });
  }

  ran({ durationMs, error }: StatementTrace): void {
    this.#queryTimes.observe(durationMs / 1000);
    if (error) this.#queryErrors.inc({ code: error.code });
  }

  requested({ operation, bytes, durationMs, error }: RequestTrace): void {
    this.#storeRequests.inc({ operation });
    this.#storeBytes.inc({ operation }, bytes);
    this.#storeTimes.observe({ operation }, durationMs / 1000);
    if (error) this.#storeErrors.inc({ operation });
  }

  render(service: Service, load: Load): Promise<string> {
    const followed = [...service.catalog.opened().values()].map(({ replica }) => replica).filter(isFollowed);
    const reading = { ...service, ...load, followed, ages: service.survey.ages() };
    for (const { metric, read } of this.#figures) {
      metric.reset();
      if (metric instanceof Gauge) metric.set(read(reading));
      else metric.inc(read(reading));
    }
    for (const state of STATES)
      this.#states.set({ state }, followed.filter(({ health }) => health.state === state).length);
    return this.#registry.metrics();
  }

  #named(name: string, help: string, ...labelNames: string[]) {
    return { name: `litetap_${name}`, help, labelNames, registers: [this.#registry] };
  }

  #histogram(name: string, help: string, ...labelNames: string[]) {
    return new Histogram({ ...this.#named(name, help, ...labelNames), buckets: SECONDS });
  }
}
