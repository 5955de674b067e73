// What litetap holds to besides speed: small reads, a free event loop, scale, and cheap polling.
import * as format from '../harness/format.mjs';
import { answerOf, litetap, peer, truth } from '../harness/sides.mjs';
import { NEIGHBOURS, ROW_BY_KEY, SCAN } from '../harness/statements.mjs';

const { atMost } = format;

/** Gives a function that runs the job on litetap once and checks its answer. */
async function prepare(context, name, job) {
  const dataset = await context.dataset(name);
  const expected = await truth(context, dataset, job);
  return (changes) => litetap(context, dataset, { ...job, ...changes }, expected);
}

async function smallReads(context) {
  const statements = {
    'a row by key': ROW_BY_KEY,
    'LIMIT 10': { sql: 'SELECT * FROM orders LIMIT 10' },
    'LIMIT 10 by index': {
      sql: 'SELECT * FROM orders WHERE customer_id > 20000 ORDER BY customer_id LIMIT 10',
    },
  };
  const rows = [];
  for (const [name, job] of Object.entries(statements)) {
    // It lingers so that read-ahead which outlives the statement counts too.
    const { marks } = await (await prepare(context, 'shop', job))({ withOpen: true, lingerMs: 300 });
    const opening = await context.s3.traffic(marks.start, marks.opened);
    const { bytes } = await context.s3.traffic(marks.opened, marks.closing);
    const note = `opening read ${format.bytes(opening.bytes)}`;
    rows.push(atMost(`read beyond opening: ${name}`, bytes, 256_000, format.bytes, note));
  }
  return rows;
}

async function eventLoop(context) {
  const scan = await prepare(context, 'shop', SCAN);
  const { p99, max } = await context.median(async () => (await scan({ watchLoop: true })).loop, {
    key: 'p99',
  });
  return [atMost("event loop's p99 delay in a scan", p99, 20, format.time, `longest ${format.time(max)}`)];
}

const cost = ({ traffic }) => `${traffic.requests} requests, ${format.bytes(traffic.bytes)}`;

/** The run with the median number of round trips. */
function medianByTrips(context, run) {
  const once = async () => {
    const result = await run();
    return { ...result, trips: result.traffic.roundTrips };
  };
  return context.median(once, { key: 'trips' });
}

async function atOnce(context) {
  const keys = (key) => Array.from({ length: 32 }, (_, i) => [key(i)]);
  const rows = [];
  for (const [name, by, sql, params] of [
    ['shop', 'integer key', ROW_BY_KEY.sql, keys((i) => 1 + ((i * 104_729) % 600_000))],
    ['app', 'text index', 'SELECT * FROM users WHERE email = ?', keys((i) => `user${i * 613}@example.com`)],
  ]) {
    const run = await medianByTrips(context, await prepare(context, name, { sql, params, atOnce: true }));
    const note = `${format.timeOf(run)}, ${cost(run)}`;
    rows.push(atMost(`round trips for 32 cold rows at once, by ${by}`, run.trips, 10, String, note));
  }
  return rows;
}

async function besideCold(context) {
  const run = await prepare(context, 'shop', {
    sql: 'SELECT count(*), sum(total_cents) FROM orders WHERE customer_id BETWEEN ?1 AND ?1 + 49',
    params: Array.from({ length: 6 }, (_, i) => [1000 + i * 9000]),
    atOnce: true,
    probe: { sql: ROW_BY_KEY.sql, params: ROW_BY_KEY.params[0] },
  });
  const expected = await truth(context, await context.dataset('shop'), ROW_BY_KEY);
  const once = async () => {
    const { over, ms, probed, probeTimes } = await run();
    if (over) throw new Error('the cold queries had no answer within the limit');
    if (answerOf(probed) !== expected.answer)
      throw new Error("the cached answer differs from native SQLite's");
    return { ms, worst: Math.max(...probeTimes), count: probeTimes.length };
  };
  const { ms, worst, count } = await context.median(once, { key: 'worst' });
  const note = `the worst of ${count}, in the ${format.time(ms)} that they took`;
  return [atMost('a cached row beside six cold queries', worst, 100, format.time, note)];
}

const SIZES = { shop: '100 MB', 'shop-1gb': '1 GB', 'shop-10gb': '10 GB' };

