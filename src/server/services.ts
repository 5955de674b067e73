import type { Log } from '../base/log.js';
import type { Traffic } from './access/traffic.js';
import type { Dashboard } from './dashboard-file.js';
import type { Catalog } from './databases/catalog.js';
import type { Streams } from './libsql/streams.js';
import type { Metrics } from './monitoring/metrics.js';
import type { Settings } from './options.js';

/** What the routes of one server share. */
export interface Services {
  readonly settings: Settings;
  readonly catalog: Catalog;
  readonly dashboards: readonly Dashboard[];
  readonly traffic: Traffic;
  readonly streams: Streams;
  readonly metrics: Metrics;
  readonly log: Log;
}
