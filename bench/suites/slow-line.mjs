// The cold queries of bench/cases/ again, as from a laptop: 60 ms away, on 6 MB/s that all requests share.
import * as format from '../harness/format.mjs';
import { measure, PLAIN } from './queries.mjs';

const MOST_OPENING_BYTES = 1.5e6;
const mostBytes = (needs) => 1.5 * needs + 2e6;
const mostMs = (needs) => 5000 + needs / 4000;

export const cases = PLAIN.filter(({ job, peer }) => !job.warmUps && !peer).map((spec) => {
  const slow = { ...spec, id: `slow-${spec.id}`, line: 'slow' };
  return { id: slow.id, large: spec.large, measure: (context) => measure(context, slow) };
});

function misses({ needs, litetap, peer }) {
  return [
    litetap.traffic.bytes > mostBytes(needs) && format.bytes(mostBytes(needs)),
    (litetap.over || litetap.ms > mostMs(needs)) && format.time(mostMs(needs)),
    litetap.opening.bytes > MOST_OPENING_BYTES && `${format.bytes(MOST_OPENING_BYTES)} to open`,
    !peer?.over && litetap.whole.ms > peer?.whole.ms && 'no slower than litestream-vfs',
  ].filter(Boolean);
}

function row(result) {
  const { title, needs, litetap, peer } = result;
  const withOpening = ({ whole, over }) => (over ? 'over the limit' : format.time(whole.ms));
  return {
    Case: title,
    Needs: format.bytes(needs),
    Read: format.bytes(litetap.traffic.bytes),
    Time: format.timeOf(litetap),
    'With opening': withOpening(litetap),
    ...(peer && { 'litestream-vfs, with opening': withOpening(peer) }),
    Targets: format.targets(misses(result)),
  };
}

export const tables = (results) => [{ title: 'On a slow line', rows: results.map(row) }];
