import type { Dashboard } from '../service/operations/replies.js';
import type { Service } from '../service/operations/service.js';
import type { Tokens } from './access/tokens.js';
import type { Traffic } from './access/traffic.js';
import type { Streams } from './libsql/streams.js';
import type { Metrics } from './monitoring/metrics.js';
import type { Settings } from './options.js';

/** What the routes of one server share. */
export interface ServerParts {
  readonly settings: Settings;
  readonly service: Service;
  readonly dashboards: readonly Dashboard[];
  readonly tokens: Tokens;
  readonly traffic: Traffic;
  readonly streams: Streams;
  readonly metrics: Metrics;
}
