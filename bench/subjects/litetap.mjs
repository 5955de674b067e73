// Runs one job (see harness/sides.mjs) on litetap and prints what happened when. sqlite.py is its twin.
import { createHash } from 'node:crypto';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { now, readJob, SCHEMA_QUERY } from './common.mjs';

const job = readJob();
const sha256 = (data) => createHash('sha256').update(data).digest('hex');

async function pass(db) {
  if (job.atOnce) return Promise.all(job.params.map((params) => db.all(job.sql, params)));
  const results = [];
  for (const params of job.params) results.push(await db.all(job.sql, params));
  return results;
}

/** How long each answer to the probe took, until the job ended. */
async function probe(db, expected) {
  const times = [];
  for (await sleep(10); end === undefined; await sleep(10)) {
    const asked = now();
    const rows = await db.all(job.probe.sql, job.probe.params);
    times.push(now() - asked);
    if (JSON.stringify(rows) !== JSON.stringify(expected)) throw new Error("The probe's answer changed");
  }
  return times;
}

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function giveUp() {
  const marks = { start, opened, begin, end: now(), closing: now() };
  console.log(JSON.stringify({ marks, over: true, cpuMs: cpuMs() - cpuAtBegin }));
  process.exit();
}

async function hydrated(db) {
  let [percent, changed] = [0, now()];
  while (db.stats().hydration < 100) {
    if (db.stats().hydration !== percent) [percent, changed] = [db.stats().hydration, now()];
    if (now() - changed > 10_000) throw new Error(`Hydration has stood at ${percent}% for 10 s`);
    await sleep(20);
  }
}

const [start, cpuAtStart] = [now(), cpuMs()];
const { open } = await import(job.library);
const db = await open(job.url, job.options);
const opened = now();

if (!job.withOpen) await db.all(SCHEMA_QUERY);
for (let i = 1; i < job.connections; i++) await (await db.connection()).all(SCHEMA_QUERY);
for (let i = 0; i < job.warmUps; i++) await pass(db);
const probed = job.probe && (await db.all(job.probe.sql, job.probe.params));
const loop = job.watchLoop ? monitorEventLoopDelay({ resolution: 1 }) : undefined;
loop?.enable();

const [begin, cpuAtBegin] = job.withOpen ? [start, cpuAtStart] : [now(), cpuMs()];
const limit = setTimeout(giveUp, job.limit * 1000);
let end;
const probing = job.probe && probe(db, probed);
const handle = job.at ? await db.at(job.at) : db;
let results;
for (let i = 0; i < job.passes; i++) results = await pass(handle);
end = now();
const cpuAtEnd = cpuMs();
clearTimeout(limit);
const probeTimes = await probing;

loop?.disable();
if (job.options.hydrate) await hydrated(db);
await sleep(job.lingerMs);
const closing = now();
await db.close();

const rows = results
  .flat()
  .map((row) => Object.values(row).map((value) => (value instanceof Uint8Array ? sha256(value) : value)));
console.log(
  JSON.stringify({
    marks: { start, opened, begin, end, closing },
    cpuMs: cpuAtEnd - cpuAtBegin,
    probeTimes,
    probed: probed?.map(Object.values),
    rows: rows.length,
    answer: sha256(JSON.stringify(rows)),
    loop: loop && { p99: loop.percentile(99) / 1e6, max: loop.max / 1e6 },
  }),
);
