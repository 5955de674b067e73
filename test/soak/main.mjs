// npm run soak [-- --minutes N]
//
// The real Litestream, with compaction and retention cut to seconds and killed now and then, backs up a bank
// to a real S3 server. Sixteen readers add it up through a proxy that fails 5% of their requests.
// Fails on a wrong total, an error that is not permitted, a stall or growing memory.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { LRUCache } from 'lru-cache';
import { open } from '../../dist/index.js';
import { FAST_COMPACTION, Litestream } from '../support/litestream.mjs';
import { startS3 } from '../support/servers/s3.mjs';
import { ACCOUNTS, SCHEMA, TOTAL, writerStep } from './bank.mjs';
import { startFlakyProxy } from './flaky-proxy.mjs';
import { memoryTrend, sampleMemory } from './memory.mjs';
import { READERS } from './readers.mjs';

const READER_COUNT = 16;
const FAILURE_RATE = 0.05;
/** A reader that has no answer this fresh has stalled. Litestream's time out of action counts too. */
const STALL_MS = 30_000;

const minutes = Number(parseArgs({ options: { minutes: { type: 'string', default: '20' } } }).values.minutes);
if (!(minutes >= 0.5)) throw new Error('--minutes takes a number of at least 0.5');

const counts = { answers: 0, transfers: 0, vacuums: 0, schemaChanges: 0, kills: 0, worstDelay: 0 };
const permittedErrors = {};
const samples = [];
const stepTimes = new LRUCache({ max: 1000 });
const stepAtTxid = new LRUCache({ max: 1000 });
/** For each kind of reader, when the newest data that it has seen was written; for the past, its last answer. */
const freshness = [];
/** For each reader, when it last had an answer or a permitted error. One may be unlucky, but none may hang. */
const lastOutcome = [];
let lastStep = 0;

const ended = new AbortController();
setMaxListeners(0, ended.signal);

/** Runs `work` again and again, `pause()` milliseconds apart, until the soak ends. A failure ends it. */
async function repeat(pause, work) {
  const rest = () => sleep(pause(), true, { signal: ended.signal }).catch(() => false);
  while (await rest()) await work();
}

async function write(primary) {
  const { sql, transfers, chore } = writerStep(lastStep + 1);
  stepTimes.set(lastStep + 1, Date.now());
  await primary.exec(sql);
  lastStep++;
  counts.transfers += transfers;
  if (chore) counts[chore]++;
}

async function crash(primary) {
  await primary.kill();
  counts.kills++;
  await sleep(Math.random() * 3000);
  await primary.start();
}

function check(answer) {
  const { txid, step, accounts, total, weighted, expected } = answer;
  const sameAsOthers = step === (stepAtTxid.get(txid) ?? step);
  if (accounts !== ACCOUNTS || total !== TOTAL || weighted !== expected || !sameAsOthers) {
    throw new Error(`wrong total: ${JSON.stringify(answer)}`);
  }
  stepAtTxid.set(txid, step);
  counts.answers++;
}

function reader(db, index) {
  const kind = index % READERS.length;
  const { audit, permitted, follows } = READERS[kind];
  let lastTxid = '';
  freshness[kind] = Date.now();
  lastOutcome[index] = Date.now();
  return async () => {
    try {
      const answer = await audit(db);
      check(answer);
      if (follows && answer.txid < lastTxid) throw new Error(`went back from ${lastTxid} to ${answer.txid}`);
      lastTxid = answer.txid;
      freshness[kind] = Math.max(freshness[kind], follows ? (stepTimes.get(answer.step) ?? 0) : Date.now());
    } catch (error) {
      if (!permitted.includes(error.code)) throw error;
      permittedErrors[error.code] = (permittedErrors[error.code] ?? 0) + 1;
    }
    lastOutcome[index] = Date.now();
  };
}

function watch(db) {
  samples.push(sampleMemory());
  const times = [...freshness, ...lastOutcome];
  const delay = Date.now() - Math.min(...times);
  counts.worstDelay = Math.max(counts.worstDelay, delay);
  const { state, lastError, restarts } = db.status();
  if (delay > STALL_MS) {
    const { audit } = READERS[times.indexOf(Math.min(...times)) % READERS.length];
    const facts = JSON.stringify({ state, lastError: lastError?.message, ...counts, permittedErrors });
    throw new Error(`the reader "${audit.name}" stalled for ${delay} ms: ${facts}`);
  }
  if (restarts > 0) throw new Error('took a restart of Litestream for a new history');
}

