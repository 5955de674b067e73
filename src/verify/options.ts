import { invalid } from '../base/errors.js';
import { numberOption } from '../base/options.js';
import type { Target } from '../base/point.js';
import { atOneMoment } from '../directory/fleet.js';
import { readPoint } from '../platform/node/open-replica.js';
import type { VerifyOptions } from './api.js';
import { type Check, parseCheck } from './checks.js';
import { heartbeatUrl } from './heartbeat.js';

/** What was asked for, read once, so that "an hour ago" is the same moment in every database of a directory. */
export interface Request {
  readonly target: Target;
  /** Set for a check of only a part. `sample` is a fraction. */
  readonly part: { readonly since: Target | undefined; readonly sample: number } | undefined;
  readonly heartbeat: URL | undefined;
  readonly checks: readonly Check[];
  readonly attach: VerifyOptions['attach'];
}

/** Refuses options that make no sense. */
export async function readRequest(options: VerifyOptions): Promise<Request> {
  const { checks, since, sample, against, quick, tempDir } = options;
  numberOption('maxAge', options.maxAge, 0);
  numberOption('wait', options.wait, 0);
  if (checks !== undefined && !Array.isArray(checks))
    throw invalid('checks must be an array of SQL conditions');
  if (options.attach && !checks?.length) throw invalid('attach is for checks, and none was given');
  if (sample !== undefined && !(typeof sample === 'number' && sample > 0 && sample <= 100))
    throw invalid(`sample must be a percentage above 0 and up to 100, not ${sample}`);
  for (const [name, path] of Object.entries({ against, tempDir }))
    if (path !== undefined && (typeof path !== 'string' || path === ''))
      throw invalid(`${name} must be a path`);
  const isPartial = since !== undefined || sample !== undefined;
  if (quick && isPartial) throw invalid('a quick check reads no pages, so it takes neither since nor sample');
  if (against !== undefined && (quick || isPartial))
    throw invalid('against compares the whole database, so it cannot go with quick, since or sample');

  const from = since === undefined ? undefined : await readPoint(since, options);
  // Any other would check nothing, and say that all is sound.
  if (from && from.kind !== 'txid' && (from.kind !== 'time' || from.warning))
    throw invalid('since must be a point in the past: one that an earlier check found sound');
  return {
    target: await readPoint(options.at ?? 'latest', options),
    part: isPartial ? { since: from, sample: (sample ?? 0) / 100 } : undefined,
    checks: (checks ?? []).map(parseCheck),
    attach: await atOneMoment(options.attach, options),
    heartbeat: heartbeatUrl(options.heartbeat),
  };
}
