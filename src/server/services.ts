import type { Log } from '../base/log.js';
import type { Catalog } from './catalog.js';
import type { Streams } from './libsql/streams.js';
import type { Metrics } from './metrics.js';
import type { Settings } from './options.js';
import type { Traffic } from './traffic.js';

/** What the routes of one server share. */
export interface Services {
  readonly settings: Settings;
  readonly catalog: Catalog;
  readonly traffic: Traffic;
  readonly streams: Streams;
  readonly metrics: Metrics;
  readonly log: Log;
}
