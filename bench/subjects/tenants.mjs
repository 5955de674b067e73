// Queries every tenant of a directory once and keeps its handle, then keeps a few of them busy.
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { now, readJob } from './common.mjs';

const job = readJob();
const { openDirectory } = await import(job.library);
const directory = await openDirectory(job.url);
const handles = new Map();
const phases = [];

function sample(peak) {
  const { workers, openDatabases } = directory.stats();
  const threads = Number(/^Threads:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
  for (const [key, value] of Object.entries({
    rss: process.memoryUsage.rss(),
    threads,
    workers,
    openDatabases,
  }))
    peak[key] = Math.max(peak[key] ?? 0, value);
}

async function phase(name, work) {
  const record = { name, start: now(), queries: 0, peak: {} };
  const sampling = setInterval(() => sample(record.peak), 100);
  await work(async (tenant) => {
    const { rows, txid } = await handles.get(tenant).query(job.sql);
    if (JSON.stringify(rows) !== JSON.stringify(job.expected[txid]))
      throw new Error(`a wrong answer from ${tenant} at TXID ${txid}`);
    record.queries++;
  });
  clearInterval(sampling);
  sample(record.peak);
  phases.push({ ...record, end: now() });
}

function keepBusy(ms) {
  const end = now() + ms;
  const loop = async (query, name) => {
    while (now() < end) await Promise.all([query(name), sleep(job.queryEveryMs)]);
  };
  return (query) => Promise.all(job.busy.map((name) => loop(query, name)));
}

let names;
await phase('list', async () => {
  names = await directory.list();
});
await phase('visit', async (query) => {
  const remaining = names.values();
  const visit = async () => {
    for (const name of remaining) {
      handles.set(name, await directory.open(name));
      await query(name);
    }
  };
  await Promise.all(Array.from({ length: job.concurrency }, visit));
});
writeFileSync(job.readyFile, '');
await phase('settle', keepBusy(job.settleMs));
await phase('busy', keepBusy(job.busyMs));

const txids = await Promise.all(
  job.busy.map(async (name) => (await handles.get(name).query('select 1')).txid),
);
await directory.close();
console.log(JSON.stringify({ tenants: names.length, phases, txids }));
