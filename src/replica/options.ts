import type { Logger } from '../base/log.js';
import type { LinkEstimate } from '../store/link.js';
import type { RequestTrace, RetryOptions } from '../store/reliable-store.js';

export interface ReplicaOptions {
  /** Bytes of decoded pages to keep. Default 10 MiB. */
  readonly cacheSize?: number;
  /** Milliseconds between polls. Default 1,000. */
  readonly pollInterval?: number;
  /** Milliseconds without a query, listener or health check before polling rests. Default 60,000. */
  readonly restAfter?: number;
  /** Milliseconds to wait for an empty replica's first snapshot. Default 30,000; 0 fails at once. */
  readonly wait?: number;
  /** Milliseconds of lag past which a query fails with `STALE` rather than answer. */
  readonly maxLag?: number;
  /** The zone of times that name none: an IANA name such as `Europe/Berlin`, or `local`. Default UTC. */
  readonly timeZone?: string;
  /** A folder for a cache that outlives the process. */
  readonly cacheDir?: string;
  /** Bytes to keep in `cacheDir`. Default 10 GiB. */
  readonly cacheDirSize?: number;
  /** Fills `cacheDir` in the background. */
  readonly hydrate?: boolean;
  /**
   * Keys for an age-encrypted Litestream 0.3 replica: each is `AGE-SECRET-KEY-1…`, or the text of an
   * identity file. Default: `LITETAP_AGE_IDENTITY`.
   */
  readonly ageIdentities?: readonly string[];
  readonly retry?: RetryOptions;
  readonly logger?: Logger;
  /** Called after each attempt at a request to the store. */
  readonly onRequest?: (request: RequestTrace) => void;
  /** Cancels opening. */
  readonly signal?: AbortSignal;
}

/**
 * - `following`: up to date as of the last poll.
 * - `stalled`: the store answers, but the replica cannot be followed (a gap, a damaged file).
 * - `unreachable`: the store does not answer, or refuses us.
 * - `restarted`: following, on a history that replaced the earlier one; lasts until its next transaction.
 */
export type HealthState = 'following' | 'stalled' | 'unreachable' | 'restarted';

export interface ReplicaEvents {
  /** The newest state is another one. */
  change: undefined;
  /** The health state, or its reason, changed. */
  health: undefined;
  /** The replica started again with another history. */
  restart: undefined;
}

/** Totals since the replica was opened. */
export interface ReplicaStats extends LinkEstimate {
  readonly cacheHits: number;
  readonly cacheMisses: number;
  /** Bytes in the page cache now, and the most it may hold. */
  readonly cacheBytes: number;
  readonly cacheSize: number;
  /** Requests of both kinds; `lists` are the listings among them. */
  readonly requests: number;
  readonly lists: number;
  readonly bytes: number;
  /** Those that statements fetched for pages that they then read. */
  readonly bytesUsed: number;
  readonly requestErrors: number;
  /** Percent of the newest state that is in the disk cache; 0 without `hydrate`. */
  readonly hydration: number;
}
