import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { HealthState, StatementTrace, Stats } from '../../client/api.js';
import type { RequestTrace } from '../../store/reliable-store.js';
import type { Totals } from '../databases/catalog.js';

const STATES: readonly HealthState[] = ['following', 'stalled', 'unreachable', 'restarted'];
const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

/** The server at the moment of a scrape. */
export interface Reading extends Totals {
  /** No label names one: a thousand tenants must not mean a thousand series. */
  readonly databases: readonly Stats[];
  readonly maxAge: number | undefined;
  readonly tooOld: number;
  readonly requests: number;
  readonly live: number;
  readonly transactions: number;
}

type Figure = [name: string, help: string, read: (reading: Reading) => number];

const worst = (read: (stats: Stats) => number) => (r: Reading) => Math.max(0, ...r.databases.map(read));

const GAUGES: readonly Figure[] = [
  ['lag_seconds', 'Time since the last poll that left us up to date.', worst((s) => s.lag)],
  [
    'data_age_seconds',
    'Time since the newest transaction was replicated.',
    worst((s) => (Date.now() - Date.parse(s.dataTime)) / 1000),
  ],
  [
    'max_age_seconds',
    'The most that --max-age allows.',
    (r) => (r.maxAge ?? Number.POSITIVE_INFINITY) / 1000,
  ],
  ['databases_too_old', 'Databases whose newest transaction is past --max-age.', (r) => r.tooOld],
  ['cache_bytes', 'Bytes in the page cache.', (r) => r.cacheBytes],
  ['cache_limit_bytes', 'The most that the page cache may hold.', (r) => r.cacheSize],
  [
    'pending_pages',
    'Pages changed since open transactions began.',
    (r) => r.databases.reduce((sum, s) => sum + s.pendingPages, 0),
  ],
  ['workers', 'Worker threads.', (r) => r.workers],
  ['queued_queries', 'Statements waiting for a worker.', (r) => r.queuedQueries],
  ['http_requests_in_flight', 'Requests running or waiting.', (r) => r.requests],
  ['live_queries', 'Open live queries.', (r) => r.live],
  ['open_transactions', 'libSQL transactions waiting for their next request.', (r) => r.transactions],
  ['resident_memory_bytes', 'Memory of the whole process.', () => process.memoryUsage.rss()],
];

const TOTALS: readonly Figure[] = [
  ['cache_hits_total', 'Pages found in the cache.', (r) => r.cacheHits],
  ['cache_misses_total', 'Pages not found in the cache.', (r) => r.cacheMisses],
];

export class Metrics {
  readonly #registry = new Registry();
  readonly #gauges = GAUGES.map(([name, help, read]) => ({
    gauge: new Gauge(this.#named(name, help)),
    read,
  }));
  readonly #totals = TOTALS.map(([name, help, read]) => ({
    counter: new Counter(this.#named(name, help)),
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

  render(reading: Reading): Promise<string> {
    for (const { gauge, read } of this.#gauges) gauge.set(read(reading));
    for (const { counter, read } of this.#totals) {
      counter.reset();
      counter.inc(read(reading));
    }
    for (const state of STATES)
      this.#states.set({ state }, reading.databases.filter((s) => s.state === state).length);
    return this.#registry.metrics();
  }

  #named(name: string, help: string, ...labelNames: string[]) {
    return { name: `litetap_${name}`, help, labelNames, registers: [this.#registry] };
  }

  #histogram(name: string, help: string, ...labelNames: string[]) {
    return new Histogram({ ...this.#named(name, help, ...labelNames), buckets: SECONDS });
  }
}