function progress(db) {
  const { heap, resident } = samples.at(-1);
  const memory = `heap ${heap.toFixed(1)} MB, resident ${resident.toFixed(0)} MB, ${db.stats().workers} workers`;
  console.log(`TXID ${db.status().txid}, ${counts.answers} right totals, ${memory}`);
}

function report(db, proxy) {
  const trend = memoryTrend(samples, minutes);
  const figures = {
    minutes,
    writer: `${counts.transfers} transfers, ${counts.vacuums} vacuums, ${counts.schemaChanges} schema changes`,
    litestream: `${Number(`0x${db.status().txid}`)} TXIDs, killed ${counts.kills} times`,
    proxy: `${proxy.counts.failed} of ${proxy.counts.requests} requests failed`,
    'right totals': counts.answers,
    'permitted errors': JSON.stringify(permittedErrors),
    'oldest answer': `${(counts.worstDelay / 1000).toFixed(1)} s`,
  };
  for (const { name, early, late } of trend)
    figures[name] = `${early.toFixed(1)} MB, then ${late.toFixed(1)} MB`;
  for (const [name, value] of Object.entries(figures)) console.log(`${name.padEnd(18)}${value}`);

  const grown = trend.find(({ grew }) => grew);
  if (grown) throw new Error(`memory grew: ${grown.name}`);
  const errors = Object.values(permittedErrors).reduce((sum, count) => sum + count, 0);
  if (errors > counts.answers / 4) throw new Error('over a fifth of the reads failed');
}

async function soak(db, primary, proxy) {
  const jobs = [
    repeat(
      () => 200,
      () => write(primary),
    ),
    repeat(
      () => 12_000 + Math.random() * 12_000,
      () => crash(primary),
    ),
    repeat(
      () => 2000,
      () => watch(db),
    ),
    repeat(
      () => 60_000,
      () => progress(db),
    ),
    ...Array.from({ length: READER_COUNT }, (_, index) =>
      repeat(() => Math.random() * 2000, reader(db, index)),
    ),
  ];
  const timer = setTimeout(() => ended.abort(), minutes * 60_000);
  const overdue = sleep(minutes * 60_000 + STALL_MS, undefined, { ref: false }).then(() => {
    throw new Error('a reader never finished');
  });
  try {
    await Promise.race([Promise.all(jobs), overdue]);
  } finally {
    clearTimeout(timer);
    ended.abort();
  }
  await db.waitFor(await primary.sync());
  const last = await READERS[0].audit(db);
  check(last);
  if (last.step !== lastStep) throw new Error(`ended at step ${last.step} of ${lastStep}`);
  report(db, proxy);
}

const cleanups = [];
try {
  const s3 = await startS3();
  cleanups.push(() => s3.stop());
  await s3.createBucket('soak');
  Object.assign(process.env, s3.env);
  const proxy = await startFlakyProxy(s3.endpoint, FAILURE_RATE);
  cleanups.push(() => proxy.stop());

  const replica = s3.url('soak', 'bank');
  const primary = await Litestream.create({ replica, config: FAST_COMPACTION, syncInterval: '250ms' });
  cleanups.push(() => primary.close());
  await primary.exec(SCHEMA);
  await primary.start();

  const db = await open(`s3://soak/bank?endpoint=${proxy.endpoint}`, {
    // Smaller than the database, so that readers keep going back to files that are being deleted.
    cacheSize: 512 * 1024,
    pollInterval: 250,
    // Each waits for the store most of the time, and a transaction that queues for one expires.
    workers: 8,
    retry: { stallTimeout: 2000 },
  });
  cleanups.push(() => db.close());
  await soak(db, primary, proxy);
  console.log('passed');
} catch (error) {
  console.error('FAILED:', error);
  process.exitCode = 1;
} finally {
  for (const cleanup of cleanups.reverse()) await cleanup();
}
