// litetap beside litestream-vfs, and beside restoring first, on each query of bench/cases/.
//
// A case is `{ id, title, job }` (see harness/sides.mjs) and any of: `dataset`; `line`; `large`; `atTxid`; `peer`, the
// options for litestream-vfs; `kind`, a key of MOST_TRIPS; and `target`, which is one of `faster` than
// litestream-vfs, or at most `timesNative`, `bytes` or `trips`.
import analytics from '../cases/analytics.mjs';
import app from '../cases/app.mjs';
import shop from '../cases/shop.mjs';
import wide from '../cases/wide.mjs';
import * as format from '../harness/format.mjs';
import { litetap, native, peer, restoreFirst, truth } from '../harness/sides.mjs';

const MOST_TRIPS = { lookup: 30, analytic: 60 };
/** A look-up that takes litestream-vfs longer than `ms` is to be this much `faster`. */
const SLOW_LOOKUP = { ms: 5000, faster: 10 };
const MOST_OF_REPLICA = 1.1;

const overTls = (spec) => ({
  ...spec,
  id: `tls-${spec.id}`,
  title: `${spec.title}, over TLS`,
  line: 'tls',
  target: {},
});
export const PLAIN = [...shop, ...app, ...analytics, ...wide];
const CASES = [...PLAIN, ...PLAIN.filter(({ id }) => ['open', 'app-three-tables'].includes(id)).map(overTls)];

export async function measure(context, { id, title, kind, target = {}, ...spec }) {
  const dataset = await context.dataset(spec.dataset ?? 'shop', { line: spec.line });
  const job = { ...spec.job, at: dataset.times[spec.atTxid], atTxid: spec.atTxid };
  const expected = await truth(context, dataset, job);
  const { name, replicaBytes } = dataset;
  const result = {
    id,
    title,
    kind,
    target,
    dataset: name,
    replicaBytes,
    needs: expected.needs,
    cold: !job.warmUps,
  };
  result.peer = await peer(context, dataset, job, expected, spec.peer);
  if (result.cold && spec.line !== 'slow') result.restore = await restoreFirst(context, dataset, job);
  if (context.options.rivalsOnly) return result;
  if (target.timesNative) result.native = await context.median(() => native(context, dataset, job));
  result.litetap = await context.median(() => litetap(context, dataset, job, expected));
  return result;
}

/** The targets that a case misses, in words. A target that needs an absent rival is not judged. */
function misses({ kind, target, cold, replicaBytes, needs, litetap, peer, restore, native }) {
  if (litetap.over) return ['no answer within the limit'];
  const slowLookup = kind === 'lookup' && peer?.ms > SLOW_LOOKUP.ms;
  const faster = Math.max(target.faster ?? 0, slowLookup ? SLOW_LOOKUP.faster : 0);
  const mostBytes = target.bytes ?? MOST_OF_REPLICA * replicaBytes;
  const mostTrips = target.trips ?? MOST_TRIPS[kind];
  return [
    litetap.traffic.roundTrips > mostTrips && `${mostTrips} trips`,
    peer?.ms / litetap.ms < faster &&
      `${faster}× litestream-vfs${peer.over ? ' (raise --limit to tell)' : ''}`,
    !restore?.over && litetap.whole.ms > restore?.ms && 'no slower than restoring',
    cold && litetap.whole.bytes > mostBytes && `${format.bytes(mostBytes)} read`,
    cold && litetap.traffic.bytes > 4 * needs + 8e6 && '4× the needs, and 8 MB',
    litetap.ms / native?.ms > target.timesNative &&
      `${target.timesNative}× native's ${format.time(native.ms)}`,
  ].filter(Boolean);
}

const withOpening = (litetap) => ({ ...litetap.whole, over: litetap.over });

/** A row of docs/performance.md. */
function summaryRow({ title, cold, needs, litetap, peer, restore }) {
  const both = (show) => (cold ? [litetap, peer].filter(Boolean).map(show).join(' / ') : '');
  return {
    Case: title,
    litetap: format.timeOf(litetap),
    ...(peer && { 'litestream-vfs': format.timeOf(peer), 'Times faster': format.timesFaster(litetap, peer) }),
    ...(restore && {
      'Restore, then native': format.timeOf(restore),
      'Times faster, with opening': format.timesFaster(withOpening(litetap), restore),
    }),
    'Round trips': both(({ traffic }) => traffic.roundTrips.toLocaleString('en-US')),
    Needs: cold ? format.bytes(needs) : '',
    Read: both(({ traffic }) => format.bytes(traffic.bytes)),
  };
}

function detailRow(result) {
  const { litetap, replicaBytes } = result;
  return {
    case: result.id,
    rows: litetap.rows,
    range: `${format.time(Math.min(...litetap.samples))} to ${format.time(Math.max(...litetap.samples))}`,
    'with opening': result.cold ? format.time(litetap.whole.ms) : '',
    'round trips': litetap.traffic.roundTrips,
    requests: litetap.traffic.requests,
    read: format.bytes(litetap.traffic.bytes),
    'of the replica': format.ratio(litetap.whole.bytes / replicaBytes),
    CPU: format.time(litetap.cpuMs),
    'peak memory': format.bytes(litetap.peakRss),
    targets: format.targets(misses(result)),
  };
}

/** The worst, the median and the best of litetap's speed against a rival's, or nothing if it did not run. */
function spread(against, results, pair) {
  const ranked = results
    .map((result) => ({ title: result.title, runs: pair(result) }))
    .filter(({ runs: [ours, theirs] }) => theirs && !(ours.over && theirs.over))
    .sort((a, b) => a.runs[1].ms / a.runs[0].ms - b.runs[1].ms / b.runs[0].ms);
  if (ranked.length === 0) return [];
  const faster = ({ runs }) => format.timesFaster(...runs);
  const named = (entry) => `${faster(entry)} (${entry.title})`;
  const [worst, median, best] = [ranked[0], ranked[(ranked.length - 1) >> 1], ranked.at(-1)];
  return [
    {
      Against: against,
      Cases: ranked.length,
      Worst: named(worst),
      Median: faster(median),
      Best: named(best),
    },
  ];
}

export const cases = CASES.map((spec) => ({
  id: spec.id,
  large: spec.large,
  measure: (context) => measure(context, spec),
}));

export function tables(results) {
  const [cold, warm] = [results.filter(({ cold }) => cold), results.filter(({ cold }) => !cold)];
  const withPeer = ({ litetap, peer }) => [litetap, peer];
  const spreads = [
    ...spread('litestream-vfs, cold', cold, withPeer),
    ...spread('litestream-vfs, warm', warm, withPeer),
    ...spread('Restore, then native', cold, ({ litetap, restore }) => [withOpening(litetap), restore]),
  ];
  return [
    { title: 'Times faster', rows: spreads },
    { title: 'Queries', rows: results.map(summaryRow) },
    { title: "litetap's costs and targets", rows: results.map(detailRow) },
  ];
}

/** The same queries as an earlier version answered them, beside today's. */
export function comparison(before, after) {
  const both = (show) => [before, after].map(({ litetap }) => show(litetap)).join(' → ');
  return {
    Case: after.title,
    Time: both(format.timeOf),
    'Times faster': format.timesFaster(after.litetap, before.litetap),
    'Round trips': both(({ traffic }) => traffic.roundTrips),
    Requests: both(({ traffic }) => traffic.requests),
    Read: both(({ traffic }) => format.bytes(traffic.bytes)),
  };
}