async function firstRowAtScale(context, small, large) {
  const rows = [];
  for (const withOpen of [false, true]) {
    const runs = [];
    for (const name of [small, large])
      runs.push(await medianByTrips(context, await prepare(context, name, { ...ROW_BY_KEY, withOpen })));
    const what = withOpen ? 'opening and a row' : 'a row by key';
    const measure = `${SIZES[large]} against ${SIZES[small]}: more round trips for ${what}`;
    const note = `${runs[1].trips} against ${runs[0].trips}; ${format.timeOf(runs[1])}, ${cost(runs[1])}`;
    rows.push(atMost(measure, runs[1].trips - runs[0].trips, 2, String, note));
  }
  return rows;
}

async function scanAtScale(context, small, large, mostRuns) {
  const scans = [];
  for (const name of [small, large]) {
    // --limit is for 100 MB. Here --case-limit ends a scan.
    const scan = await prepare(context, name, { ...SCAN, limit: context.options.caseLimit });
    scans.push(await context.median(() => scan(), { runs: Math.min(context.options.runs, mostRuns) }));
  }
  const [{ ms: smallMs }, { ms, peakRss, whole }] = scans;
  const { replicaBytes } = await context.dataset(large);
  const times = `${format.time(ms)} against ${format.time(smallMs)}`;
  return [
    atMost(`${SIZES[large]} against ${SIZES[small]}: time of a scan`, ms / smallMs, 12, format.ratio, times),
    atMost(`${SIZES[large]}: peak memory in a scan`, peakRss, 300e6, format.bytes),
    atMost(
      `${SIZES[large]}: read in a scan, against the replica`,
      whole.bytes / replicaBytes,
      1.1,
      format.ratio,
    ),
  ];
}

async function idle(context) {
  // Both sides poll once a second by default.
  const polls = 10;
  const job = { ...ROW_BY_KEY, connections: 4, lingerMs: polls * 1000 };
  const shop = await context.dataset('shop');
  const expected = await truth(context, shop, job);
  const theirs = await peer(context, shop, job, expected);
  const { lists, requests } = (await litetap(context, shop, job, expected)).afterwards;
  const note = [
    `${lists / polls} of them LISTs`,
    theirs && `litestream-vfs: ${theirs.afterwards.requests / polls}`,
  ];
  return [
    atMost(
      'idle, 4 connections: requests a poll',
      requests / polls,
      1.25,
      String,
      note.filter(Boolean).join('; '),
    ),
  ];
}

async function resting(context) {
  const options = { pollInterval: 100, restAfter: 1000 };
  const { marks } = await (await prepare(context, 'shop', ROW_BY_KEY))({ options, lingerMs: 3500 });
  const { requests } = await context.s3.traffic(marks.end + 1500, marks.closing);
  return [atMost('resting: requests in 20 intervals', requests, 0, String, 'restAfter cut to 1 s')];
}

/** A process fills a `cacheDir`; the ones after it are measured. */
async function restart(context, measure, job, hydrate) {
  const run = await prepare(context, 'shop', { ...job, withOpen: true });
  const cacheDir = context.scratch();
  const first = await run({ options: { cacheDir, hydrate } });
  const later = await context.median(() => run({ options: { cacheDir } }));
  const note = `${cost(later)}; at first ${format.time(first.ms)}, ${cost(first)}`;
  return [{ Measure: measure, litetap: format.time(later.ms), Target: '', Result: '', Note: note }];
}

export const cases = [
  { id: 'small-reads', measure: smallReads },
  { id: 'at-once', measure: atOnce },
  { id: 'beside-cold', measure: besideCold },
  { id: 'event-loop', measure: eventLoop },
  { id: 'idle', measure: idle },
  { id: 'resting', measure: resting },
  {
    id: 'restart',
    measure: (context) => restart(context, 'restart with cacheDir: open, 10,000 rows', NEIGHBOURS, false),
  },
  { id: 'hydrated', measure: (context) => restart(context, 'restart once hydrated: open, scan', SCAN, true) },
  { id: 'row-1gb', large: true, measure: (context) => firstRowAtScale(context, 'shop', 'shop-1gb') },
  { id: 'scan-1gb', large: true, measure: (context) => scanAtScale(context, 'shop', 'shop-1gb', 3) },
  { id: 'row-10gb', large: true, measure: (context) => firstRowAtScale(context, 'shop-1gb', 'shop-10gb') },
  { id: 'scan-10gb', large: true, measure: (context) => scanAtScale(context, 'shop-1gb', 'shop-10gb', 1) },
];

export const tables = (results) => [{ title: 'Bounds', rows: results.flat() }];
