// What litetap holds to besides speed: small reads, a free event loop, scale, and cheap, prompt polling.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as format from '../harness/format.mjs';
import { litetap, peer, runSubject, truth } from '../harness/sides.mjs';
import { LATENCY_MS, now } from '../harness/slow-s3.mjs';
import { NEIGHBOURS, ROW_BY_KEY, SCAN } from '../harness/statements.mjs';

function atMost(measure, value, limit, show = String, note = '') {
  return {
    measure,
    litetap: show(value),
    target: `≤ ${show(limit)}`,
    result: format.verdict(value <= limit),
    note,
  };
}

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

async function scale(context) {
  const measure = async (name, runs) => {
    const scan = await prepare(context, name, SCAN);
    const point = await prepare(context, name, ROW_BY_KEY);
    const trips = async (withOpen) =>
      (await context.median(async () => (await point({ withOpen })).traffic, { key: 'roundTrips' }))
        .roundTrips;
    const scanned = await context.median(() => scan(), { runs });
    return { scan: scanned, trips: await trips(false), tripsWithOpen: await trips(true) };
  };
  const small = await measure('shop', context.options.runs);
  const large = await measure('shop-1gb', Math.min(context.options.runs, 3));
  const times = `${format.time(large.scan.ms)} against ${format.time(small.scan.ms)}`;
  const more = (name, key) =>
    atMost(name, large[key] - small[key], 2, String, `${large[key]} against ${small[key]}`);
  return [
    atMost('1 GB against 100 MB: time of a scan', large.scan.ms / small.scan.ms, 12, format.ratio, times),
    atMost('1 GB: peak memory in a scan', large.scan.peakRss, 300e6, format.bytes),
    more('1 GB: more round trips for a row by key', 'trips'),
    more('1 GB: the same, opening included', 'tripsWithOpen'),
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
  const note = theirs && `peer ${theirs.afterwards.lists / polls}`;
  return [
    atMost('idle, 4 connections: LISTs a poll', lists / polls, 1.25, String, note),
    atMost('idle: other requests', requests - lists, 0),
  ];
}

async function resting(context) {
  const options = { pollInterval: 100, restAfter: 1000 };
  const { marks } = await (await prepare(context, 'shop', ROW_BY_KEY))({ options, lingerMs: 3500 });
  const { requests } = await context.s3.traffic(marks.end + 1500, marks.closing);
  return [atMost('resting: requests in 20 intervals', requests, 0, String, 'restAfter cut to 1 s')];
}

async function visible(context) {
  const { folder, txid: lastTxid } = await context.dataset('shop');
  const show = (upTo) => context.s3.serve('growing', folder, { upTo });
  const pollInterval = 200;
  const readyFile = join(context.scratch(), 'ready');
  const job = { url: await show(1), options: { pollInterval }, sql: 'SELECT max(id) FROM orders' };
  let running = true;
  const following = runSubject(context, 'follower.mjs', { ...job, lastTxid, readyFile }).finally(() => {
    running = false;
  });

  const shownAt = [];
  const publish = async () => {
    while (running && !existsSync(readyFile)) await sleep(20);
    for (let txid = 2; running && txid <= lastTxid; txid++) {
      // Uneven pauses put files at every phase of the polling.
      await sleep(pollInterval * (1.5 + ((txid * 0.618) % 1)));
      await show(txid);
      shownAt[txid] = now();
    }
  };
  const [{ report }] = await Promise.all([following, publish()]);

  // The shop has 600,000 orders at TXID 1, and ten more with each later one.
  const wrong = report.find(
    ({ txid, readTxid, value }) => readTxid < txid || value !== 599_990 + 10 * readTxid,
  );
  if (wrong) throw new Error(`litetap gave a wrong or stale answer: ${JSON.stringify(wrong)}`);
  const delays = report.map(({ txid, at }) => at - shownAt[txid]).sort((a, b) => a - b);
  const note = `median ${format.time(delays[delays.length >> 1])}; polling every ${pollInterval} ms`;
  const limit = pollInterval + 3 * LATENCY_MS;
  return [
    atMost(`a new file is visible, worst of ${delays.length}`, delays.at(-1), limit, format.time, note),
  ];
}

/** A process fills a `cacheDir`; the ones after it are measured. */
async function restart(context, measure, job, hydrate) {
  const run = await prepare(context, 'shop', { ...job, withOpen: true });
  const cacheDir = context.scratch();
  const first = await run({ options: { cacheDir, hydrate } });
  const later = await context.median(() => run({ options: { cacheDir } }));
  const cost = ({ traffic }) => `${traffic.requests} requests, ${format.bytes(traffic.bytes)}`;
  const note = `${cost(later)}; at first ${format.time(first.ms)}, ${cost(first)}`;
  return [{ measure, litetap: format.time(later.ms), target: '', result: '', note }];
}

const CASES = {
  'small-reads': smallReads,
  'event-loop': eventLoop,
  scale,
  idle,
  resting,
  visible,
  restart: (context) => restart(context, 'restart with cacheDir: open, 10,000 rows', NEIGHBOURS, false),
  hydrated: (context) => restart(context, 'restart once hydrated: open, scan', SCAN, true),
};

export default async function (context) {
  const rows = [];
  for (const [id, measure] of Object.entries(CASES).filter(([id]) => context.wants(id))) {
    try {
      const measured = await measure(context);
      rows.push(...measured.map((row) => ({ case: id, ...row })));
      context.progress(`${id}: ${measured.map((row) => row.litetap).join(', ')}`);
    } catch (error) {
      context.fail(`${id}: ${error.message}`);
    }
  }
  context.table('Bounds', rows);
}
