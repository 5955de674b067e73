// Following a replica and going back in it: a day of history, how soon news arrives, and what following costs.
import { closeSync, openSync, readdirSync, readSync } from 'node:fs';
import { join } from 'node:path';
import * as format from '../harness/format.mjs';
import { checkChanges, ORDERS_PER_TRANSACTION, replay } from '../harness/shop-history.mjs';
import { answerOf, litetap, peer, runSubject, truth } from '../harness/sides.mjs';
import { LINES } from '../harness/slow-s3.mjs';

const { atMost } = format;

const DEFAULT_POLL_MS = 1000;
const MONTH_MS = 30 * 86_400_000;
/** S3 Standard's, in dollars. */
const PRICES = { list: 0.005 / 1000, other: 0.0004 / 1000 };
const NEWEST_ORDER = 'SELECT * FROM orders ORDER BY id DESC LIMIT 1';
/** Where in the day the timeline is dragged to, in turn. */
const DRAGGED_TO = [0.9, 0.52, 0.51, 0.13, 0.77, 0.3];
const SAMPLED_TXIDS = [100, 500, 900];

/** Uneven pauses put files at every phase of the polling. */
const unevenly = (pollInterval) => (index) => pollInterval * (1.5 + ((index * 0.618) % 1));
const ascending = (values) => values.toSorted((a, b) => a - b);
const middle = (values) => ascending(values)[values.length >> 1];

/** Each file's `level`, `path`, and `first` and last `txid`, oldest first. */
function filesOf({ folder }) {
  return readdirSync(folder, { recursive: true })
    .map((path) => /^ltx\/(\d+)\/(\w+)-(\w+)\.ltx$/.exec(path))
    .filter(Boolean)
    .map(([path, level, first, txid]) => ({
      path: join(folder, path),
      level: Number(level),
      first: Number.parseInt(first, 16),
      txid: Number.parseInt(txid, 16),
    }))
    .sort((a, b) => a.txid - b.txid);
}

/** The TXIDs that can be restored. Retention leaves a few level-0 files without the one before them. */
function pointsOf(dataset) {
  const points = new Set();
  let reached = 0;
  for (const { first, txid } of filesOf(dataset)) {
    if (first > reached + 1) continue;
    points.add(txid);
    reached = txid;
  }
  return [...points];
}

function timeOf({ path }) {
  const [file, field] = [openSync(path, 'r'), Buffer.alloc(8)];
  readSync(file, field, 0, 8, 32);
  closeSync(file);
  return new Date(Number(field.readBigInt64BE())).toISOString();
}

async function timeline(context) {
  const dataset = await context.dataset('day-old');
  const files = filesOf(dataset);
  const level1 = files.filter(({ level }) => level === 1);
  const points = DRAGGED_TO.map((share) => level1[Math.floor(share * level1.length)]);
  const answers = [];
  for (const atTxid of [undefined, ...points.map(({ txid }) => txid)])
    answers.push((await truth(context, dataset, { sql: NEWEST_ORDER, atTxid })).answer);

  const once = async () => {
    const job = { url: dataset.url, sql: NEWEST_ORDER, times: points.map(timeOf) };
    const steps = [];
    for (const { begin, end, rows } of (await runSubject(context, 'timeline.mjs', job)).report) {
      if (answerOf(rows) !== answers[steps.length])
        throw new Error(`step ${steps.length} differs from native SQLite`);
      steps.push({ ms: end - begin, ...(await context.s3.traffic(begin, end)) });
    }
    return { steps, trips: steps.reduce((sum, { roundTrips }) => sum + roundTrips, 0) };
  };
  const [opening, first, ...further] = (await context.median(once, { key: 'trips' })).steps;
  const trips = further.map(({ roundTrips }) => roundTrips);
  const notes = [
    `${files.length.toLocaleString('en-US')} files; ${opening.requests} requests, ${format.time(opening.ms)}`,
    `${trips.join(', ')}, after ${first.roundTrips} for the first; median ${format.time(middle(further.map(({ ms }) => ms)))}`,
  ];
  return [
    atMost('a day old: round trips to open and read a row', opening.roundTrips, 5, String, notes[0]),
    atMost(
      'a day old: round trips for a further `at()` and a row, at worst',
      Math.max(...trips),
      4,
      String,
      notes[1],
    ),
  ];
}

async function listing(context) {
  const dataset = await context.dataset('day-old');
  const expected = pointsOf(dataset);
  const once = async () => {
    const run = await context.run(process.execPath, [
      context.cli,
      'history',
      dataset.url,
      '--format',
      'ndjson',
    ]);
    const txids = run.stdout
      .trim()
      .split('\n')
      .map((line) => Number.parseInt(JSON.parse(line).txid, 16));
    if (txids.join() !== expected.join())
      throw new Error(`its ${txids.length} points are not the ${expected.length} that can be restored`);
    return { ...run, trips: run.traffic.roundTrips };
  };
  const { trips, traffic, ms, firstOutputMs } = await context.median(once, { key: 'trips' });
  const note = `${traffic.requests} requests; first line after ${format.time(firstOutputMs)} of ${format.time(ms)}`;
  return [atMost('a day old: round trips for `litetap history`', trips, 40, String, note)];
}

