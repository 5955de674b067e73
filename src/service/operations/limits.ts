import { MAX_DELAY, numberOption } from '../../base/options.js';
import { TimeZone } from '../../base/time-zone.js';
import type { DirectoryOptions } from '../../directory/api.js';

const MIB = 2 ** 20;

/** Times are in milliseconds and sizes in bytes. docs/server.md has the defaults. */
export interface ServiceOptions extends Omit<DirectoryOptions, 'at' | 'role'> {
  /** Whether the source holds many databases. Default: look. */
  readonly directory?: boolean;
  /** A newest transaction that is older than this shows in the status and the metrics. */
  readonly maxAge?: number;
  readonly maxRows?: number;
  /** How long a call waits for its `minTxid`. */
  readonly txidTimeout?: number;
}

export type Limits = ReturnType<typeof limitsOf>;

/** The options that bound every call, checked and with their defaults. */
export function limitsOf(options: ServiceOptions) {
  const { resultBytes = 32 * MIB, workerMemory = 256 * MIB, tempBytes = 1024 * MIB } = options.limits ?? {};
  return {
    resultBytes,
    workerMemory,
    tempBytes,
    maxRows: numberOption('maxRows', options.maxRows, 100_000, 1),
    maxLag: numberOption('maxLag', options.maxLag, Number.POSITIVE_INFINITY),
    maxAge: options.maxAge === undefined ? undefined : numberOption('maxAge', options.maxAge, 0),
    timeZone: new TimeZone(options.timeZone).name,
    timeout: delayOption('timeout', options.timeout, 30_000),
    txidTimeout: delayOption('txidTimeout', options.txidTimeout, 5000, 1),
  };
}

export function delayOption(...option: Parameters<typeof numberOption>): number {
  return Math.min(MAX_DELAY, numberOption(...option));
}