/** litestream-vfs has to visit each point, so it is timed on a few, each in a process that is open already. */
async function rowHistory(context) {
  const dataset = await context.dataset('many-points');
  const expected = await truth(context, dataset, {
    sql: 'SELECT tier FROM tier_log ORDER BY tier',
  });
  const job = { sql: 'SELECT tier FROM litestream_history_customers WHERE id = 4242' };
  const ours = await context.median(() => litetap(context, dataset, job, expected));
  const whole = await context.median(() => litetap(context, dataset, { ...job, withOpen: true }, expected));
  const visits = [];
  const justAfter = (wanted) => {
    const file = filesOf(dataset).find(({ level, txid }) => level === 0 && txid === wanted);
    return new Date(Date.parse(timeOf(file)) + 1).toISOString();
  };
  for (const atTxid of SAMPLED_TXIDS) {
    const visit = { sql: 'SELECT tier FROM customers WHERE id = 4242', at: justAfter(atTxid), atTxid };
    if (context.options.rivals.includes('vfs'))
      visits.push(await peer(context, dataset, visit, await truth(context, dataset, visit)));
  }
  const theirs = (dataset.txid * visits.reduce((sum, { ms }) => sum + ms, 0)) / visits.length;
  const what = `one row's history over ${dataset.txid.toLocaleString('en-US')} points`;
  const read = `${expected.rows} versions; ${ours.traffic.requests} requests, ${format.bytes(ours.traffic.bytes)}`;
  const opening = `${format.time(whole.ms)} and ${whole.traffic.roundTrips} round trips with opening`;
  const rival = `litestream-vfs would take ${format.time(theirs)}, ${format.ratio(theirs / ours.ms)} as long`;
  return [
    atMost(`${what}: round trips`, ours.traffic.roundTrips, 25, String, read),
    atMost(`${what}: time`, ours.ms, 2000, format.time, opening),
    ...(visits.length > 0
      ? [atMost(`${what}: against litestream-vfs`, ours.ms, theirs / 100, format.time, rival)]
      : []),
  ];
}

/** Follows the last transactions as they come, and checks what is read after each. */
async function follow(context, dataset, options, pace) {
  const sql = 'SELECT max(id) FROM orders';
  const { answer } = await truth(context, dataset, { sql });
  const followed = await replay(context, dataset, 'follower.mjs', { sql, options }, pace);
  const wrong = followed.report.find(
    ({ txid, readTxid, value }) =>
      readTxid < txid || answerOf([[value + ORDERS_PER_TRANSACTION * (dataset.txid - readTxid)]]) !== answer,
  );
  if (wrong) throw new Error(`litetap gave a wrong or stale answer: ${JSON.stringify(wrong)}`);
  return followed;
}

async function price(context) {
  // A whole number of tens, for a reader that lists on every tenth poll.
  const seconds = 20;
  const pace = { count: seconds + 2, pause: () => 1000 };
  const { shownAt } = await follow(context, await context.dataset('day-old'), {}, pace);
  const from = [...shownAt.values()][1];
  const { requests, lists } = await context.s3.traffic(from, from + seconds * 1000);
  const dollars = ((lists * PRICES.list + (requests - lists) * PRICES.other) * MONTH_MS) / (seconds * 1000);
  const note = `${lists} LISTs and ${requests - lists} other requests in ${seconds} s, with a new file each second`;
  return [atMost("a day old: a month's following, at S3's prices", dollars, 4, format.dollars, note)];
}

async function visible(context) {
  const pollInterval = 200;
  const pace = { count: 30, pause: unevenly(pollInterval) };
  const { report, shownAt } = await follow(context, await context.dataset('shop'), { pollInterval }, pace);
  const delays = report.map(({ txid, at }) => at - shownAt.get(txid));
  const note = `median ${format.time(middle(delays))}; polling every ${pollInterval} ms`;
  const limit = pollInterval + 3 * LINES.near.latencyMs;
  return [
    atMost(`a new file is visible, worst of ${delays.length}`, Math.max(...delays), limit, format.time, note),
  ];
}

async function feed(context, name) {
  const dataset = await context.dataset(name);
  const pace = { count: 6, pause: unevenly(DEFAULT_POLL_MS) };
  const { report, shownAt } = await replay(context, dataset, 'feed.mjs', {}, pace);
  await checkChanges(
    context,
    dataset,
    report.flatMap(({ changes }) => changes),
    pace.count + 1,
  );
  const deliveries = [];
  for (const [txid, shown] of shownAt) {
    const { at } = report.find((batch) => batch.txid >= txid);
    deliveries.push({ delay: at - shown, ...(await context.s3.traffic(shown - LINES.near.latencyMs, at)) });
  }
  const each = (key) => deliveries.map((delivery) => delivery[key]);
  // The first of the round trips is the poll's own.
  const trips = each('roundTrips').map((count) => count - 1);
  const what = `the feed of ${format.bytes(dataset.bytes)}`;
  const read = `${trips.join(', ')}; median ${middle(each('requests'))} requests, ${format.bytes(middle(each('bytes')))}`;
  const delay = `median ${format.time(middle(each('delay')))}; polling every second`;
  return [
    atMost(`${what}: round trips after the poll, at worst`, Math.max(...trips), 5, String, read),
    atMost(
      `${what}: delay, at worst`,
      Math.max(...each('delay')),
      DEFAULT_POLL_MS + 6 * LINES.near.latencyMs,
      format.time,
      delay,
    ),
  ];
}

export const cases = [
  { id: 'day-timeline', measure: timeline },
  { id: 'day-history', measure: listing },
  { id: 'row-history', measure: rowHistory },
  { id: 'day-price', measure: price },
  { id: 'visible', measure: visible },
  { id: 'feed', measure: (context) => feed(context, 'shop') },
  { id: 'feed-1gb', large: true, measure: (context) => feed(context, 'shop-1gb') },
];

export const tables = (results) => [{ title: 'History and following', rows: results.flat() }];
